//! The layout of keys: `cluster | type | subject | time | suffix`, all big-endian.
//!
//! A [`Subject`] is everything in front of the time. No subject is a prefix of another, so its records
//! are one range, in the order of the latest end that each holds. Among records with the same end, those
//! of a batch come first, and repacked ones follow from the smallest to the largest.
//!
//! The subjects of an index are in the order of its keys, as far as those are spelled out.

use std::ops::{Range, RangeInclusive};

use xxhash_rust::xxh3::xxh3_128;
use yoredb_common::codec::{Decoder, corrupt, unknown_tag};
use yoredb_common::{
    ClusterId, Direction, Gid, IndexId, IndexRange, KeyRange, Object, Result, Set, ShardId, Slot, SlotMap,
    Spell, Timestamp,
};

use crate::interval::Grade;

pub(crate) type Key = Vec<u8>;

/// How much of a label or an index key is spelled out. The hash of a longer one follows.
const MAX_PLAIN_BYTES: usize = 64;
/// What follows a zero in a spelled name: its end, its hash, or more of it.
const ENDED: u8 = 0;
const HASHED: u8 = 1;
const ESCAPED: u8 = 0xff;
const HASH_BYTES: usize = 16;
/// An id has 53 bits.
const GID_BYTES: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Vertex = 1,
    Edge = 2,
    Topology = 3,
    Index = 4,
    Commits = 5,
    Mark = 6,
}

impl Kind {
    /// All but the marks, in key order.
    pub(crate) const FACTS: [Self; 5] =
        [Self::Vertex, Self::Edge, Self::Topology, Self::Index, Self::Commits];
}

/// Makes the keys of one cluster.
#[derive(Clone, Copy)]
pub(crate) struct Keys(pub(crate) ClusterId);

impl Keys {
    /// Every key of one kind.
    pub(crate) fn all(self, kind: Kind) -> Range<Key> {
        let start = self.begin(kind).0;
        let mut end = start.clone();
        end[size_of::<ClusterId>()] += 1;
        start..end
    }

    /// Every key but the marks.
    pub(crate) fn facts(self) -> Range<Key> {
        self.all(Kind::Vertex).start..self.all(Kind::Mark).start
    }

    /// Every key in some slots, of a kind whose subjects begin with an id.
    pub(crate) fn slots(self, kind: Kind, slots: RangeInclusive<Slot>) -> Range<Key> {
        let (first, last) = (Gid::new(*slots.start(), 0), Gid::new(*slots.end(), Gid::SERIALS - 1));
        self.begin(kind).with_gid(first).0..self.begin(kind).with_gid(last).since(Timestamp::MIN).end
    }

    pub(crate) fn object(self, object: Object) -> Subject {
        match object {
            Object::Vertex(id) => self.begin(Kind::Vertex).with_gid(id),
            Object::Edge { id, .. } => self.begin(Kind::Edge).with_gid(id),
        }
    }

    /// Where a spell of `set` is filed.
    pub(crate) fn spell(self, set: &Set, spell: &Spell) -> Subject {
        self.set(set, set.slot_of(spell.member)).with(&[Grade::of(spell.tt).0])
    }

    /// Every key of the part of `set` that some slots list.
    pub(crate) fn set_in(self, set: &Set, slots: &RangeInclusive<Slot>) -> Range<Key> {
        self.set(set, *slots.start()).0..self.set(set, *slots.end()).with(&[u8::MAX]).0
    }

    /// What the subjects of `set` in `slot` begin with. A grade follows.
    fn set(self, set: &Set, slot: Slot) -> Subject {
        let (tag, name) = match set {
            Set::Edges(vertex, direction) => {
                let side = u8::from(*direction == Direction::Incoming);
                return self.begin(Kind::Topology).with_gid(*vertex).with(&[side]);
            }
            Set::Vertices => (0, &[][..]),
            Set::Label(label) => (1, label.as_bytes()),
            Set::Indexed(_, key) => (index_tag(false), key.as_bytes()),
            Set::Unique(_, key) => (index_tag(true), key.as_bytes()),
            Set::Range(_) => unreachable!("a range is never written, and is read with `Keys::range`"),
        };
        let subject = self.spelled(tag, set.index().unwrap_or_default(), name);
        let subject = match name.len() {
            ..=MAX_PLAIN_BYTES => subject.with(&[0, ENDED]),
            _ => subject.with(&[0, HASHED]).with(&xxh3_128(name).to_be_bytes()),
        };
        subject.with(&(slot.index() as u16).to_be_bytes())
    }

