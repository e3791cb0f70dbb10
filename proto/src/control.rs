//! What shards learn from the control group.

use async_trait::async_trait;
use yoredb_common::{Epoch, IndexId, Result, Set, SlotMap, Timestamp, stored_as};

use crate::{Settings, Txn};

/// The control group, as a shard sees it.
#[async_trait]
pub trait ControlService: Send + Sync {
    /// The latest time that a shard may close: now, or the latest backfilled time while more may follow.
    async fn closable(&self) -> Result<Timestamp>;

    async fn settings(&self) -> Result<Settings>;

    /// If the transaction's coordinator answers and is still committing it, the earliest time that it may get.
    async fn committing_from(&self, txn: Txn) -> Option<Timestamp>;
}

/// The part of the catalog that a shard must agree with a transaction on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub epoch: Epoch,
    pub slots: SlotMap,
    /// The indexes that exist, ready or not.
    pub indexes: Vec<IndexId>,
    /// The id that the next index will get.
    pub next_index: IndexId,
}
stored_as!(Layout { epoch, slots, indexes, next_index });

impl Layout {
    /// Whether `set` belongs to an index that has been dropped.
    pub fn has_dropped(&self, set: &Set) -> bool {
        set.index().is_some_and(|index| index < self.next_index && !self.indexes.contains(&index))
    }
}
