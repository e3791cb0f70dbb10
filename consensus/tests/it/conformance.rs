//! openraft's own suite for log stores and state machines.

use std::sync::Arc;

use openraft::StorageError;
use openraft::storage::{RaftLogStorage, RaftStateMachine};
use openraft::testing::log::{StoreBuilder, Suite};
use tempfile::TempDir;
use yoredb_consensus::{Claim, DirOptions, RaftTypes, open_storage};

use crate::journal::{Journal, SHARD, charter};

#[tokio::test]
async fn the_store_passes_the_openraft_suite() {
    // Tiny segments make the suite cross them. One cluster id lets it pass a snapshot between two stores.
    let build = || async move {
        let scratch = tempfile::tempdir().unwrap();
        let options = DirOptions { segment_bytes: 128, ..DirOptions::default() };
        let dir = Claim::open(scratch.path(), None, options).unwrap().join(charter(7)).unwrap();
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
