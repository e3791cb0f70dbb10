//! Indexes and unique constraints.

use std::collections::BTreeSet;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::codec::{Codec, Decoder, Encoder, unknown_tag};
use crate::{
    Gid, IndexId, IndexKey, IndexRange, KeyRange, Link, Name, Result, Set, Slice, Slot, State, Timestamp,
    Value, stored_as,
};

/// The two kinds of object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Entity {
    Vertex,
    Edge,
}

impl Codec for Entity {
    fn encode(&self, out: &mut Encoder) {
        out.byte((*self == Self::Edge).into());
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(Self::Vertex),
            1 => Ok(Self::Edge),
            tag => Err(unknown_tag("object", tag)),
        }
    }
}

/// An index on the vertices with one label, or on the edges of one type. A unique constraint is an index
/// that admits one object a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    pub id: IndexId,
    pub name: String,
    pub entity: Entity,
    /// The label, or the type.
    pub label: Name,
    pub properties: Vec<Name>,
    pub unique: bool,
    /// The transaction time from which it is complete. `None` while it is being built: writers keep it
    /// up, and readers leave it alone.
    pub covers_from: Option<Timestamp>,
    /// The time by which the keys from before `covers_from` had all been listed under [`Self::past_id`].
    pub past_listed: Option<Timestamp>,
}
stored_as!(Index { id, name, entity, label, properties, unique, covers_from, past_listed });

impl Index {
    /// The key that `slice` has in this index, if it has the label and all the properties. An edge's type is
    /// not in its slices, and is for the caller to check.
    pub fn key_of(&self, slice: &Slice) -> Option<IndexKey> {
        if self.entity == Entity::Vertex && !slice.labels.contains(&self.label) {
            return None;
        }
        let values: SmallVec<[Value; 2]> =
            self.properties.iter().map(|name| slice.properties.get(name)).collect();
        IndexKey::of(&values)
    }

    /// The set of the objects that have `key`.
    pub fn set(&self, key: IndexKey) -> Set {
        Set::of_key(self.id, self.unique, key)
    }

    /// The set of the objects that had `key` before `covers_from`. A member's spell begins when it first
    /// had the key and ends when it was listed, so readers must check each version.
    pub fn past_set(&self, key: IndexKey) -> Set {
        Set::of_key(self.past_id(), self.unique, key)
    }

    /// The union of the sets of `keys`.
    pub fn range_set(&self, keys: &KeyRange) -> Set {
        self.range_under(self.id, keys)
    }

    /// The union of their past sets.
    pub fn past_range_set(&self, keys: &KeyRange) -> Set {
        self.range_under(self.past_id(), keys)
    }

    /// Each index takes two ids, and this is the second.
    pub fn past_id(&self) -> IndexId {
        IndexId(self.id.0 + 1)
    }

    /// Whether there are earlier times that it cannot serve yet.
    pub fn lacks_its_past(&self) -> bool {
        self.covers_from > Some(Timestamp::MIN) && self.past_listed.is_none()
    }

    /// A range of one whole key is that key's own set, which is cheaper to read.
    fn range_under(&self, index: IndexId, keys: &KeyRange) -> Set {
        if keys.from.arity() == Some(self.properties.len()) && *keys == KeyRange::under(keys.from.clone()) {
            return Set::of_key(index, self.unique, keys.from.clone());
        }
        Set::Range(Arc::new(IndexRange { index, unique: self.unique, keys: keys.clone() }))
    }
}

/// All indexes, in the order of their creation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schema {
    pub indexes: Vec<Index>,
}
stored_as!(Schema { indexes });

impl Schema {
    /// The indexes that queries may use.
    pub fn ready(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(|index| index.covers_from.is_some())
    }

    /// Only the indexes that were complete at `time`.
    #[must_use]
    pub fn at(&self, time: Timestamp) -> Self {
        Self { indexes: self.ready().filter(|index| index.covers_from <= Some(time)).cloned().collect() }
    }

    /// The indexes, ready or not, that may list an edge of type `kind`, or with `None` a vertex.
    pub fn listing<'a>(&'a self, kind: Option<&'a Name>) -> impl Iterator<Item = &'a Index> {
        self.indexes
            .iter()
            .filter(move |index| (index.entity == Entity::Edge).then_some(&index.label) == kind)
    }

    /// The labels and index keys that an object in `state` is listed under. An edge comes with its `link`.
    pub fn sets_of(&self, link: Option<&Link>, state: Option<&State>) -> BTreeSet<Set> {
        let mut sets = BTreeSet::new();
        for slice in state.map_or(&[][..], State::slices) {
            sets.extend(slice.labels.iter().cloned().map(Set::Label));
            let indexes = self.listing(link.map(|link| &link.kind));
            sets.extend(indexes.filter_map(|index| index.key_of(slice).map(|key| index.set(key))));
        }
        sets
    }

    /// The id for a new vertex: beside its first unique key, so that a lookup by that key asks one shard.
    pub fn place(&self, slice: &Slice, serial: u64) -> Gid {
        let key = self.listing(None).filter(|index| index.unique).find_map(|index| index.key_of(slice));
        Gid::new(key.map_or_else(|| Slot::of_serial(serial), |key| Slot::of_key(&key)), serial)
    }
}
