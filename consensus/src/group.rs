//! One replica of a Raft group: proposing, knowing whether it leads, starting and stopping.
//!
//! A replica counts as leading only when it has applied an entry of its own term, and with it all that any
//! earlier leader committed. Every start is followed by an election, so a term never spans a restart, and
//! what a leader keeps in memory alone can be tied to its term.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, Fatal, InitializeError, RaftError};
use openraft::{Config, ReadPolicy, SnapshotPolicy};
use tokio::task::AbortHandle;
use yoredb_common::{Error, ErrorCode, Result};

use crate::applier::{Applier, Progress};
use crate::log_store::LogStore;
use crate::network::Network;
use crate::raft_types::{LogId, Proposal, Raft};
use crate::upkeep::Upkeep;
use crate::{DataDir, GroupId, Inbox, LocalTransport, Machine, NodeId, Term, Transport};

/// The node of a group that has no other.
const LONE_NODE: NodeId = NodeId(1);

/// Who a replica is, and how it reaches the others.
pub struct Peers<M> {
    pub node: NodeId,
    /// The voters that found the group, the same on each of them. They matter only to a replica with an
    /// empty log; one that is not among them waits to hear from a leader.
    pub voters: BTreeSet<NodeId>,
    pub transport: Arc<dyn Transport<M>>,
}

pub struct Group<M: Machine> {
    replica: Arc<Replica<M>>,
    transport: Arc<dyn Transport<M>>,
    background: AbortHandle,
}

struct Replica<M: Machine> {
    id: GroupId,
    node: NodeId,
    raft: Raft<M>,
    progress: Arc<Progress>,
    upkeep: Upkeep<M>,
    /// The term in which Raft has this replica for its leader, or 0.
    elected: AtomicU64,
    /// Whether no other node votes. Whatever adds a voter must clear this first.
    is_sole_voter: AtomicBool,
    is_stopped: AtomicBool,
}

/// The two halves of a group's storage, exposed for openraft's conformance suite.
pub async fn open_storage<M: Machine>(
    dir: &DataDir,
    id: GroupId,
    machine: Arc<M>,
) -> Result<(LogStore<M>, Applier<M>)> {
    Ok((LogStore::new(dir, id), Applier::open(dir, id, machine).await?))
}