    /// Every key of the sets in `range`, in all slots. A long bound takes in the sets that are spelled like it.
    pub(crate) fn range(self, range: &IndexRange) -> Range<Key> {
        let IndexRange { index, unique, keys: KeyRange { from, to } } = range;
        let [start, end] = [from, to].map(|key| self.spelled(index_tag(*unique), *index, key.as_bytes()));
        start.0..if to.as_bytes().len() > MAX_PLAIN_BYTES { end.with(&[0, HASHED + 1]).0 } else { end.0 }
    }

    fn spelled(self, tag: u8, index: IndexId, name: &[u8]) -> Subject {
        let subject = self.begin(Kind::Index).with(&[tag]).with(&index.0.to_be_bytes());
        name.iter().take(MAX_PLAIN_BYTES).fold(subject, |subject, byte| match byte {
            0 => subject.with(&[0, ESCAPED]),
            _ => subject.with(&[*byte]),
        })
    }

    pub(crate) fn commits(self, shard: ShardId) -> Subject {
        self.begin(Kind::Commits).with(&shard.0.to_be_bytes())
    }

    /// A shard's marks, whose times are [`reversed`] so that the greatest comes first.
    pub(crate) fn marks(self, shard: ShardId) -> Subject {
        self.begin(Kind::Mark).with(&shard.0.to_be_bytes())
    }

    fn begin(self, kind: Kind) -> Subject {
        Subject(Vec::with_capacity(32)).with(&self.0.0.to_be_bytes()).with(&[kind as u8])
    }
}

fn index_tag(unique: bool) -> u8 {
    if unique { 3 } else { 2 }
}

/// Turns the order of times around, and back again.
pub(crate) fn reversed(time: Timestamp) -> Timestamp {
    Timestamp::from_micros(!time.micros())
}

/// What a series of records is about: an object, one grade of a set's spells in one slot, or a shard.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Subject(Key);

impl Subject {
    /// The key of a batch's record that ends at `end`.
    pub(crate) fn at(&self, end: Timestamp) -> Key {
        [&self.0[..], &end.to_key()].concat()
    }

    /// The key of a further record of a batch, where one cannot hold all that ends at `end`.
    pub(crate) fn overflow_at(&self, end: Timestamp, part: u32) -> Key {
        [&self.0[..], &end.to_key(), &[0], &part.to_be_bytes()].concat()
    }

    /// The key of a repacked record, which no batch writes. `None` if it would hold too many facts.
    pub(crate) fn repacked_at(&self, end: Timestamp, facts: usize) -> Option<Key> {
        let facts = i16::try_from(facts).ok()?;
        Some([&self.0[..], &end.to_key(), &(facts | i16::MIN).to_be_bytes()].concat())
    }

    /// The keys of the records that end at `time` or later.
    pub(crate) fn since(&self, time: Timestamp) -> Range<Key> {
        self.at(time)..[&self.0[..], &[0xff; 11]].concat()
    }

    /// Splits a stored key into its subject and its time.
    pub(crate) fn parse(key: &[u8]) -> Result<(Self, Timestamp)> {
        let length = subject_length(key)?;
        Ok((Self(key[..length].to_vec()), time_of(key)?))
    }

    pub(crate) fn kind(&self) -> Result<Kind> {
        let tag = self.0[size_of::<ClusterId>()];
        let mut kinds = Kind::FACTS.into_iter().chain([Kind::Mark]);
        kinds.find(|kind| *kind as u8 == tag).ok_or_else(|| unknown_tag("history key", tag))
    }

    /// The shard that answers for the subject.
    pub(crate) fn owner(&self, slots: &SlotMap) -> Result<ShardId> {
        let slot = match self.kind()? {
            Kind::Commits | Kind::Mark => return Ok(self.shard()),
            _ => self.slot(),
        };
        slot.map(|slot| slots.owner(slot)).ok_or_else(|| corrupt("a history key names no slot"))
    }

