//! When a group takes a checkpoint, and the steps of taking one.
//!
//! A checkpoint costs as much as the state is large. Taking one only after as many bytes of log bounds both
//! the cost for each byte written and the time that a restart spends on replay. The question is asked when a
//! segment fills up, so an idle process does no work here.
//!
//! A checkpoint is put off while a replica catches up from a snapshot. It needs the log that follows, and
//! might otherwise be sent one snapshot after another for as long as writes go on.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, GroupId, Result};

use crate::applier::Progress;
use crate::log::Usage;
use crate::raft_types::{LogId, Raft};
use crate::{DataDir, Machine};

/// How many times its own allowance a quiet group may keep alive of the other groups' log.
const PIN_FACTOR: u64 = 8;
/// How many times its allowance a group keeps for a replica that is catching up.
const CATCH_UP_FACTOR: u64 = 64;
/// How long a replica has after a snapshot to get the entries that follow it.
const CATCH_UP_TIME: Duration = Duration::from_secs(5);

fn is_due(usage: Usage, allowance: u64) -> bool {
    usage.own_bytes >= allowance || usage.pinned_bytes >= allowance.saturating_mul(PIN_FACTOR)
}

/// The snapshots that this replica is sending.
#[derive(Default)]
pub(crate) struct Transfers(parking_lot::Mutex<(usize, Option<Instant>)>);

pub(crate) struct Transfer<'a>(&'a Transfers);

impl Transfers {
    pub(crate) fn begin(&self) -> Transfer<'_> {
        self.0.lock().0 += 1;
        Transfer(self)
    }

    pub(crate) fn need_the_log(&self) -> bool {
        let (running, last_ended) = *self.0.lock();
        running > 0 || last_ended.is_some_and(|ended| ended.elapsed() < CATCH_UP_TIME)
    }
}

impl Drop for Transfer<'_> {
    fn drop(&mut self) {
        let mut transfers = self.0.0.lock();
        *transfers = (transfers.0 - 1, Some(Instant::now()));
    }
}

pub(crate) struct Upkeep<M: Machine> {
    pub(crate) dir: DataDir,
    pub(crate) group: GroupId,
    pub(crate) raft: Raft<M>,
    pub(crate) progress: Arc<Progress>,
    /// Callers take turns, or one could wait for a checkpoint that Raft took for another's repeat.
    pub(crate) checkpointing: Mutex<()>,
}

impl<M: Machine> Upkeep<M> {
    /// Takes checkpoints as they fall due, until the group stops.
    pub(crate) async fn run(&self) {
        let log = self.dir.log();
        let mut rotations = log.rotations();
        loop {
            let patience = if self.progress.transfers.need_the_log() { CATCH_UP_FACTOR } else { 1 };
            let allowance = self.progress.checkpoints.plain_bytes().max(log.segment_bytes());
            let due = is_due(log.usage(self.group), allowance.saturating_mul(patience));
            // Only a stopped group fails to checkpoint, and the cause is reported through the directory.
            if (due && self.checkpoint().await.is_err()) || rotations.changed().await.is_err() {
                return;
            }
        }
    }

    /// Returns once all that has been applied is in the checkpoint, and no longer in the log.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        let _alone = self.checkpointing.lock().await;
        let Some(applied) = self.progress.index() else { return Ok(()) };
        if self.checkpoint_through(applied).await.is_none() {
            let stopped = || ErrorCode::Unavailable.because(format!("group {} has stopped", self.group));
            return Err(self.dir.failure().first().unwrap_or_else(stopped));
        }
        self.dir.log().flush().await
    }

    /// `None` if Raft has stopped.
    async fn checkpoint_through(&self, applied: u64) -> Option<()> {
        let reaches = |id: Option<LogId>| id.filter(|id| id.index >= applied);
        let wait = self.raft.wait(None);
        let mut latest = wait.metrics(|_| true, "the latest checkpoint").await.ok()?.snapshot;
        // The trigger is ignored while an earlier checkpoint is being written, so it may take two rounds.
        while reaches(latest).is_none() {
            self.raft.trigger().snapshot().await.ok()?;
            latest = wait.metrics(|now| now.snapshot > latest, "a new checkpoint").await.ok()?.snapshot;
        }
        self.raft.trigger().purge_log(latest?.index).await.ok()?;
        wait.metrics(|now| now.purged >= latest, "the purge").await.ok().map(drop)
    }
}
