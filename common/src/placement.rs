//! Where things live: values hash to slots, and slots map to shards.
//!
//! The hash and its seed are part of the storage format.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::codec::{Codec, Decoder, Encoder, corrupt};
use crate::{Edition, Epoch, IndexKey, Period, Result, ShardId, Slot, Timestamp, stored_as};

const SEED: u64 = u64::from_be_bytes(*b"yoredb\0\x01");

impl Slot {
    /// The slot of a unique key's index entry, and of a vertex that is created with that key.
    pub fn of_key(key: &IndexKey) -> Self {
        Self::from_hash(xxh3_64_with_seed(key.as_bytes(), SEED))
    }

    /// The slot of a vertex that is created without a unique key.
    pub fn of_serial(serial: u64) -> Self {
        Self::from_hash(xxh3_64_with_seed(&serial.to_be_bytes(), SEED))
    }
}

/// The owner of each slot, and of each part of the commit log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotMap(Arc<Placement>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Placement {
    owners: Vec<ShardId>,
    /// The distinct owners.
    shards: Vec<ShardId>,
    /// Of every shard that has taken part in a move.
    editions: BTreeMap<ShardId, Edition>,
    bequests: Vec<Bequest>,
}

/// The commit log that a shard wrote until it gave up its last slot. It stays keyed by its writer.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Bequest {
    writer: ShardId,
    times: Period,
    heir: ShardId,
}
stored_as!(Bequest { writer, times, heir });

/// Adjacent slots on their way from one shard to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Move {
    /// Rises from each move to the next.
    pub id: Epoch,
    pub from: ShardId,
    pub to: ShardId,
    pub first: Slot,
    pub last: Slot,
}
stored_as!(Move { id, from, to, first, last });

impl Move {
    pub fn takes(self, slot: Slot) -> bool {
        (self.first..=self.last).contains(&slot)
    }

    pub fn slots(self) -> impl Iterator<Item = Slot> {
        Slot::all().filter(move |slot| self.takes(*slot))
    }
}

impl SlotMap {
    /// Gives each of `shards` shards an equal run of slots.
    pub fn even(shards: u16) -> Self {
        let owner = |slot| ShardId((slot * usize::from(shards) / Slot::COUNT) as u16);
        Self::of((0..Slot::COUNT).map(owner).collect(), BTreeMap::new(), Vec::new())
    }

    fn of(owners: Vec<ShardId>, editions: BTreeMap<ShardId, Edition>, bequests: Vec<Bequest>) -> Self {
        let mut shards = owners.clone();
        shards.sort_unstable();
        shards.dedup();
        Self(Arc::new(Placement { owners, shards, editions, bequests }))
    }

    pub fn owner(&self, slot: Slot) -> ShardId {
        self.0.owners[slot.index()]
    }

    /// The shards that own slots, in order.
    pub fn shards(&self) -> &[ShardId] {
        &self.0.shards
    }

    pub fn slots_owned_by(&self, shard: ShardId) -> usize {
        self.0.owners.iter().filter(|owner| **owner == shard).count()
    }

    /// Two maps that agree in this agree on all that `shard` owns.
    pub fn edition(&self, shard: ShardId) -> Edition {
        self.0.editions.get(&shard).copied().unwrap_or_default()
    }

    /// The parts of the commit log that `shard` answers for: who wrote each, and when. Its own comes last.
    pub fn logs_of(&self, shard: ShardId) -> impl Iterator<Item = (ShardId, Period)> {
        let inherited = self.0.bequests.iter().filter(move |bequest| bequest.heir == shard);
        inherited.map(|it| (it.writer, it.times)).chain([(shard, Period::since(self.log_start(shard)))])
    }

    /// A shard's number may have had an earlier life.
    fn log_start(&self, shard: ShardId) -> Timestamp {
        let earlier = self.0.bequests.iter().filter(|bequest| bequest.writer == shard);
        earlier.map(|bequest| bequest.times.to).max().unwrap_or(Timestamp::MIN)
    }

    /// Whether `order` takes the last slots of its source, and with them its commit log.
    pub fn is_emptied_by(&self, order: Move) -> bool {
        self.slots_owned_by(order.from) == order.slots().count()
    }

    /// The map once `order` is carried out, between shards that have both migrated through `released`.
    #[must_use]
    pub fn after(&self, order: Move, released: Timestamp) -> Self {
        let (Move { from, to, .. }, mut next) = (order, Placement::clone(&self.0));
        order.slots().for_each(|slot| next.owners[slot.index()] = to);
        for shard in [from, to] {
            next.editions.entry(shard).or_default().0 += 1;
        }
        if self.is_emptied_by(order) {
            next.bequests.iter_mut().filter(|it| it.heir == from).for_each(|it| it.heir = to);
            let times = Period::new(self.log_start(from), released.next());
            next.bequests.extend((!times.is_empty()).then_some(Bequest { writer: from, times, heir: to }));
        }
        Self::of(next.owners, next.editions, next.bequests)
    }

    /// How many slots must move at least, so that `shards` own them all in even parts.
    pub fn distance_to(&self, shards: &[ShardId]) -> usize {
        self.shortfalls(shards).map(|(_, lacking)| lacking.max(0).unsigned_abs()).sum()
    }

    /// The next move of at most `most` slots on the shortest way there.
    pub fn next_move(&self, shards: &[ShardId], id: Epoch, most: usize) -> Option<Move> {
        let (from, spare) = self.shortfalls(shards).find(|(_, lacking)| *lacking < 0)?;
        let (to, lacking) = self.shortfalls(shards).find(|(_, lacking)| *lacking > 0)?;
        let count = most.clamp(1, spare.unsigned_abs().min(lacking.unsigned_abs()));
        let is_its = |slot: &Slot| self.owner(*slot) == from;
        let last = Slot::all().rfind(is_its)?;
        let first =
            Slot::all().rev().skip_while(|slot| *slot > last).take_while(is_its).take(count).last()?;
        Some(Move { id, from, to, first, last })
    }

    /// How many slots each shard lacks of its part. The odd slots stay with those that have the most.
    fn shortfalls(&self, shards: &[ShardId]) -> impl Iterator<Item = (ShardId, isize)> {
        let mut staying: Vec<_> = shards.iter().map(|shard| (*shard, self.slots_owned_by(*shard))).collect();
        staying.sort_by_key(|(shard, owned)| (Reverse(*owned), *shard));
        let part = |rank| Slot::COUNT / shards.len() + usize::from(rank < Slot::COUNT % shards.len());
        let staying = staying.into_iter().enumerate();
        let leaving = self.shards().iter().filter(|shard| !shards.contains(shard));
        let leaving = leaving.map(|shard| (*shard, -(self.slots_owned_by(*shard) as isize)));
        leaving
            .chain(staying.map(move |(rank, (shard, owned))| (shard, part(rank) as isize - owned as isize)))
    }
}

impl Codec for SlotMap {
    fn encode(&self, out: &mut Encoder) {
        out.put(&self.0.owners).put(&self.0.editions).put(&self.0.bequests);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let owners: Vec<ShardId> = input.get()?;
        if owners.len() != Slot::COUNT {
            return Err(corrupt("a slot map is not whole"));
        }
        Ok(Self::of(owners, input.get()?, input.get()?))
    }
}
