//! A replica's own part in keeping history: writing sealed batches, and vouching for its store.
//!
//! With embedded history every replica writes each batch to its own store, and applies its release only once
//! that is durable. So whatever a replica has released, or has in a checkpoint as released, is in its store.
//! A shared tier is written by the leader alone, before it proposes the release.

use std::sync::Arc;

use tokio::sync::{Mutex, Notify};
use yoredb_common::{ErrorCode, Location, Result, ShardId, Timestamp};
use yoredb_history::History;

use crate::command::Seal;
use crate::machine::ShardMachine;
use crate::moving::Intake;
use crate::replicated::Replicated;
use crate::tiers::Tiers;

pub(crate) struct Archive {
    pub(crate) shard: ShardId,
    pub(crate) tiers: Arc<Tiers>,
    writing: Mutex<()>,
    pub(crate) intake: Mutex<Intake>,
    /// Told when a batch has been sealed.
    pub(crate) sealed: Notify,
}

impl Archive {
    pub(crate) fn new(shard: ShardId, tiers: Arc<Tiers>) -> Self {
        Self { shard, tiers, writing: Mutex::default(), intake: Mutex::default(), sealed: Notify::new() }
    }

    /// The tier that has what `view` has released.
    pub(crate) fn tier(&self, view: &Replicated) -> Result<Arc<History>> {
        self.tiers.at(&view.history.location)
    }

    /// Fails if `view` relies on this replica's own store, and that lacks something.
    pub(crate) async fn check_own(&self, view: &Replicated) -> Result<()> {
        match view.history.location {
            Location::Embedded => self.tiers.embedded.check(self.shard, view.store.released()).await,
            Location::Tikv(_) => Ok(()),
        }
    }

    /// The time through which a shared tier has the shard's batches. Fails if one of them is not in `view`:
    /// the shard has then been put back to an older state, and would go on to write a second past.
    pub(crate) async fn check_not_ahead(&self, tier: &History, view: &Replicated) -> Result<Timestamp> {
        let held = tier.written_through(self.shard).await?.unwrap_or(Timestamp::MIN);
        // The marks of a shard without slots may be from its number's earlier life.
        let has_slots = view.layout.as_ref().is_none_or(|layout| layout.slots.shards().contains(&self.shard));
        if has_slots && held > view.store.released() && view.sealed.is_none_or(|seal| seal.through != held) {
            return Err(ErrorCode::DataCorrupt.because(format!(
                "TiKV holds history of shard {} up to {held}, which that shard has not written. Its data \
                 directories may be an older copy; put the latest back.",
                self.shard
            )));
        }
        Ok(held)
    }
}

impl ShardMachine {
    /// Returns once the batch that `view` has sealed, if there is one, is durable in its tier.
    pub(crate) async fn archive_sealed(&self, view: Arc<Replicated>) -> Result<()> {
        let (archive, shard) = (&self.archive, self.archive.shard);
        let Some(Seal { through, anchors }) = view.sealed else { return Ok(()) };
        let (tier, _alone) = (archive.tier(&view)?, archive.writing.lock().await);
        let held = if tier.is_shared() {
            archive.check_not_ahead(&tier, &view).await?
        } else {
            archive.check_own(&view).await?;
            tier.written_through(shard).await?.unwrap_or(Timestamp::MIN)
        };
        if held >= through {
            return Ok(());
        }
        let batch = tokio::task::spawn_blocking(move || view.store.batch(shard, through, anchors))
            .await
            .map_err(|error| ErrorCode::Internal.because(format!("a migration stopped: {error}")))?;
        tier.write(batch).await
    }

    /// The part of [`Self::archive_sealed`] that is every replica's.
    pub(crate) async fn archive_own(&self) -> Result<()> {
        let view = self.view();
        if view.history.location == Location::Embedded { self.archive_sealed(view).await } else { Ok(()) }
    }
}
