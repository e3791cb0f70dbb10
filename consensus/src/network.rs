//! A [`Transport`] as openraft's network. Every failure counts as an unreachable peer, so openraft backs off.

use std::sync::Arc;
use std::time::Duration;

use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::v2::RaftNetworkV2;
use openraft::network::{RPCOption, RaftNetworkFactory};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, OptionalSend};

use crate::raft_types::{Snapshot, Vote};
use crate::{CheckpointStream, GroupId, Machine, NodeId, RaftTypes, Request, Response, Transport};

const APPEND_TIMEOUT: Duration = Duration::from_secs(10);

type Answer<T, M> = Result<T, RPCError<RaftTypes<M>>>;

pub(crate) struct Network<M> {
    pub(crate) group: GroupId,
    pub(crate) transport: Arc<dyn Transport<M>>,
}

impl<M: Machine> RaftNetworkFactory<RaftTypes<M>> for Network<M> {
    type Network = Link<M>;

    async fn new_client(&mut self, to: NodeId, _: &EmptyNode) -> Link<M> {
        Link { group: self.group, to, transport: self.transport.clone() }
    }
}

/// The way to one peer.
pub(crate) struct Link<M> {
    group: GroupId,
    to: NodeId,
    transport: Arc<dyn Transport<M>>,
}

impl<M: Machine> Link<M> {
    async fn send(&self, request: Request<M>) -> Result<Response<M>, Unreachable<RaftTypes<M>>> {
        self.transport.send(self.group, self.to, request).await.map_err(|error| Unreachable::new(&error))
    }

    async fn canvass(&self, request: Request<M>) -> Answer<VoteResponse<RaftTypes<M>>, M> {
        let Response::Vote(response) = self.send(request).await? else { return Err(mismatch().into()) };
        Ok(response)
    }
}

fn mismatch<M: Machine>() -> Unreachable<RaftTypes<M>> {
    Unreachable::from_string("the peer answered another kind of request")
}

impl<M: Machine> RaftNetworkV2<RaftTypes<M>> for Link<M> {
    type SnapshotData = CheckpointStream;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<AppendEntriesResponse<RaftTypes<M>>, M> {
        // openraft's own allowance is one heartbeat, which an entry of many megabytes would never meet.
        let sent = tokio::time::timeout(APPEND_TIMEOUT, self.send(Request::Append(request))).await;
        match sent.map_err(|elapsed| Unreachable::new(&elapsed))?? {
            Response::Append(response) => Ok(response),
            _ => Err(mismatch().into()),
        }
    }

    async fn vote(
        &mut self,
        request: VoteRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<VoteResponse<RaftTypes<M>>, M> {
        self.canvass(Request::Vote(request)).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<VoteResponse<RaftTypes<M>>, M> {
        self.canvass(Request::PreVote(request)).await
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + OptionalSend + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<RaftTypes<M>>, StreamingError<RaftTypes<M>>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            response = self.send(Request::Snapshot(vote, snapshot)) => match response? {
                Response::Snapshot(response) => Ok(response),
                _ => Err(mismatch().into()),
            },
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<TransferLeaderResponse<RaftTypes<M>>, M> {
        match self.send(Request::TransferLeader(request)).await? {
            Response::TransferLeader(response) => Ok(response),
            _ => Err(mismatch().into()),
        }
    }
}
