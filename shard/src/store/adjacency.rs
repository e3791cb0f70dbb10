//! The edges on one side of every vertex, filed so that those of one type lie together.
//!
//! An id leaves 11 bits of its word free, and a hash of the type goes there. So reading one type costs nothing
//! for the others, and takes no memory. Two types may share a hash, which only makes them share their cost.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use yoredb_common::codec::Codec;
use yoredb_common::{Gid, Name, Neighbour, Period, Result, Slot, Spell, Timestamp, stored_as};
use yoredb_consensus::{RecordReader, RecordWriter};

use crate::tree::Tree;

const ID_MASK: u64 = (1 << 53) - 1;

/// An edge as one of its vertices lists it.
#[derive(Clone, Debug)]
pub(super) struct Adjacency {
    pub(super) born: Timestamp,
    pub(super) kind: Name,
    /// The vertex at its other end.
    pub(super) far: Gid,
}
stored_as!(Adjacency { born, kind, far });

impl Adjacency {
    pub(super) fn spell(&self, edge: Gid, end: Timestamp) -> Spell {
        let neighbour = Neighbour { kind: self.kind.clone(), vertex: self.far, start: None };
        Spell { member: edge, tt: Period::new(self.born, end), neighbour: Some(neighbour) }
    }
}

/// Each edge has a `T` beside it. The hashes are not stored.
#[derive(Clone, Debug)]
pub(super) struct Adjacencies<T: Clone>(Tree<(Gid, u64), (Adjacency, T)>);

impl<T: Clone> Default for Adjacencies<T> {
    fn default() -> Self {
        Self(Tree::default())
    }
}

fn shelf(kind: &Name) -> u64 {
    FixedState::default().hash_one(&**kind) & !ID_MASK
}

fn key(vertex: Gid, shelf: u64, edge: Gid) -> (Gid, u64) {
    (vertex, shelf | edge.number() as u64)
}

/// A key as one number, which compares without a branch.
fn wide(vertex: Gid, place: u64) -> u128 {
    (vertex.number() as u128) << u64::BITS | u128::from(place)
}

fn edge_at(place: u64) -> Gid {
    Gid::from_number((place & ID_MASK) as i64).expect("53 bits are an id")
}

impl<T: Clone> Adjacencies<T> {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn insert(&mut self, vertex: Gid, edge: Gid, adjacency: Adjacency, beside: T) {
        self.0.insert(key(vertex, shelf(&adjacency.kind), edge), (adjacency, beside));
    }

    pub(super) fn remove(&mut self, vertex: Gid, edge: Gid, kind: &Name) -> Option<(Adjacency, T)> {
        self.0.remove(&key(vertex, shelf(kind), edge))
    }

    pub(super) fn get_mut(&mut self, vertex: Gid, edge: Gid, kind: &Name) -> Option<&mut (Adjacency, T)> {
        self.0.get_mut(&key(vertex, shelf(kind), edge))
    }

    /// The edges of all vertices in `slot`, each after its vertex.
    pub(super) fn in_slot(&self, slot: Slot) -> impl Iterator<Item = (Gid, Gid, &Adjacency)> {
        let all = self.0.range((Gid::new(slot, 0), 0)..=(Gid::new(slot, Gid::SERIALS - 1), u64::MAX));
        all.map(|((vertex, place), (adjacency, _))| (*vertex, edge_at(*place), adjacency))
    }

    /// An edge whose type is not known, which takes a look for each type that the vertex has.
    pub(super) fn find(&self, vertex: Gid, edge: Gid) -> Option<&(Adjacency, T)> {
        let mut from = 0;
        loop {
            let ((_, place), _) = self.0.range((vertex, from)..=(vertex, u64::MAX)).next()?;
            if let Some(found) = self.0.get(&key(vertex, place & !ID_MASK, edge)) {
                return Some(found);
            }
            from = (place | ID_MASK).checked_add(1)?;
        }
    }

    /// Visits the edges of `vertex` that have one of `kinds`, or any if it is empty.
    pub(super) fn visit(&self, vertex: Gid, kinds: &[Name], mut visit: impl FnMut(Gid, &Adjacency, &T)) {
        if kinds.is_empty() {
            let all = self.0.within(|(owner, _)| owner.cmp(&vertex));
            all.for_each(|((_, place), (adjacency, beside))| visit(edge_at(*place), adjacency, beside));
        }
        for (_, kind) in kinds.iter().enumerate().filter(|(number, kind)| !kinds[..*number].contains(kind)) {
            let shelf = shelf(kind);
            for ((_, place), (adjacency, beside)) in
                self.0.within(|(owner, place)| wide(*owner, place & !ID_MASK).cmp(&wide(vertex, shelf)))
            {
                if adjacency.kind == *kind {
                    visit(edge_at(*place), adjacency, beside);
                }
            }
        }
    }

    pub(super) fn kinds(&self) -> impl Iterator<Item = &Name> {
        self.0.values().map(|(adjacency, _)| &adjacency.kind)
    }
}

impl<T: Clone + Codec> Adjacencies<T> {
    pub(super) fn save(&self, out: &mut RecordWriter) -> Result<()> {
        out.put(&(self.len() as u64))?;
        self.0.iter().try_for_each(|((vertex, place), listed)| {
            out.put(&(*vertex, edge_at(*place))).and_then(|()| out.put(listed))
        })
    }

    pub(super) fn load(input: &mut RecordReader) -> Result<Self> {
        let count: u64 = input.get()?;
        let keyed = |_| {
            let ((vertex, edge), listed): (_, (Adjacency, T)) = (input.get::<(Gid, Gid)>()?, input.get()?);
            Ok((key(vertex, shelf(&listed.0.kind), edge), listed))
        };
        (0..count).map(keyed).collect::<Result<_>>().map(Self)
    }
}
