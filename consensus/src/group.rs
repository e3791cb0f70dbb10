//! One replica of a Raft group: proposing, knowing whether it leads, starting and stopping.
//!
//! A replica counts as leading only when it has applied an entry of its own term, and with it all that any
//! earlier leader committed. Every start is followed by an election, so a term never spans a restart, and
//! what a leader keeps in memory alone can be tied to its term.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, RaftError};
use openraft::{Config, RaftMetrics, ReadPolicy, SnapshotPolicy};
use tokio::task::AbortHandle;
use tonic::service::Routes;
use yoredb_common::{Error, ErrorCode, GroupId, Result, Term};
use yoredb_proto::{PATIENCE, Topology};

use crate::applier::Applier;
use crate::inbox::{Contact, Inbox};
use crate::log_store::LogStore;
use crate::network::Network;
use crate::raft_types::{LogId, Proposal, Raft};
use crate::replica::{Replica, leads_caught_up, term_led};
use crate::upkeep::Upkeep;
use crate::{DataDir, Machine};

/// For this long after hearing from a leader, a follower votes for nobody else. It then waits between
/// [`LEAST_ELECTION_DELAY`] and as long again before it stands itself. Only availability rests on these.
pub(crate) const LEASE: Duration = Duration::from_millis(800);
const LEAST_ELECTION_DELAY: Duration = Duration::from_millis(450);
/// Also the time that a heartbeat has for its round trip.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(150);

pub struct Group<M: Machine> {
    pub(crate) replica: Arc<Replica<M>>,
    background: AbortHandle,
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
    let millis = |duration: Duration| duration.as_millis() as u64;
    Config {
        cluster_name: id.to_string(),
        heartbeat_interval: millis(HEARTBEAT_INTERVAL),
        election_timeout_min: millis(LEAST_ELECTION_DELAY),
        election_timeout_max: millis(LEASE),
        // A leader that is heard but hears nobody falls silent, so that another can be elected.
        quorum_loss_probe_interval: Some(millis(LEASE * 3)),
        backoff: "10ms 20ms ...300ms".into(),
        // Runs of entries are capped in bytes by the log store.
        max_payload_entries: 4_096,
        enable_pre_vote: Some(true),
        enable_leader_restore: Some(false),
        // A follower that was started from an old copy of its directory must not bring the leader down.
        allow_log_reversion: Some(true),
        // `Upkeep` decides on checkpoints and purges.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    }
}

impl<M: Machine> Group<M> {
    /// Opens this directory's replica of a group, which reaches the others through `topology`. A founder
    /// with an empty log starts the group; any other node waits to hear from a leader.
    ///
    /// A sole voter returns as the leader, with every committed entry applied. A group may be open only
    /// once in a directory.
    pub async fn open(
        dir: &DataDir,
        id: GroupId,
        machine: Arc<M>,
        topology: Option<Arc<Topology>>,
    ) -> Result<Self> {
        let failed = |cause: String| {
            let internal = || ErrorCode::Internal.because(format!("group {id} cannot start: {cause}"));
            dir.failure().first().unwrap_or_else(internal)
        };
        let config = config(id).validate().map_err(|cause| failed(cause.to_string()))?;
        let (store, applier) = open_storage(dir, id, machine.clone()).await?;
        let (node, progress) = (dir.node(), applier.progress());
        let network = Network { topology, machine: machine.clone(), progress: progress.clone() };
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
            machine,
            progress,
            contact: Contact::default(),
            elected: AtomicU64::new(0),
            is_alone: AtomicBool::new(false),
            is_stopped: AtomicBool::new(false),
        });
        let founders = dir.charter().founders.iter().map(|founder| founder.node).collect();
        replica.start(founders).await.map_err(|cause| failed(cause.to_string()))?;
        replica.observe();
        let running = replica.clone();
        let background =
            tokio::spawn(async move { tokio::join!(running.follow_raft(), running.upkeep.run()) });
        Ok(Self { replica, background: background.abort_handle() })
    }

    /// The gRPC service through which the other replicas reach this one.
    pub fn routes(&self) -> Routes {
        Inbox::routes(self.replica.clone())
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
        if self.replica.is_alone.load(Ordering::Acquire) {
            return Ok(term);
        }
        // Boxed, to keep the future of a sole voter small.
        match Box::pin(self.replica.raft.ensure_linearizable(ReadPolicy::ReadIndex)).await {
            Ok(read) if read.committed_leader_id().term == term.0 => Ok(term),
            _ => Err(self.not_leading()),
        }
    }

    /// Runs `work` in each term in which this replica leads, and drops it when the term ends. Returns when
    /// the replica stops.
    pub async fn whenever_leading<Work: Future<Output = ()>>(&self, work: impl Fn(Term) -> Work) {
        let replica = &*self.replica;
        while let Ok(now) = replica.raft.wait(None).metrics(leads_caught_up, "leadership").await {
            replica.observe();
            let (term, mut changes) = (now.current_term, replica.raft.server_metrics());
            let deposed = async {
                while term_led(&changes.borrow_watched()) == term && changes.changed().await.is_ok() {}
            };
            let working = async {
                work(Term(term)).await;
                std::future::pending().await
            };
            tokio::select! {
                () = deposed => {}
                () = working => {}
            }
            // The two kinds of metrics do not change at quite the same moment.
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    /// Waits until all that is in the log now has been applied. A command that has been sent again may be
    /// among that, and if it is large, logging it twice would slow down the very reply that is overdue.
    pub async fn settle(&self) -> Result<()> {
        self.leading()?;
        let logged = self.replica.raft.metrics().borrow_watched().last_log_index;
        self.wait_for_entries(logged.map_or(0, |index| index + 1), PATIENCE).await
    }

    /// Waits until this many entries have been applied here.
    pub async fn wait_for_entries(&self, entries: u64, limit: Duration) -> Result<()> {
        let has_applied =
            |now: &RaftMetrics<_>| now.last_applied.map_or(0, |id: LogId| id.index + 1) >= entries;
        let waiting = self.replica.raft.wait(Some(limit)).metrics(has_applied, "entries").await;
        let behind =
            |_| ErrorCode::Unavailable.because(format!("a replica of group {} is behind", self.replica.id));
        waiting.map(drop).map_err(behind)
    }

    /// Whether another replica is being sent a checkpoint from here, with the archive, or has just been.
    pub fn is_sending_snapshot(&self) -> bool {
        self.replica.progress.transfers.need_the_log()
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
        self.replica.is_stopped.store(true, Ordering::Release);
        self.background.abort();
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
