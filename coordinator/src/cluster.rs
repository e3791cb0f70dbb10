//! The cluster as a coordinator reaches it, and the grouping of work by shard.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use futures_util::future::try_join_all;
use yoredb_common::{Result, ShardId, Timestamp};
use yoredb_proto::{ShardStatus, Shards};

use crate::control::{Catalog, Control};

pub(crate) struct Cluster {
    pub(crate) control: Arc<Control>,
    pub(crate) shards: Shards,
    /// The earliest commit time that any shard has reported.
    first_commit_micros: AtomicI64,
}

impl Cluster {
    pub(crate) fn new(control: Arc<Control>, shards: Shards) -> Self {
        Self { control, shards, first_commit_micros: AtomicI64::new(Timestamp::MAX.micros()) }
    }

    pub(crate) async fn statuses(&self) -> Result<Vec<ShardStatus>> {
        try_join_all(self.shards.iter().map(|shard| shard.status())).await
    }

    /// The first commit time, if it is after `instant`. Shards are asked only when it may be.
    pub(crate) async fn first_commit_after(&self, instant: Timestamp) -> Result<Option<Timestamp>> {
        if self.first_commit_micros.load(Ordering::Relaxed) <= instant.micros() {
            return Ok(None);
        }
        let first = self.statuses().await?.iter().filter_map(|status| status.first_commit).min();
        if let Some(first) = first {
            self.first_commit_micros.fetch_min(first.micros(), Ordering::Relaxed);
        }
        Ok(first.filter(|first| *first > instant))
    }

    /// Returns once no transaction from before `catalog` can commit on any shard.
    pub(crate) async fn fence(&self, catalog: &Catalog) -> Result<()> {
        try_join_all(self.shards.iter().map(|shard| shard.fence(catalog.layout()))).await.map(drop)
    }
}

/// Something for each shard that has been named, so that each gets one request for a whole batch.
#[derive(Debug)]
pub(crate) struct PerShard<T>(Vec<(ShardId, T)>);

impl<T: Default> PerShard<T> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn of(&mut self, shard: ShardId) -> &mut T {
        let place = self.0.binary_search_by_key(&shard, |(id, _)| *id).unwrap_or_else(|place| {
            self.0.insert(place, (shard, T::default()));
            place
        });
        &mut self.0[place].1
    }

    pub(crate) fn shards(&self) -> impl Iterator<Item = ShardId> {
        self.0.iter().map(|(shard, _)| *shard)
    }
}

impl<T> IntoIterator for PerShard<T> {
    type Item = (ShardId, T);
    type IntoIter = std::vec::IntoIter<(ShardId, T)>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
