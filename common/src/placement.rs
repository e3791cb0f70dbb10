//! Where things live: values hash to slots, and slots map to shards.
//!
//! The hash and its seed are part of the storage format.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::codec::{Codec, Decoder, Encoder, corrupt};
use crate::{IndexKey, Result, ShardId, Slot};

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

/// The owner of each slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotMap {
    owners: Arc<[ShardId]>,
    shards: Arc<[ShardId]>,
}

impl SlotMap {
    /// Gives each of `shards` shards an equal run of slots.
    pub fn even(shards: u16) -> Self {
        let owner = |slot| ShardId((slot * usize::from(shards) / Slot::COUNT) as u16);
        Self::of((0..Slot::COUNT).map(owner).collect())
    }

    fn of(owners: Vec<ShardId>) -> Self {
        let mut shards = owners.clone();
        shards.sort_unstable();
        shards.dedup();
        Self { owners: owners.into(), shards: shards.into() }
    }

    pub fn owner(&self, slot: Slot) -> ShardId {
        self.owners[slot.index()]
    }

    /// The shards that own slots, in order.
    pub fn shards(&self) -> &[ShardId] {
        &self.shards
    }

    pub fn slots_owned_by(&self, shard: ShardId) -> usize {
        self.owners.iter().filter(|owner| **owner == shard).count()
    }
}

impl Codec for SlotMap {
    fn encode(&self, out: &mut Encoder) {
        out.sequence(&self.owners);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let owners: Vec<ShardId> = input.get()?;
        if owners.len() == Slot::COUNT {
            Ok(Self::of(owners))
        } else {
            Err(corrupt("a slot map is not whole"))
        }
    }
}
