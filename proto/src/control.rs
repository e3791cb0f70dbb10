//! What shards learn from the control group.

use async_trait::async_trait;
use yoredb_common::{Epoch, IndexId, Result, Set, ShardId, SlotMap, Timestamp, stored_as};

use crate::{Settings, Txn};

/// The control group, as a shard sees it.
#[async_trait]
pub trait ControlService: Send + Sync {
    /// The latest time that a shard may close: now, or the latest backfilled time while more may follow.
    async fn closable(&self) -> Result<Timestamp>;

    async fn settings(&self) -> Result<Settings>;

    /// Which shards there are, as of some moment after the call began.
    async fn overview(&self) -> Result<Overview>;

    /// If the transaction's coordinator answers and is still committing it, the earliest time that it may get.
    async fn committing_from(&self, txn: Txn) -> Option<Timestamp>;
}

#[derive(Clone, Debug)]
pub struct Overview {
    /// The shards that own slots.
    pub owners: Vec<ShardId>,
    /// Those, and the ones that own none and have not been removed.
    pub shards: Vec<ShardId>,
    /// The move that is under way.
    pub moving: Option<Epoch>,
}
stored_as!(Overview { owners, shards, moving });

/// The part of the catalog that a shard must agree with a transaction on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub epoch: Epoch,
    /// A shard takes this from its first layout, and from then on from its moves.
    pub slots: SlotMap,
    /// The indexes that exist, ready or not.
    pub indexes: Vec<IndexId>,
    /// The id that the next index will get.
    pub next_index: IndexId,
}
stored_as!(Layout { epoch, slots, indexes, next_index });

impl Layout {
    /// An index that came and went between two layouts counts too.
    pub fn has_indexes_of(&self, other: &Self) -> bool {
        self.indexes == other.indexes && self.next_index == other.next_index
    }

    /// Whether `set` belongs to an index that has been dropped.
    pub fn has_dropped(&self, set: &Set) -> bool {
        set.index().is_some_and(|index| index < self.next_index && !self.indexes.contains(&index))
    }
}
