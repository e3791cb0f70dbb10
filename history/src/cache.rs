//! The cache of decoded history: one budget of bytes for versions and spells.
//!
//! Every item is a fact about a stated period that later batches cannot change, so nothing is ever
//! invalidated and readers with different views share it. An object's versions are cached in [`Piece`]s
//! that are evicted one by one, and found through a small directory of their periods. Most objects have one,
//! which then stands in the directory's place.
//!
//! An item may lack what had expired when it was read, which no window from the horizon on overlaps.

use std::sync::Arc;

use quick_cache::{OptionsBuilder, Weighter, sync};
use yoredb_common::{ErrorCode, Object, Period, Result, Set, ShardId, SlotMap, Spell, Timestamp, Version};

use crate::piece::{Held, Piece};
use crate::turnover::Summary;

const SHARDS: usize = 8;
/// What an item costs beyond its contents: its slot in the cache, its allocations, and a ghost entry.
const ITEM_OVERHEAD_BYTES: usize = 192;
const TYPICAL_ITEM_BYTES: u64 = 1024;
/// Bounds the directory of one object, which is copied on every miss.
const MAX_DIRECTORY_PIECES: usize = 4096;

/// What is known of a set's spells in the slots of one shard.
pub(crate) struct Roster {
    /// The map that told which slots those are, for a set that spans slots.
    pub(crate) slots: Option<SlotMap>,
    pub(crate) through: Timestamp,
    /// All that ended at or before `through`, by grade and then by end. `None` if they are too many to cache.
    pub(crate) spells: Option<Box<[Spell]>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Address {
    Directory(Object),
    Piece(Object, Period),
    Roster(ShardId, Set),
    Summary(ShardId),
}

#[derive(Clone)]
enum Item {
    /// In order, and none within another. A listed piece may have been evicted.
    Directory(Arc<[Period]>),
    Piece(Piece),
    Roster(Arc<Roster>),
    Summary(Arc<Summary>),
}

#[derive(Clone)]
struct Bytes;

impl Weighter<Address, Item> for Bytes {
    fn weight(&self, address: &Address, item: &Item) -> u64 {
        let name = match address {
            Address::Roster(_, Set::Label(label)) => label.len(),
            Address::Roster(_, Set::Indexed(_, key) | Set::Unique(_, key)) => key.as_bytes().len(),
            Address::Roster(_, Set::Range(range)) => {
                size_of_val(&**range) + range.keys.from.as_bytes().len() + range.keys.to.as_bytes().len()
            }
            _ => 0,
        };
        let contents = match item {
            Item::Directory(periods) => size_of_val(&**periods),
            Item::Piece(piece) => piece.versions.iter().map(Held::size_bytes).sum(),
            Item::Summary(summary) => summary.size_bytes(),
            Item::Roster(roster) => size_of::<Roster>() + roster.spells.as_deref().map_or(0, size_of_val),
        };
        (ITEM_OVERHEAD_BYTES + name + contents) as u64
    }
}

pub(crate) struct Cache {
    items: sync::Cache<Address, Item, Bytes>,
    /// The most spells that one roster may hold.
    pub(crate) max_spells: usize,
}

impl Cache {
    pub(crate) fn new(capacity_bytes: u64) -> Result<Self> {
        let options = OptionsBuilder::new()
            .shards(SHARDS)
            .weight_capacity(capacity_bytes)
            .estimated_items_capacity((capacity_bytes / TYPICAL_ITEM_BYTES) as usize)
            .build()
            .map_err(|error| ErrorCode::Internal.because(format!("the history cache: {error}")))?;
        let items = sync::Cache::with_options(options, Bytes, Default::default(), Default::default());
        Ok(Self { max_spells: items.shard_capacity() as usize / 2 / size_of::<Spell>(), items })
    }

    /// Every version of `object` that overlaps `window`, unless some of the window is not cached.
    pub(crate) fn versions(&self, object: Object, window: Period) -> Result<Option<Vec<Version>>> {
        let (mut found, mut from) = (Vec::new(), window.from);
        let directory = match self.items.get(&Address::Directory(object)) {
            Some(Item::Directory(periods)) => periods,
            Some(Item::Piece(only)) if only.period.hull(window) == only.period => {
                return only.read(window, &mut found).map(|()| Some(found));
            }
            _ => return Ok(None),
        };
        while from < window.to {
            let earlier = &directory[..directory.partition_point(|period| period.from <= from)];
            let address =
                earlier.last().filter(|period| period.contains(from)).map(|it| Address::Piece(object, *it));
            let Some(Item::Piece(piece)) = address.and_then(|address| self.items.get(&address)) else {
                return Ok(None);
            };
            piece.read(Period::new(from, window.to), &mut found)?;
            from = piece.period.to;
        }
        Ok(Some(found))
    }

    /// Adds pieces that follow each other. No version may reach across the end of its piece.
    pub(crate) fn add_pieces(&self, object: Object, mut pieces: Vec<Piece>) {
        let mut directory = Vec::new();
        match self.items.get(&Address::Directory(object)) {
            Some(Item::Directory(periods)) => directory = periods.to_vec(),
            Some(Item::Piece(only))
                if pieces.iter().all(|new| new.period.hull(only.period) != new.period) =>
            {
                pieces.insert(0, only);
            }
            _ => {}
        }
        if let ([], [only]) = (&directory[..], &pieces[..]) {
            return self.items.insert(Address::Directory(object), Item::Piece(only.clone()));
        }
        if directory.len() + pieces.len() > MAX_DIRECTORY_PIECES {
            directory.retain(|period| self.items.contains_key(&Address::Piece(object, *period)));
            directory.drain(..directory.len().saturating_sub(MAX_DIRECTORY_PIECES / 2));
        }
        let room = MAX_DIRECTORY_PIECES - directory.len();
        for piece @ Piece { period, .. } in pieces.into_iter().take(room) {
            // Both starts and ends are in order, so the periods around or within the new one are adjacent.
            let before = directory.partition_point(|old| old.from < period.from && old.to < period.to);
            let after = directory.partition_point(|old| old.from <= period.from || old.to <= period.to);
            for replaced in directory.splice(before..after, [period]) {
                self.items.remove(&Address::Piece(object, replaced));
            }
            self.items.insert(Address::Piece(object, period), Item::Piece(piece));
        }
        self.items.insert(Address::Directory(object), Item::Directory(directory.into()));
    }

    pub(crate) fn roster(&self, shard: ShardId, set: &Set) -> Option<Arc<Roster>> {
        match self.items.get(&Address::Roster(shard, set.clone()))? {
            Item::Roster(roster) => Some(roster),
            _ => None,
        }
    }

    pub(crate) fn add_roster(&self, shard: ShardId, set: &Set, roster: Roster) {
        self.items.insert(Address::Roster(shard, set.clone()), Item::Roster(Arc::new(roster)));
    }

    pub(crate) fn summary(&self, shard: ShardId) -> Option<Arc<Summary>> {
        if let Item::Summary(summary) = self.items.get(&Address::Summary(shard))? {
            Some(summary)
        } else {
            None
        }
    }

    pub(crate) fn add_summary(&self, shard: ShardId, summary: Arc<Summary>) {
        self.items.insert(Address::Summary(shard), Item::Summary(summary));
    }

    pub(crate) fn clear(&self) {
        self.items.clear();
    }
}
