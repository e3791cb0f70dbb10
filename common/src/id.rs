//! The identifiers of objects, slots, shards, indexes and clusters.

use std::fmt;
use std::ops::RangeInclusive;

use crate::codec::{Codec, Decoder, Encoder, corrupt};
use crate::{Result, stored_as};

/// The id of a vertex or an edge: 10 bits of slot above 43 bits of serial number.
///
/// An id routes itself, and a slot is one range of ids. A serial number is used once in a cluster's life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gid(u64);

impl Gid {
    const SERIAL_BITS: u32 = 43;
    const SLOT_BITS: u32 = Slot::COUNT.ilog2();
    /// How many serial numbers there are.
    pub const SERIALS: u64 = 1 << Self::SERIAL_BITS;
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self((1 << 53) - 1);

    pub fn new(slot: Slot, serial: u64) -> Self {
        assert!(serial < Self::SERIALS, "serial {serial} does not fit an id");
        Self(u64::from(slot.0) << Self::SERIAL_BITS | serial)
    }

    /// The id that clients know by this number, if it is in range.
    pub fn from_number(number: i64) -> Option<Self> {
        u64::try_from(number).ok().map(Self).filter(|id| *id <= Self::MAX)
    }

    /// The number that clients know this id by.
    pub fn number(self) -> i64 {
        self.0 as i64
    }

    pub fn slot(self) -> Slot {
        Slot((self.0 >> Self::SERIAL_BITS) as u16)
    }

    pub fn serial(self) -> u64 {
        self.0 % Self::SERIALS
    }
}

impl fmt::Display for Gid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The serial goes above the slot, so that the varint is short while the database is small.
impl Codec for Gid {
    fn encode(&self, out: &mut Encoder) {
        out.unsigned(self.serial() << Self::SLOT_BITS | u64::from(self.slot().0));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let rotated = input.unsigned()?;
        if rotated > Self::MAX.0 {
            return Err(corrupt("an id is out of range"));
        }
        Ok(Self::new(Slot::from_hash(rotated), rotated >> Self::SLOT_BITS))
    }
}

/// One of the 1,024 units of placement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u16);

impl Slot {
    pub const COUNT: usize = 1024;

    pub(crate) fn from_hash(hash: u64) -> Self {
        Self((hash % Self::COUNT as u64) as u16)
    }

    pub fn from_index(index: usize) -> Option<Self> {
        (index < Self::COUNT).then_some(Self(index as u16))
    }

    pub fn index(self) -> usize {
        usize::from(self.0)
    }

    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        (0..Self::COUNT as u16).map(Self)
    }

    pub fn ids(self) -> RangeInclusive<Gid> {
        Gid::new(self, 0)..=Gid::new(self, Gid::SERIALS - 1)
    }
}

impl Codec for Slot {
    fn encode(&self, out: &mut Encoder) {
        out.put(&self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Self::from_index(input.get::<u16>()?.into()).ok_or_else(|| corrupt("a slot is out of range"))
    }
}

/// A shard, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShardId(pub u16);
stored_as!(ShardId { 0 });

impl fmt::Display for ShardId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An index or a unique constraint. Never reused, so entries of a dropped index cannot be mistaken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IndexId(pub u32);
stored_as!(IndexId { 0 });

/// Counts the changes to what transactions plan by: the slot map, the schema, and backfilled data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(pub u64);
stored_as!(Epoch { 0 });

/// Counts the moves that have changed which slots one shard owns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edition(pub u32);
stored_as!(Edition { 0 });

/// The random identity that a cluster stamps on all that it stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClusterId(pub u64);
stored_as!(ClusterId { 0 });

impl fmt::Display for ClusterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}
