//! A [`Machine`] and its checkpoints, as openraft's state machine.
//!
//! Small commands are applied on openraft's own task, which saves two thread hops on each commit. Large
//! ones, and all work on checkpoints, go to a blocking thread. A machine that panics stops its group.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftSnapshotBuilder, RaftStateMachine};
use openraft::{EntryPayload, OptionalSend};
use parking_lot::Mutex;
use tokio::sync::watch;
use yoredb_common::{ErrorCode, GroupId, Result, Term};

use crate::checkpoint::Checkpoints;
use crate::disk::{File, off_thread};
use crate::raft_types::{LogId, Proposal, Snapshot, SnapshotMeta, StoredMembership};
use crate::upkeep::Transfers;
use crate::{DataDir, Machine, RaftTypes};

/// Commands of this size take long enough to hold up the other tasks of an async thread.
const LARGE_COMMAND_BYTES: usize = 64 << 10;

/// How far the machine has come. Unlike openraft's metrics, it is updated before a proposal is answered.
pub(crate) struct Progress {
    term: AtomicU64,
    next_index: AtomicU64,
    pub(crate) checkpoints: Checkpoints,
    pub(crate) transfers: Transfers,
    /// Has a receiver for as long as anything may still touch the machine or its checkpoints.
    in_use: watch::Sender<()>,
}

impl Progress {
    /// The term of the last applied entry.
    pub(crate) fn term(&self) -> Term {
        Term(self.term.load(Ordering::Acquire))
    }

    /// The index of the last applied entry.
    pub(crate) fn index(&self) -> Option<u64> {
        self.entries().checked_sub(1)
    }

    /// How many entries have been applied.
    pub(crate) fn entries(&self) -> u64 {
        self.next_index.load(Ordering::Acquire)
    }

    /// Waits for the last apply and checkpoint of a group that has stopped.
    pub(crate) async fn settled(&self) {
        self.in_use.closed().await;
    }
}

/// What the applier shares with the work that it sends to other threads.
struct Replica<M> {
    dir: DataDir,
    machine: Arc<M>,
    progress: Arc<Progress>,
    _in_use: watch::Receiver<()>,
}

impl<M: Machine> Replica<M> {
    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let replica = self.clone();
        off_thread(move || work(&replica)).await.map_err(|error| self.dir.failure().raise(error))
    }

    /// A follower may apply entries before its own log has them. A checkpoint must not get ahead of the
    /// vote and the truncation that came with them, or a restart would find the two at odds.
    async fn flush_log(&self) -> io::Result<()> {
        self.dir.log().flush().await.map_err(|error| self.dir.failure().raise(error))
    }

    async fn apply(self: &Arc<Self>, term: Term, proposal: Proposal<M::Command>) -> io::Result<M::Reply> {
        self.machine.prepare(&proposal.command).await.map_err(|error| self.dir.failure().raise(error))?;
        if proposal.stored_bytes >= LARGE_COMMAND_BYTES {
            return self.blocking(move |replica| Ok(replica.machine.apply(term, proposal.command))).await;
        }
        catch_unwind(AssertUnwindSafe(|| self.machine.apply(term, proposal.command))).map_err(|_| {
            self.dir.failure().raise(ErrorCode::Internal.because("applying a log entry panicked"))
        })
    }
}

pub struct Applier<M> {
    replica: Arc<Replica<M>>,
    applied: SnapshotMeta,
}

impl<M: Machine> Applier<M> {
    /// Restores the machine from the group's checkpoint, if there is one.
    pub(crate) async fn open(dir: &DataDir, group: GroupId, machine: Arc<M>) -> Result<Self> {
        let dir = dir.clone();
        off_thread(move || {
            let (checkpoints, applied) = Checkpoints::open(dir.clone(), group, &*machine)?;
            let (in_use, _in_use) = watch::channel(());
            let progress = Arc::new(Progress {
                term: 0.into(),
                next_index: 0.into(),
                checkpoints,
                transfers: Transfers::default(),
                in_use,
            });
            let applier = Self { replica: Arc::new(Replica { dir, machine, progress, _in_use }), applied };
            applier.report();
            Ok(applier)
        })
        .await
    }

    pub(crate) fn progress(&self) -> Arc<Progress> {
        self.replica.progress.clone()
    }

    fn report(&self) {
        if let Some(applied) = self.applied.last_log_id {
            self.replica.progress.next_index.store(applied.index + 1, Ordering::Release);
            self.replica.progress.term.store(applied.leader_id.term, Ordering::Release);
        }
    }
}

impl<M: Machine> RaftStateMachine<RaftTypes<M>> for Applier<M> {
    type SnapshotData = File;
    type SnapshotBuilder = Frozen<M>;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembership)> {
        Ok((self.applied.last_log_id, self.applied.last_membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<RaftTypes<M>>>> + Unpin + OptionalSend,
    {
        while let Some((entry, responder)) = entries.try_next().await? {
            let reply = match entry.payload {
                EntryPayload::Blank => None,
                EntryPayload::Normal(proposal) => {
                    Some(self.replica.apply(Term(entry.log_id.leader_id.term), proposal).await?)
                }
                EntryPayload::Membership(membership) => {
                    self.applied.last_membership = StoredMembership::new(Some(entry.log_id), membership);
                    None
                }
            };
            self.applied.last_log_id = Some(entry.log_id);
            self.report();
            if let Some(responder) = responder {
                responder.send(reply);
            }
            tokio::task::consume_budget().await;
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Frozen<M> {
        let image = Mutex::new(self.replica.machine.image());
        Frozen { replica: self.replica.clone(), meta: self.applied.clone(), image: Arc::new(image) }
    }

    async fn install_snapshot(&mut self, _: &SnapshotMeta, file: File) -> io::Result<()> {
        self.replica.flush_log().await?;
        let install =
            move |replica: &Replica<M>| replica.progress.checkpoints.install(&file, &*replica.machine);
        self.applied = self.replica.blocking(install).await?;
        self.report();
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        self.replica.blocking(|replica| replica.progress.checkpoints.snapshot()).await
    }
}

/// The state as of one entry, on its way into a checkpoint.
pub struct Frozen<M: Machine> {
    replica: Arc<Replica<M>>,
    meta: SnapshotMeta,
    /// openraft wants a builder to be `Sync`, which an image need not be.
    image: Arc<Mutex<M::Image>>,
}

impl<M: Machine> RaftSnapshotBuilder<RaftTypes<M>> for Frozen<M> {
    type SnapshotData = File;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        self.replica.flush_log().await?;
        let (meta, image) = (self.meta.clone(), self.image.clone());
        self.replica
            .blocking(move |replica| replica.progress.checkpoints.write::<M>(meta, &image.lock()))
            .await
    }
}
