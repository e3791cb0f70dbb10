//! The catalog: what a transaction must know of the cluster, fixed for one epoch.

use std::sync::Arc;

use yoredb_common::{
    Epoch, ErrorCode, Index, IndexId, Move, Result, Schema, ShardId, SlotMap, Timestamp, stored_as,
};
use yoredb_proto::backup::Head;
use yoredb_proto::{Backfill, Layout, Settings};

#[derive(Clone, Debug)]
pub(crate) struct Catalog {
    pub(crate) epoch: Epoch,
    pub(crate) slots: SlotMap,
    pub(crate) schema: Schema,
    pub(crate) next_index: IndexId,
    /// The epoch that began when an index last came or went. Only older transactions are fenced off.
    pub(super) indexed: Epoch,
    pub(crate) settings: Settings,
    /// When an operator last changed them.
    pub(crate) tuned: Timestamp,
    /// The latest time that every shard has been backfilled through, or `MIN` before the first backfill.
    /// `None` from the first ordinary commit on, which closes the past for good.
    pub(crate) backfilled: Option<Timestamp>,
    /// A backfill that is decided, and that some shards may not have yet.
    pub(crate) staged: Option<Arc<Staged>>,
    /// The shards that the slots are being spread over.
    pub(crate) goal: Option<Goal>,
    pub(crate) moving: Option<Moving>,
    /// The horizon does not advance by itself before this time, because something is reading all history.
    pub(crate) held_until: Timestamp,
    /// The backup that is being restored. No client's statement runs meanwhile.
    pub(crate) restoring: Option<Arc<Head>>,
    /// A restored backup has used the times up to this one, and the serial numbers below that.
    pub(crate) restored_time: Timestamp,
    pub(crate) restored_serials: u64,
}
stored_as!(Catalog {
    epoch,
    slots,
    schema,
    next_index,
    indexed,
    settings,
    tuned,
    backfilled,
    staged,
    goal,
    moving,
    held_until,
    restoring,
    restored_time,
    restored_serials
});

#[derive(Clone, Debug)]
pub(crate) struct Goal {
    pub(crate) shards: Vec<ShardId>,
    /// A shard that is removed once it has no slots.
    pub(crate) leaving: Option<ShardId>,
    pub(crate) bytes_per_second: u64,
    /// Why the last move was given up.
    pub(crate) setback: Option<String>,
}
stored_as!(Goal { shards, leaving, bytes_per_second, setback });

#[derive(Clone, Copy, Debug)]
pub(crate) struct Moving {
    pub(crate) order: Move,
    /// Whether it is in the slot map. From then on it only rolls forward.
    pub(crate) is_decided: bool,
}
stored_as!(Moving { order, is_decided });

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
            indexed: Epoch::default(),
            settings,
            tuned: Timestamp::MIN,
            backfilled: Some(Timestamp::MIN),
            staged: None,
            goal: None,
            moving: None,
            held_until: Timestamp::MIN,
            restoring: None,
            restored_time: Timestamp::MIN,
            restored_serials: 0,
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

    /// Whether no backfill, index build or move is halfway. Each begins only then.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.staged.is_none() && self.unfinished_index().is_none() && self.moving.is_none()
    }

    /// Whether nothing has ever been put into the database.
    pub(crate) fn is_empty(&self) -> bool {
        self.backfilled == Some(Timestamp::MIN) && self.staged.is_none() && self.schema.indexes.is_empty()
    }

    pub(crate) fn check_not_restoring(&self) -> Result<()> {
        let message = "a restore is under way, or was interrupted. Let it end, or run `yoredb restore` again (`yoredb import changes`, if \
             that began it).";
        if self.restoring.is_some() { Err(ErrorCode::Unavailable.because(message)) } else { Ok(()) }
    }

    pub(crate) fn layout(&self) -> Layout {
        let indexes = self.schema.indexes.iter().flat_map(|index| [index.id, index.past_id()]).collect();
        Layout { epoch: self.indexed, slots: self.slots.clone(), indexes, next_index: self.next_index }
    }
}
