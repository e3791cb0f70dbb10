//! The members of index keys, in a tree for each index.
//!
//! Most keys are short, and are held and compared as two words. A search then follows no pointer and calls no function.

use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;

use yoredb_common::codec::corrupt;
use yoredb_common::{Gid, IndexId, IndexKey, KeyRange, Result, Set};
use yoredb_consensus::{RecordReader, RecordWriter};

use super::Entry;
use crate::tree::Tree;

const HEAD_BYTES: usize = 15;

/// Sorts as its key does, and then by member.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// The first bytes of the key, padded with zeros, and then their number, or one more if there are more.
    head: (u64, u64),
    /// All of a key that is longer than that.
    long: Option<Arc<IndexKey>>,
    member: Gid,
}

impl Place {
    fn new(key: &IndexKey, member: Gid) -> Self {
        let (bytes, mut head) = (key.as_bytes(), [0; HEAD_BYTES + 1]);
        let length = bytes.len().min(HEAD_BYTES);
        head[..length].copy_from_slice(&bytes[..length]);
        head[HEAD_BYTES] = bytes.len().min(HEAD_BYTES + 1) as u8;
        let (head, long) =
            (u128::from_be_bytes(head), (bytes.len() > HEAD_BYTES).then(|| Arc::new(key.clone())));
        Self { head: ((head >> 64) as u64, head as u64), long, member }
    }

    fn key(&self) -> IndexKey {
        let head = (u128::from(self.head.0) << 64 | u128::from(self.head.1)).to_be_bytes();
        self.long
            .as_deref()
            .cloned()
            .unwrap_or_else(|| IndexKey::from_raw(&head[..usize::from(head[HEAD_BYTES])]))
    }
}

/// Whether an index is unique, and its id.
type Shelf = (bool, IndexId);

/// Where the entries of a set begin.
fn locate(set: &Set) -> Option<(Shelf, &IndexKey)> {
    match set {
        Set::Indexed(index, key) => Some(((false, *index), key)),
        Set::Unique(index, key) => Some(((true, *index), key)),
        Set::Range(range) => Some(((range.unique, range.index), &range.keys.from)),
        Set::Vertices | Set::Label(_) | Set::Edges(..) => None,
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Entries(Tree<Shelf, Tree<Place, Entry>>);

impl Entries {
    pub(super) fn contains(&self, set: &Set, member: Gid) -> bool {
        self.members(set, member..=member).next().is_some()
    }

    pub(super) fn insert(&mut self, set: &Set, member: Gid, entry: Entry) {
        let Some((shelf, key)) = locate(set) else { return };
        let place = Place::new(key, member);
        match self.0.get_mut(&shelf) {
            Some(entries) => drop(entries.insert(place, entry)),
            None => drop(self.0.insert(shelf, [(place, entry)].into_iter().collect())),
        }
    }

    pub(super) fn remove(&mut self, set: &Set, member: Gid) -> Option<Entry> {
        let (shelf, key) = locate(set)?;
        self.0.get_mut(&shelf)?.remove(&Place::new(key, member))
    }

    /// `ids` narrows the set of one key, and must be all of them for a range.
    pub(super) fn members(&self, set: &Set, ids: RangeInclusive<Gid>) -> impl Iterator<Item = (Gid, &Entry)> {
        let found = locate(set).and_then(|(shelf, key)| {
            let first = Place::new(key, *ids.start());
            let end = match set {
                Set::Range(range) => {
                    let KeyRange { from, to } = &range.keys;
                    Bound::Excluded(Place::new(to.max(from), *ids.start()))
                }
                _ => Bound::Included(Place { member: *ids.end(), ..first.clone() }),
            };
            Some(self.0.get(&shelf)?.range((Bound::Included(first), end)))
        });
        found.into_iter().flatten().map(|(place, entry)| (place.member, entry))
    }

    /// In the order of their sets.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Set, Gid, &Entry)> {
        self.0.iter().flat_map(|((unique, index), entries)| {
            entries
                .iter()
                .map(|(place, entry)| (Set::of_key(*index, *unique, place.key()), place.member, entry))
        })
    }

    /// As one map, from a set and a member to the entry.
    pub(super) fn save(&self, out: &mut RecordWriter) -> Result<()> {
        out.put(&self.0.values().map(|entries| entries.len() as u64).sum::<u64>())?;
        self.iter().try_for_each(|(set, member, entry)| out.put(&(set, member)).and_then(|()| out.put(entry)))
    }

    pub(super) fn load(input: &mut RecordReader) -> Result<Self> {
        let mut entries = Self::default();
        for _ in 0..input.get::<u64>()? {
            let (set, member): (Set, Gid) = input.get()?;
            set.index().ok_or_else(|| corrupt("an entry belongs to no index"))?;
            entries.insert(&set, member, input.get()?);
        }
        Ok(entries)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_sort_as_their_keys_do_on_both_sides_of_the_length_of_a_head() {
        let lengths = [0, 1, 8, 14, 15, 16, 17];
        let ends: [&[u8]; 4] = [&[], &[0], &[0, 0], &[255]];
        let keys = lengths.iter().flat_map(|length| ends.map(|end| [&vec![1; *length], end].concat()));
        let keys: Vec<_> = keys.map(|bytes| IndexKey::from_raw(&bytes)).collect();
        let place = |key| Place::new(key, Gid::MIN);
        for one in &keys {
            assert_eq!(place(one).key(), *one);
            keys.iter().for_each(|other| assert_eq!(place(one).cmp(&place(other)), one.cmp(other)));
        }
    }
}
