//! Administration: the cluster's state, migration and compaction.

use std::sync::Arc;

use futures_util::future::try_join_all;
use yoredb_common::{ErrorCode, Result};
use yoredb_proto::HistoryStatus;

use crate::database::Database;

impl Database {
    /// Moves every version that has ended to the history tier, and returns how many there were.
    pub(crate) async fn migrate(self: &Arc<Self>) -> Result<u64> {
        let database = self.clone();
        to_the_end(async move {
            let counts = try_join_all(database.cluster.shards.iter().map(|shard| shard.migrate())).await?;
            Ok(counts.into_iter().sum())
        })
        .await
    }

    /// Migrates, checkpoints, purges the logs and compacts. Returns the number of versions migrated.
    pub(crate) async fn compact(self: &Arc<Self>) -> Result<u64> {
        let (migrated, database) = (self.migrate().await?, self.clone());
        to_the_end(async move {
            try_join_all(database.hosts.iter().map(|host| host.compact())).await?;
            // Last, because it may share a host's log, whose old segments go with the last checkpoint.
            database.cluster.control.checkpoint().await?;
            Ok(migrated)
        })
        .await
    }

    pub(crate) async fn history(&self) -> Result<HistoryStatus> {
        let stores = try_join_all(self.hosts.iter().map(|host| host.history())).await?;
        let bytes = stores.iter().map(|store| store.bytes).sum();
        Ok(HistoryStatus {
            backend: stores.into_iter().next().map(|store| store.backend).unwrap_or_default(),
            bytes,
        })
    }
}

/// Finishes `work` even if the client goes away.
async fn to_the_end(work: impl Future<Output = Result<u64>> + Send + 'static) -> Result<u64> {
    tokio::spawn(work)
        .await
        .unwrap_or_else(|error| Err(ErrorCode::Internal.because(format!("it was cut short: {error}"))))
}