fn config(id: GroupId) -> Config {
    Config {
        cluster_name: id.to_string(),
        heartbeat_interval: 150,
        election_timeout_min: 750,
        election_timeout_max: 1_200,
        install_snapshot_timeout: 3_600_000,
        // Runs of entries are capped in bytes by the log store.
        max_payload_entries: 4_096,
        enable_pre_vote: Some(true),
        enable_leader_restore: Some(false),
        // `Upkeep` decides on checkpoints and purges.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    }
}

impl<M: Machine> Group<M> {
    /// Opens or founds a group whose sole voter is this node. Returns once it leads, and has applied every
    /// committed entry.
    pub async fn open_alone(dir: &DataDir, id: GroupId, machine: Arc<M>) -> Result<Self> {
        let transport = Arc::new(LocalTransport::default());
        let peers = Peers { node: LONE_NODE, voters: [LONE_NODE].into(), transport };
        let group = Self::open(dir, id, machine, peers).await?;
        if !group.replica.is_sole_voter.load(Ordering::Acquire) {
            group.shutdown().await;
            return Err(ErrorCode::StorageFailure.because(format!(
                "{} holds one of several replicas of group {id}. Start it as a member of its cluster.",
                dir.path().display()
            )));
        }
        Ok(group)
    }

    /// Opens or founds a replica. A sole voter returns as the leader; others return without waiting for one.
    /// A group may be open only once in a directory.
    pub async fn open(dir: &DataDir, id: GroupId, machine: Arc<M>, peers: Peers<M>) -> Result<Self> {
        let Peers { node, voters, transport } = peers;
        let failed = |cause: String| {
            let internal = || ErrorCode::Internal.because(format!("group {id} cannot start: {cause}"));
            dir.failure().first().unwrap_or_else(internal)
        };
        let config = config(id).validate().map_err(|cause| failed(cause.to_string()))?;
        let (store, applier) = open_storage(dir, id, machine).await?;
        let progress = applier.progress();
        let network = Network { group: id, transport: transport.clone() };
        let raft = Raft::new(node, Arc::new(config), network, store, applier).await;
        let raft = raft.map_err(|cause| failed(cause.to_string()))?;

        let replica = Arc::new(Replica {
            id,
            node,
            upkeep: Upkeep {
                dir: dir.clone(),
                group: id,
                raft: raft.clone(),
                progress: progress.clone(),
                checkpointing: Default::default(),
            },
            raft,
            progress,
            elected: AtomicU64::new(0),
            is_sole_voter: AtomicBool::new(false),
            is_stopped: AtomicBool::new(false),
        });
        replica.start(voters).await.map_err(|cause| failed(cause.to_string()))?;
        replica.observe();
        transport.attach(id, node, Inbox(replica.raft.clone()));
        let running = replica.clone();
        let background =
            tokio::spawn(async move { tokio::join!(running.follow_raft(), running.upkeep.run()) });
        Ok(Self { replica, transport, background: background.abort_handle() })
    }

    /// Returns the machine's reply once a quorum has fsynced the command and this replica has applied it.
    ///
    /// Fails with `Unavailable` if the command surely is not in the log, and else with `OutcomeUnknown`. It
    /// waits for as long as a quorum is missing; dropping the future leaves the outcome unknown.
    pub async fn propose(&self, command: M::Command) -> Result<M::Reply> {
        self.leading()?;
        let id = self.replica.id;
        match self.replica.raft.client_write(Proposal { command, stored_bytes: 0 }).await {
            Ok(written) => written.data.ok_or_else(|| ErrorCode::Internal.because("a command got no reply")),
            Err(RaftError::APIError(ClientWriteError::ForwardToLeader(_))) => Err(self.not_leading()),
            Err(cause) => Err(ErrorCode::OutcomeUnknown
                .because(format!("group {id} was interrupted, and may or may not have committed: {cause}"))),
        }
    }

    /// The term in which this replica believes that it leads. It may have been deposed without knowing.
    pub fn leading(&self) -> Result<Term> {
        let replica = &*self.replica;
        let term = Term(replica.elected.load(Ordering::Acquire));
        let leads =
            term.0 != 0 && term == replica.progress.term() && !replica.is_stopped.load(Ordering::Acquire);
        if leads { Ok(term) } else { Err(self.not_leading()) }
    }

    /// Proves that this replica led at some moment after the call began, and has applied all that was
    /// acknowledged before then.
    pub async fn confirm_leading(&self) -> Result<Term> {
        let term = self.leading()?;
        if self.replica.is_sole_voter.load(Ordering::Acquire) {
            return Ok(term);
        }
        // Boxed, to keep the future of a sole voter small.
        match Box::pin(self.replica.raft.ensure_linearizable(ReadPolicy::ReadIndex)).await {
            Ok(read) => Ok(Term(read.committed_leader_id().term)),
            Err(_) => Err(self.not_leading()),
        }
    }

    /// Writes a checkpoint of all that has been applied, and purges the log up to it.
    pub async fn checkpoint(&self) -> Result<()> {
        self.replica.upkeep.checkpoint().await
    }

    /// Stops the replica. Afterwards nothing touches its machine or its checkpoint.
    pub async fn shutdown(&self) {
        self.disconnect();
        self.replica.raft.shutdown().await.ok();
        self.replica.progress.settled().await;
    }

    fn disconnect(&self) {
        // Only once, or dropping a group that was shut down would detach its successor.
        if !self.replica.is_stopped.swap(true, Ordering::AcqRel) {
            self.background.abort();
            self.transport.detach(self.replica.id, self.replica.node);
        }
    }

    fn not_leading(&self) -> Error {
        ErrorCode::Unavailable
            .because(format!("this node does not lead group {}. Try again.", self.replica.id))
    }
}

/// Raft stops by itself when its last handle is gone.
impl<M: Machine> Drop for Group<M> {
    fn drop(&mut self) {
        self.disconnect();
    }
}

impl<M: Machine> Replica<M> {
    /// Founds the group if need be. A sole voter elects itself without waiting for a timeout, and catches up.
    async fn start(&self, voters: BTreeSet<NodeId>) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let raft = &self.raft;
        if voters.contains(&self.node) && !raft.is_initialized().await? {
            match raft.initialize(voters).await {
                Ok(()) | Err(RaftError::APIError(InitializeError::NotAllowed(_))) => {}
                Err(cause) => return Err(cause.into()),
            }
        }
        let node = self.node;
        if raft
            .with_raft_state(move |state| state.membership_state.effective().voter_ids().eq([node]))
            .await?
        {
            raft.runtime_config().tick(false);
            raft.trigger().elect(false).await?;
            let caught_up = |now: &openraft::RaftMetrics<_>| {
                now.state.is_leader()
                    && now.last_applied.is_some_and(|id: LogId| id.leader_id.term == now.current_term)
            };
            raft.wait(None).metrics(caught_up, "leadership").await?;
        }
        Ok(())
    }

    /// Mirrors Raft's view of this replica's role in the atomics that the hot paths read.
    fn observe(&self) {
        let server = self.raft.server_metrics().borrow_watched().clone();
        let is_sole_voter = [&server.membership_config, &server.committed_membership_config]
            .iter()
            .all(|membership| membership.voter_ids().eq([self.node]));
        self.is_sole_voter.store(is_sole_voter, Ordering::Release);
        // Timers serve only elections and heartbeats, so a node with no peer sleeps until it has work.
        let has_peers = server.membership_config.nodes().any(|(node, _)| *node != self.node);
        self.raft.runtime_config().tick(has_peers || !is_sole_voter);
        self.elected
            .store(if server.state.is_leader() { server.vote.leader_id.term } else { 0 }, Ordering::Release);
    }

    /// Follows the changes of role until Raft stops, and reports why it did.
    async fn follow_raft(&self) {
        let mut changes = self.raft.server_metrics();
        loop {
            self.observe();
            if changes.changed().await.is_err() {
                break;
            }
        }
        self.elected.store(0, Ordering::Release);
        let cause = match self.raft.metrics().borrow_watched().running_state.clone() {
            Err(Fatal::Stopped) => return,
            Err(cause) => cause,
            Ok(()) => Fatal::Panicked,
        };
        let error = ErrorCode::Internal.because(format!("group {} has stopped: {cause}", self.id));
        self.upkeep.dir.failure().raise(error);
    }
}