    /// For a commit log or a mark.
    pub(crate) fn shard(&self) -> ShardId {
        ShardId(last_number(&self.0))
    }

    /// The object whose versions these are, or the vertex whose edges.
    pub(crate) fn id(&self) -> Option<Gid> {
        let id = self.0[size_of::<ClusterId>() + 1..].iter().take(GID_BYTES);
        let has_id = matches!(self.kind(), Ok(Kind::Vertex | Kind::Edge | Kind::Topology));
        Gid::from_number(id.fold(0, |number, byte| number << 8 | i64::from(*byte))).filter(|_| has_id)
    }

    /// The slot of an object's or a set's subject.
    pub(crate) fn slot(&self) -> Option<Slot> {
        self.id().map(Gid::slot).or_else(|| Slot::from_index(last_number(self.ungraded()).into()))
    }

    /// For a subject of spells.
    pub(crate) fn grade(&self) -> Grade {
        Grade(self.0[self.0.len() - 1])
    }

    /// For a vertex's edges, whether they are those that it starts.
    pub(crate) fn is_outgoing(&self) -> bool {
        self.ungraded().last() == Some(&0)
    }

    fn ungraded(&self) -> &[u8] {
        &self.0[..self.0.len() - 1]
    }

    /// For an index's subject, a key in front of the same set's next `wanted` slot, or behind its last.
    pub(crate) fn next_slot(&self, wanted: impl Fn(Slot) -> bool) -> Key {
        let set = self.ungraded();
        let mut later = (usize::from(last_number(set)) + 1..Slot::COUNT).filter_map(Slot::from_index);
        let next = later.find(|slot| wanted(*slot)).map_or(Slot::COUNT, Slot::index);
        [&set[..set.len() - size_of::<u16>()], &(next as u16).to_be_bytes()].concat()
    }

    fn with(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn with_gid(self, id: Gid) -> Self {
        self.with(&id.number().to_be_bytes()[8 - GID_BYTES..])
    }
}

/// The shard or the slot with which `bytes` end.
fn last_number(bytes: &[u8]) -> u16 {
    bytes.last_chunk().copied().map_or(0, u16::from_be_bytes)
}

/// The time in a stored key.
pub(crate) fn time_of(key: &[u8]) -> Result<Timestamp> {
    Decoder::new(&key[subject_length(key)?..]).array().map(Timestamp::from_key)
}

fn subject_length(key: &[u8]) -> Result<usize> {
    let mut input = Decoder::new(key);
    input.raw(size_of::<ClusterId>())?;
    let rest = match input.byte()? {
        tag if tag == Kind::Vertex as u8 || tag == Kind::Edge as u8 => GID_BYTES,
        tag if tag == Kind::Topology as u8 => GID_BYTES + 1 + size_of::<Grade>(),
        tag if tag == Kind::Commits as u8 || tag == Kind::Mark as u8 => size_of::<ShardId>(),
        tag if tag == Kind::Index as u8 => {
            input.raw(1 + size_of::<IndexId>())?;
            loop {
                while input.byte()? != 0 {}
                match input.byte()? {
                    ENDED => break size_of::<Slot>() + size_of::<Grade>(),
                    HASHED => break HASH_BYTES + size_of::<Slot>() + size_of::<Grade>(),
                    _ => {}
                }
            }
        }
        tag => return Err(unknown_tag("history key", tag)),
    };
    input.raw(rest)?;
    Ok(key.len() - input.rest().len())
}

/// How far `earlier` lies before `later`: records store their times so, going back from their key's.
pub(crate) fn distance(earlier: Timestamp, later: Timestamp) -> u64 {
    later.micros().abs_diff(earlier.micros())
}

/// Undoes [`distance`].
pub(crate) fn step_back(later: Timestamp, distance: u64) -> Result<Timestamp> {
    let earlier = later.micros().checked_sub_unsigned(distance);
    earlier.map(Timestamp::from_micros).ok_or_else(|| corrupt("a time lies before the beginning of time"))
}
