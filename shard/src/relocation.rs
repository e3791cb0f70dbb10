//! Moving a shard's history to where the settings want it: from the embedded store to TiKV, or to another
//! address of the same TiKV.
//!
//! The leader copies while migration goes on, copies the rest while it holds migration back, and logs the
//! switch. Nothing changes until then, and the copy's mark says how far it has come, so any leader can take
//! the work up again.

use std::time::Duration;

use fail::fail_point;
use yoredb_common::{ErrorCode, Location, Result, Timestamp};

use crate::command::Command;
use crate::replicated::Replicated;
use crate::shard::Shard;

const INTERVAL: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);

impl Shard {
    /// Moves whenever the settings say so, until the future is dropped.
    pub(crate) async fn follow_history_setting(&self) {
        loop {
            let moving = async { self.relocate(&self.control.settings().await?.history).await };
            let result = moving.await;
            let pause = if result.is_ok() { INTERVAL } else { PAUSE_AFTER_FAILURE };
            self.report("moving history", result);
            tokio::time::sleep(pause).await;
        }
    }

    /// Fails unless the history could be at `location`, with nothing lost and nothing foreign.
    pub(crate) async fn check_location(&self, location: &Location) -> Result<()> {
        self.confirm_leading().await?;
        let _still = self.migrating.lock().await;
        let checked = self.check_against(&self.machine.view(), location).await;
        // To a leader that has been deposed meanwhile, its successor's batches look foreign.
        self.confirm_leading().await.and(checked)
    }

    pub(crate) async fn relocate(&self, location: &Location) -> Result<()> {
        let is_there =
            |view: &Replicated| view.history.location == *location || *location == Location::Embedded;
        if is_there(&self.machine.view()) {
            return Ok(());
        }
        let _alone = self.relocating.lock().await;
        self.confirm_leading().await?;
        let (archive, view) = (&self.machine.archive, self.machine.view());
        let (must_copy, slots) = (view.history.location == Location::Embedded, view.layout()?.slots.clone());
        let target = archive.tiers.at(location)?;
        let copy = async || archive.tiers.embedded.copy_to(&target, self.id, &slots).await;
        if must_copy && view.store.released() > Timestamp::MIN {
            drop(view);
            self.check_location(location).await?;
            copy().await?;
        }

        let _still = self.migrating.lock().await;
        let view = self.machine.view();
        if is_there(&view) {
            return Ok(());
        }
        if view.store.released() > Timestamp::MIN {
            if view.history.location == Location::Embedded {
                copy().await?;
            }
            target.check(self.id, view.store.released()).await?;
            archive.check_not_ahead(&target, &view).await?;
            fail_point!("history_move.before_switch");
        }
        self.switch(&view, location).await
    }

    /// Switches a shard that has no history yet, which takes no word with either tier.
    pub(crate) async fn relocate_if_blank(&self, location: &Location) -> Result<()> {
        let view = self.machine.view();
        let is_due = view.store.released() == Timestamp::MIN
            && ![&view.history.location, &Location::Embedded].contains(&location);
        if is_due { self.switch(&view, location).await } else { Ok(()) }
    }

    async fn switch(&self, view: &Replicated, location: &Location) -> Result<()> {
        let (moves, released) = (view.history.moves, view.store.released());
        self.group.propose(Command::Relocate { location: location.clone(), moves, released }).await??;
        tracing::info!(shard = %self.id, %location, "history has moved");
        Ok(())
    }

    async fn check_against(&self, view: &Replicated, location: &Location) -> Result<()> {
        let (archive, is_embedded) = (&self.machine.archive, view.history.location == Location::Embedded);
        // Some shards may have moved, or be about to, and the others must not go elsewhere.
        let wanted = self.control.settings().await?.history;
        if is_embedded
            && view.store.released() > Timestamp::MIN
            && ![&Location::Embedded, location].contains(&&wanted)
        {
            let unfinished = format!("history is still moving to {wanted}. Let that finish first.");
            return Err(ErrorCode::ArgumentError.because(unfinished));
        }
        let target = archive.tiers.at(location)?;
        archive.check_not_ahead(&target, view).await?;
        // What is in TiKV is not copied, so another address must lead to the same keys.
        if is_embedded { Ok(()) } else { target.check(self.id, view.store.released()).await }
    }
}
