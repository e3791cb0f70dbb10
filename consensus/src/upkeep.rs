//! When a group takes a checkpoint, and the steps of taking one.
//!
//! A checkpoint costs as much as the state is large. Taking one only after as many bytes of log bounds both
//! the cost for each byte written and the time that a restart spends on replay. The question is asked when a
//! segment fills up, so an idle process does no work here.

use std::sync::Arc;

use tokio::sync::Mutex;
use yoredb_common::{ErrorCode, GroupId, Result};

use crate::applier::Progress;
use crate::log::Usage;
use crate::raft_types::{LogId, Raft};
use crate::{DataDir, Machine};

/// How many times its own allowance a quiet group may keep alive of the other groups' log.
const PIN_FACTOR: u64 = 8;

fn is_due(usage: Usage, state_bytes: u64, segment_bytes: u64) -> bool {
    let allowance = state_bytes.max(segment_bytes);
    usage.own_bytes >= allowance || usage.pinned_bytes >= allowance.saturating_mul(PIN_FACTOR)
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
            let due =
                is_due(log.usage(self.group), self.progress.checkpoints.plain_bytes(), log.segment_bytes());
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
