//! The catalog: what a transaction must know of the cluster, fixed for one epoch.

use std::sync::Arc;

use yoredb_common::{Epoch, Index, IndexId, Schema, ShardId, SlotMap, Timestamp, stored_as};
use yoredb_proto::{Backfill, Layout, Settings};

#[derive(Clone, Debug)]
pub(crate) struct Catalog {
    pub(crate) epoch: Epoch,
    pub(crate) slots: SlotMap,
    pub(crate) schema: Schema,
    pub(crate) next_index: IndexId,
    pub(crate) settings: Settings,
    /// When an operator last changed them.
    pub(crate) tuned: Timestamp,
    /// The latest time that every shard has been backfilled through, or `MIN` before the first backfill.
    /// `None` from the first ordinary commit on, which closes the past for good.
    pub(crate) backfilled: Option<Timestamp>,
    /// A backfill that is decided, and that some shards may not have yet.
    pub(crate) staged: Option<Arc<Staged>>,
}
stored_as!(Catalog { epoch, slots, schema, next_index, settings, tuned, backfilled, staged });

/// Every shard's share of one backfill.
#[derive(Debug)]
pub(crate) struct Staged {
    pub(crate) through: Timestamp,
    pub(crate) shares: Vec<(ShardId, Backfill)>,
}
stored_as!(Staged { through, shares });

impl Staged {
    /// Tells it from every other backfill.
    pub(crate) fn epoch(&self) -> Option<Epoch> {
        self.shares.first().map(|(_, share)| share.epoch)
    }
}

impl Catalog {
    pub(super) fn new(slots: SlotMap, settings: Settings) -> Self {
        Self {
            epoch: Epoch::default(),
            slots,
            schema: Schema::default(),
            next_index: IndexId::default(),
            settings,
            tuned: Timestamp::MIN,
            backfilled: Some(Timestamp::MIN),
            staged: None,
        }
    }

    /// The time whose data a reader sees at `now`. While backfills may follow, that is the latest whole
    /// one, so nobody sees a backfill that has reached only some shards.
    pub(crate) fn visible(&self, now: Timestamp) -> Timestamp {
        self.backfilled.map_or(now, |through| through.min(now))
    }

    /// An index that is being built, or whose build has been cut short.
    pub(crate) fn unfinished_index(&self) -> Option<&Index> {
        self.schema.indexes.iter().find(|index| index.covers_from.is_none())
    }

    pub(crate) fn layout(&self) -> Layout {
        let indexes = self.schema.indexes.iter().flat_map(|index| [index.id, index.past_id()]).collect();
        Layout { epoch: self.epoch, slots: self.slots.clone(), indexes, next_index: self.next_index }
    }
}
