//! openraft's own suite for log stores and state machines.

use std::sync::Arc;

use openraft::StorageError;
use openraft::storage::{RaftLogStorage, RaftStateMachine};
use openraft::testing::log::{StoreBuilder, Suite};
use tempfile::TempDir;
use yoredb_common::ClusterId;
use yoredb_consensus::{DataDir, DirOptions, RaftTypes, open_storage};

use crate::journal::{Journal, SHARD};

#[tokio::test]
async fn the_store_passes_the_openraft_suite() {
    // Tiny segments make the suite cross them. One cluster id lets it pass a snapshot between two stores.
    let options = DirOptions { cluster: Some(ClusterId(7)), segment_bytes: 128 };
    let build = || async move {
        let scratch = tempfile::tempdir().unwrap();
        let dir = DataDir::open_with(scratch.path(), options).unwrap();
        let (store, applier) = open_storage(&dir, SHARD, Arc::<Journal>::default()).await.unwrap();
        (scratch, store, applier)
    };
    Suite::test_all(Builder(build)).await.unwrap();
}

struct Builder<F>(F);

impl<F, Built, Store, Applier> StoreBuilder<RaftTypes<Journal>, Store, Applier, TempDir> for Builder<F>
where
    F: Fn() -> Built + Send + Sync,
    Built: Future<Output = (TempDir, Store, Applier)> + Send,
    Store: RaftLogStorage<RaftTypes<Journal>>,
    Applier: RaftStateMachine<RaftTypes<Journal>>,
{
    async fn build(&self) -> Result<(TempDir, Store, Applier), StorageError<RaftTypes<Journal>>> {
        Ok(self.0().await)
    }
}
