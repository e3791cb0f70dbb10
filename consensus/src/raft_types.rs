//! The types that openraft is instantiated with, and their stored forms.
//!
//! ```text
//! log id      term, index
//! vote        term, node, whether a quorum granted it
//! membership  the sets of voters (two during a change), all nodes
//! entry       term, then 0 (blank) | 1, command | 2, membership
//! ```

use std::cmp::Ordering;
use std::fmt;
use std::marker::PhantomData;

use openraft::impls::{self, leader_id_std};
use openraft::vote::leader_id_std::CommittedLeaderId;
use openraft::{EmptyNode, EntryPayload, RaftTypeConfig};
use yoredb_common::codec::{Codec, Decoder, Encoder, corrupt, unknown_tag};
use yoredb_common::{NodeId, Result};

use crate::Machine;
use crate::applier::Applier;
use crate::disk::File;

/// Standard Raft's leader ids, under which a term alone names a leader.
pub(crate) type LeaderId = leader_id_std::LeaderId<u64, NodeId>;
pub(crate) type LeaderTerm = CommittedLeaderId<u64>;

pub(crate) type Raft<M> = openraft::Raft<RaftTypes<M>, Applier<M>>;
pub(crate) type LogId = openraft::LogId<LeaderTerm>;
pub(crate) type Vote = openraft::Vote<LeaderId>;
pub(crate) type Membership = openraft::Membership<NodeId, EmptyNode>;
pub(crate) type StoredMembership = openraft::StoredMembership<LeaderTerm, NodeId, EmptyNode>;
pub(crate) type SnapshotMeta = openraft::storage::SnapshotMeta<LeaderTerm, NodeId, EmptyNode>;
pub(crate) type Snapshot = openraft::storage::Snapshot<LeaderTerm, NodeId, EmptyNode, File>;
pub(crate) type Entry<M> =
    openraft::Entry<LeaderTerm, EntryPayload<Proposal<<M as Machine>::Command>, NodeId, EmptyNode>>;

/// openraft's type configuration for a group of `M`.
pub struct RaftTypes<M>(PhantomData<fn() -> M>);

impl<M: Machine> RaftTypeConfig for RaftTypes<M> {
    type D = Proposal<M::Command>;
    /// `None` for Raft's own entries.
    type R = Option<M::Reply>;
    type NodeId = NodeId;
    type Node = EmptyNode;
    type Term = u64;
    type LeaderId = LeaderId;
    type Vote = Vote;
    type Payload = EntryPayload<Self::D, NodeId, EmptyNode>;
    type Entry = Entry<M>;
    type AsyncRuntime = impls::TokioRuntime;
    type Responder<T: openraft::OptionalSend + 'static> = impls::ProgressResponder<Self, T>;
    type Batch<T: openraft::OptionalSend + 'static> = impls::InlineBatch<T>;
    type ErrorSource = impls::BoxedErrorSource;
}

// Deriving these would demand them of `M` too.
impl<M> Copy for RaftTypes<M> {}
impl<M> Eq for RaftTypes<M> {}

impl<M> Clone for RaftTypes<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M> Default for RaftTypes<M> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<M> PartialEq for RaftTypes<M> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<M> PartialOrd for RaftTypes<M> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<M> Ord for RaftTypes<M> {
    fn cmp(&self, _: &Self) -> Ordering {
        Ordering::Equal
    }
}

impl<M> fmt::Debug for RaftTypes<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RaftTypes")
    }
}

/// A command in the log.
#[derive(Clone, Debug)]
pub struct Proposal<C> {
    pub(crate) command: C,
    /// Its size, once it has been logged: the measure of how long it may take to apply.
    pub(crate) stored_bytes: usize,
}

/// Leaves the command out: it may be huge, and holds users' data.
impl<C> fmt::Display for Proposal<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("command")
    }
}

/// Encodes all of an entry but its index, which the log record holds.
pub(crate) fn encode_entry<M: Machine>(entry: &Entry<M>, out: &mut Encoder) {
    out.unsigned(entry.log_id.leader_id.term);
    match &entry.payload {
        EntryPayload::Blank => out.byte(0),
        EntryPayload::Normal(proposal) => out.byte(1).put(&proposal.command),
        EntryPayload::Membership(membership) => out.byte(2).put(&Stored(membership.clone())),
    };
}

pub(crate) fn decode_entry<M: Machine>(index: u64, bytes: &[u8]) -> Result<Entry<M>> {
    let mut input = Decoder::new(bytes);
    let log_id = LogId::new(LeaderTerm::new(input.unsigned()?), index);
    let payload = match input.byte()? {
        0 => EntryPayload::Blank,
        1 => EntryPayload::Normal(Proposal {
            command: M::Command::from_bytes(input.rest())?,
            stored_bytes: bytes.len(),
        }),
        2 => EntryPayload::Membership(Stored::<Membership>::from_bytes(input.rest())?.0),
        tag => return Err(unknown_tag("log entry", tag)),
    };
    Ok(openraft::Entry { log_id, payload })
}

/// Gives one of openraft's types a stored form.
pub(crate) struct Stored<T>(pub(crate) T);

impl<T: Copy> Codec for Stored<Option<T>>
where
    Stored<T>: Codec,
{
    fn encode(&self, out: &mut Encoder) {
        out.put(&self.0.map(Stored));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(Self(input.get::<Option<Stored<T>>>()?.map(|stored| stored.0)))
    }
}

impl Codec for Stored<LogId> {
    fn encode(&self, out: &mut Encoder) {
        out.unsigned(self.0.leader_id.term).unsigned(self.0.index);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(Self(LogId::new(LeaderTerm::new(input.unsigned()?), input.unsigned()?)))
    }
}

impl Codec for Stored<Vote> {
    fn encode(&self, out: &mut Encoder) {
        out.unsigned(self.0.leader_id.term).put(&self.0.leader_id.voted_for).put(&self.0.committed);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let leader_id = LeaderId { term: input.unsigned()?, voted_for: input.get()? };
        Ok(Self(Vote { leader_id, committed: input.get()? }))
    }
}

impl Codec for Stored<Membership> {
    fn encode(&self, out: &mut Encoder) {
        let voters: Vec<Vec<NodeId>> =
            self.0.get_joint_config().iter().map(|set| set.iter().copied().collect()).collect();
        let nodes: Vec<NodeId> = self.0.nodes().map(|(node, _)| *node).collect();
        out.put(&voters).put(&nodes);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let (voters, nodes): (Vec<Vec<NodeId>>, Vec<NodeId>) = input.get()?;
        if voters.iter().any(Vec::is_empty) {
            return Err(corrupt("a group has an empty set of voters"));
        }
        Ok(Self(Membership::new_with_defaults(
            voters.into_iter().map(FromIterator::from_iter).collect(),
            nodes,
        )))
    }
}

impl Codec for Stored<SnapshotMeta> {
    fn encode(&self, out: &mut Encoder) {
        let membership = &self.0.last_membership;
        out.put(&Stored(self.0.last_log_id)).put(&Stored(*membership.log_id()));
        out.put(&Stored(membership.membership().clone()));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let (Stored(last_log_id), Stored(since)) =
            input.get::<(Stored<Option<LogId>>, Stored<Option<LogId>>)>()?;
        let membership = input.get::<Stored<Membership>>()?.0;
        Ok(Self(SnapshotMeta { last_log_id, last_membership: StoredMembership::new(since, membership) }))
    }
}
