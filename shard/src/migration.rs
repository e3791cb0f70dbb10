//! Garbage collection, which is migration: close a time, seal what ended by then, write it to the history
//! tier, and release it from memory.
//!
//! A version is always in memory, in the tier, or both. The seal is logged first, so an attempt after a
//! crash writes the same batch again.

use std::time::Duration;

use fail::fail_point;
use yoredb_common::{ErrorCode, Result, Timestamp};

use crate::command::{Command, Seal};
use crate::shard::Shard;

const CLOSE_INTERVAL: Duration = Duration::from_millis(500);
/// How long closing waits for commits that are under way.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(60);
/// A move of slots holds migration back, and this is how often that looks for its end.
const MOVE_POLL: Duration = Duration::from_millis(20);

impl Shard {
    /// Closes the latest time that can be closed, and returns the closed time.
    pub(crate) async fn close(&self) -> Result<Timestamp> {
        let time = self.control.closable().await?;
        let term = self.confirm_leading().await?;
        // Whoever locks after this point takes a later commit time.
        tokio::time::timeout(CLOSE_TIMEOUT, self.machine.locks.wait_past(time)).await.map_err(|_| {
            ErrorCode::Unavailable.because(format!("shard {} is waiting for a transaction to end", self.id))
        })?;
        self.check_still_leading(term)?;
        if time > self.machine.view().closed {
            self.group.propose(Command::Close { term, time }).await??;
        }
        Ok(self.machine.view().closed)
    }

    /// Lets followers serve the past, until the future is dropped. A leader keeps the closed time recent, and
    /// every replica writes a sealed batch before its release makes it wait for that.
    pub(crate) async fn share_the_past(&self) {
        let closing = self.group.whenever_leading(async |_| {
            loop {
                self.report("closing a time", self.close().await);
                tokio::time::sleep(CLOSE_INTERVAL).await;
            }
        });
        let archiving = async {
            loop {
                self.machine.archive.sealed.notified().await;
                self.report("writing history", self.machine.archive_own().await);
            }
        };
        tokio::join!(closing, archiving);
    }

    /// Migrates everything that had ended when it was called, and returns the number of versions.
    pub(crate) async fn migrate_backlog(&self) -> Result<u64> {
        while self.leading().is_ok() && self.machine.view().moving.is_some() {
            tokio::time::sleep(MOVE_POLL).await;
        }
        let _alone = self.migrating.lock().await;
        self.confirm_leading().await?;
        let settings = self.control.settings().await?;
        self.relocate_if_blank(&settings.history).await?;
        let resumed = self.migrate_sealed().await?;
        // A commit that has been acknowledged may not have been applied here yet, but it holds locks.
        // They are looked at first, because it joins the backlog before it lets go of them.
        if self.machine.locks.holder_count() == 0 && !self.machine.view().store.has_backlog() {
            return Ok(resumed);
        }
        let seal = Seal { through: self.close().await?, anchors: settings.anchors };
        self.group.propose(Command::Seal(seal)).await??;
        Ok(resumed + self.migrate_sealed().await?)
    }

    pub(crate) async fn migrate_sealed(&self) -> Result<u64> {
        let view = self.machine.view();
        let Some(Seal { through, .. }) = view.sealed else { return Ok(0) };
        let (versions, moves) = (view.store.versions_ended_by(through), view.history.moves);
        self.machine.archive_sealed(view).await?;
        fail_point!("migration.before_release");
        // The last view of the released versions frees them, which is no work for the log's own task.
        let last_view = self.machine.view();
        self.group.propose(Command::Release { through, moves }).await??;
        tokio::task::spawn_blocking(move || drop(last_view));
        metrics::counter!("yoredb_migrated_versions_total").increment(versions);
        Ok(versions)
    }
}
