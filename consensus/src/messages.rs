//! openraft's messages, to and from the wire. Entries travel in their stored form.

use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse, VoteRequest, VoteResponse};
use yoredb_common::codec::Encoder;
use yoredb_common::{NodeId, Result};
use yoredb_proto::wire::{self, malformed, required};

use crate::raft_types::{LeaderId, LeaderTerm, LogId, Vote, decode_entry, encode_entry};
use crate::{Machine, RaftTypes};

pub(crate) fn send_id(id: Option<LogId>) -> Option<wire::LogId> {
    id.map(|id| wire::LogId { term: id.leader_id.term, index: id.index })
}

pub(crate) fn take_id(id: Option<wire::LogId>) -> Option<LogId> {
    id.map(|id| LogId::new(LeaderTerm::new(id.term), id.index))
}

pub(crate) fn send_vote(vote: Vote) -> wire::Vote {
    wire::Vote { term: vote.leader_id.term, node: vote.leader_id.voted_for.0, committed: vote.committed }
}

pub(crate) fn take_vote(wire::Vote { term, node, committed }: wire::Vote) -> Vote {
    Vote { leader_id: LeaderId { term, voted_for: NodeId(node) }, committed }
}

pub(crate) fn send_append<M: Machine>(request: &AppendEntriesRequest<RaftTypes<M>>) -> wire::AppendRequest {
    let encode = |entry| {
        let mut out = Encoder::default();
        encode_entry::<M>(entry, &mut out);
        out.into_bytes().into()
    };
    wire::AppendRequest {
        vote: Some(send_vote(request.vote)),
        previous: send_id(request.prev_log_id),
        entries: request.entries.iter().map(encode).collect(),
        committed: send_id(request.leader_commit),
    }
}

pub(crate) fn take_append<M: Machine>(
    request: wire::AppendRequest,
) -> Result<AppendEntriesRequest<RaftTypes<M>>> {
    let indexes = request.previous.map_or(0, |previous| previous.index + 1)..;
    let entries = indexes.zip(&request.entries).map(|(index, bytes)| decode_entry::<M>(index, bytes));
    Ok(AppendEntriesRequest {
        vote: take_vote(required(request.vote)?),
        prev_log_id: take_id(request.previous),
        entries: entries.collect::<Result<_>>().map_err(|error| malformed(error.message()))?,
        leader_commit: take_id(request.committed),
    })
}

pub(crate) fn send_appended<M: Machine>(
    response: &AppendEntriesResponse<RaftTypes<M>>,
) -> Result<wire::AppendReply> {
    let (conflict, higher_vote) = match response {
        AppendEntriesResponse::Success => (false, None),
        AppendEntriesResponse::Conflict => (true, None),
        AppendEntriesResponse::HigherVote(vote) => (false, Some(send_vote(*vote))),
        AppendEntriesResponse::PartialSuccess(_) => return Err(malformed("only some entries were taken")),
    };
    Ok(wire::AppendReply { conflict, higher_vote })
}

pub(crate) fn take_appended<M: Machine>(reply: wire::AppendReply) -> AppendEntriesResponse<RaftTypes<M>> {
    match reply.higher_vote {
        Some(vote) => AppendEntriesResponse::HigherVote(take_vote(vote)),
        None if reply.conflict => AppendEntriesResponse::Conflict,
        None => AppendEntriesResponse::Success,
    }
}

pub(crate) fn send_candidacy<M: Machine>(
    request: &VoteRequest<RaftTypes<M>>,
    is_pre_vote: bool,
) -> wire::VoteRequest {
    let (vote, last) = (Some(send_vote(request.vote)), send_id(request.last_log_id));
    wire::VoteRequest { vote, last, is_pre_vote, is_hand_over: request.leadership_transfer }
}

pub(crate) fn take_candidacy<M: Machine>(request: wire::VoteRequest) -> Result<VoteRequest<RaftTypes<M>>> {
    let (vote, last_log_id) = (take_vote(required(request.vote)?), take_id(request.last));
    Ok(VoteRequest { vote, last_log_id, leadership_transfer: request.is_hand_over })
}

pub(crate) fn send_ballot<M: Machine>(response: &VoteResponse<RaftTypes<M>>) -> wire::VoteReply {
    let (vote, last) = (Some(send_vote(response.vote)), send_id(response.last_log_id));
    wire::VoteReply { vote, granted: response.vote_granted, last }
}

pub(crate) fn take_ballot<M: Machine>(reply: wire::VoteReply) -> Result<VoteResponse<RaftTypes<M>>> {
    Ok(VoteResponse::new(take_vote(required(reply.vote)?), take_id(reply.last), reply.granted))
}
