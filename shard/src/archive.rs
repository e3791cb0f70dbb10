//! A replica's own part in keeping history: writing sealed batches, and catching another replica up.
//!
//! Every replica writes each batch to its own store, and applies its release only once that is durable. So
//! whatever a replica has released, or has in a checkpoint as released, is in its store.

use std::sync::Arc;

use tokio::sync::{Mutex, Notify};
use yoredb_common::{ErrorCode, Result, ShardId, Timestamp};
use yoredb_history::History;

use crate::command::Seal;
use crate::machine::ShardMachine;
use crate::replicated::Replicated;

pub(crate) struct Archive {
    pub(crate) shard: ShardId,
    pub(crate) history: Arc<History>,
    writing: Mutex<()>,
    /// Told when a batch has been sealed.
    pub(crate) sealed: Notify,
}

impl Archive {
    pub(crate) fn new(shard: ShardId, history: Arc<History>) -> Self {
        Self { shard, history, writing: Mutex::default(), sealed: Notify::new() }
    }

    /// The time through which the store has every batch.
    pub(crate) async fn held(&self) -> Result<Timestamp> {
        Ok(self.history.written_through(self.shard).await?.unwrap_or(Timestamp::MIN))
    }

    /// As [`Self::held`], and fails unless that covers all that `view` has released.
    pub(crate) async fn check(&self, view: &Replicated) -> Result<Timestamp> {
        let (held, released) = (self.held().await?, view.store.released());
        if held < released {
            return Err(ErrorCode::DataCorrupt.because(format!(
                "the history tier lacks what shard {} moved there up to {released}. It has been emptied, or \
                 replaced by an older copy; put it back.",
                self.shard
            )));
        }
        Ok(held)
    }
}

impl ShardMachine {
    /// Returns once the batch that is sealed, if there is one, is durable in this replica's store.
    pub(crate) async fn archive_sealed(&self) -> Result<()> {
        let archive = &self.archive;
        let _alone = archive.writing.lock().await;
        let (view, shard) = (self.view(), archive.shard);
        let Some(Seal { through, anchors }) = view.sealed else { return Ok(()) };
        if archive.check(&view).await? >= through {
            return Ok(());
        }
        let batch = tokio::task::spawn_blocking(move || view.store.batch(shard, through, anchors))
            .await
            .map_err(|error| ErrorCode::Internal.because(format!("a migration stopped: {error}")))?;
        archive.history.write(batch).await
    }
}
