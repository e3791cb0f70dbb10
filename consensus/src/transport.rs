//! The seam between replicas: how Raft's messages reach a peer.
//!
//! A transport may lose, delay, repeat and reorder messages. Timeouts and retries are the sender's business.

use std::collections::HashMap;

use async_trait::async_trait;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use parking_lot::RwLock;
use yoredb_common::{Error, ErrorCode, Result};

use crate::raft_types::{Raft, Snapshot, Vote};
use crate::{GroupId, Machine, NodeId, RaftTypes};

pub enum Request<M: Machine> {
    Append(AppendEntriesRequest<RaftTypes<M>>),
    Vote(VoteRequest<RaftTypes<M>>),
    PreVote(VoteRequest<RaftTypes<M>>),
    /// The receiver reads the stream on its apply path and stops if that fails, so a transport that can
    /// break off should have all of it at hand before delivering it.
    Snapshot(Vote, Snapshot),
    TransferLeader(TransferLeaderRequest<RaftTypes<M>>),
}

pub enum Response<M: Machine> {
    Append(AppendEntriesResponse<RaftTypes<M>>),
    /// Answers a vote or a pre-vote.
    Vote(VoteResponse<RaftTypes<M>>),
    Snapshot(SnapshotResponse<RaftTypes<M>>),
    TransferLeader(TransferLeaderResponse<RaftTypes<M>>),
}

/// Carries the messages of groups that replicate an `M`.
#[async_trait]
pub trait Transport<M: Machine>: Send + Sync + 'static {
    /// Starts delivering the messages for a replica in this process.
    fn attach(&self, group: GroupId, node: NodeId, inbox: Inbox<M>);

    /// Stops delivering them, and drops the inbox.
    fn detach(&self, group: GroupId, node: NodeId);

    /// Takes a request to the replica of `group` on node `to`, and brings back its answer.
    async fn send(&self, group: GroupId, to: NodeId, request: Request<M>) -> Result<Response<M>>;
}

/// The receiving end of one replica.
pub struct Inbox<M: Machine>(pub(crate) Raft<M>);

impl<M: Machine> Clone for Inbox<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M: Machine> Inbox<M> {
    pub async fn deliver(&self, request: Request<M>) -> Result<Response<M>> {
        let raft = &self.0;
        Ok(match request {
            Request::Append(append) => Response::Append(raft.append_entries(append).await.map_err(stopped)?),
            Request::Vote(vote) => Response::Vote(raft.vote(vote).await.map_err(stopped)?),
            Request::PreVote(vote) => Response::Vote(raft.pre_vote(vote).await.map_err(stopped)?),
            Request::Snapshot(vote, snapshot) => {
                Response::Snapshot(raft.install_full_snapshot(vote, snapshot).await.map_err(stopped)?)
            }
            Request::TransferLeader(transfer) => {
                Response::TransferLeader(raft.handle_transfer_leader(transfer).await.map_err(stopped)?)
            }
        })
    }
}

fn stopped(cause: impl std::error::Error) -> Error {
    ErrorCode::Unavailable.because(format!("the replica has stopped: {cause}"))
}

/// Joins replicas in one process by direct calls, with no serialization.
pub struct LocalTransport<M: Machine>(RwLock<HashMap<(GroupId, NodeId), Inbox<M>>>);

impl<M: Machine> Default for LocalTransport<M> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

#[async_trait]
impl<M: Machine> Transport<M> for LocalTransport<M> {
    fn attach(&self, group: GroupId, node: NodeId, inbox: Inbox<M>) {
        self.0.write().insert((group, node), inbox);
    }

    fn detach(&self, group: GroupId, node: NodeId) {
        self.0.write().remove(&(group, node));
    }

    async fn send(&self, group: GroupId, to: NodeId, request: Request<M>) -> Result<Response<M>> {
        let inbox = self.0.read().get(&(group, to)).cloned();
        let absent = || ErrorCode::Unavailable.because(format!("node {to} runs no replica of group {group}"));
        inbox.ok_or_else(absent)?.deliver(request).await
    }
}
