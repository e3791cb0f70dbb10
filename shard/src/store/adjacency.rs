//! The edges on one side of every vertex, filed so that those of one type lie together.
//!
//! Edges are most of a graph's memory, so one takes 32 bytes here. Its type is a number, in the bits that its ids
//! leave free. What only some edges have is kept apart.

use yoredb_common::codec::{Codec, corrupt};
use yoredb_common::{Gid, Name, Neighbour, Period, Result, Slot, Spell, Timestamp};
use yoredb_consensus::{RecordReader, RecordWriter};

use crate::checkpoint::{load_map, save_map};
use crate::tree::Tree;

const ID_BITS: u32 = 53;
/// How much of a type's number is in the key. Types that share those bits only share their cost.
const SHELF_BITS: u32 = u128::BITS - 2 * ID_BITS;
const HAS_EXTRA: u64 = 1 << ID_BITS;

/// An edge as one of its vertices lists it.
pub(super) struct Adjacency<'a, T> {
    pub(super) id: Gid,
    pub(super) born: Timestamp,
    pub(super) kind: &'a Name,
    /// The vertex at its other end.
    pub(super) far: Gid,
    pub(super) extra: Option<&'a T>,
}

impl<T> Adjacency<'_, T> {
    pub(super) fn spell(&self, end: Timestamp) -> Spell {
        let neighbour = Neighbour { kind: self.kind.clone(), vertex: self.far, start: None };
        Spell { member: self.id, tt: Period::new(self.born, end), neighbour: Some(neighbour) }
    }
}

/// From the top: the vertex, the shelf, and the edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u128);

impl Key {
    fn new(vertex: Gid, kind: u32, edge: Gid) -> Self {
        let shelf = (vertex.number() as u128) << SHELF_BITS | u128::from(kind % (1 << SHELF_BITS));
        Self(shelf << ID_BITS | edge.number() as u128)
    }

    fn vertex(self) -> Gid {
        id_in((self.0 >> (SHELF_BITS + ID_BITS)) as u64)
    }

    /// The vertex and the shelf.
    fn place(self) -> u128 {
        self.0 >> ID_BITS
    }

    fn edge(self) -> Gid {
        id_in(self.0 as u64)
    }
}

#[inline]
fn id_in(word: u64) -> Gid {
    Gid::from_number((word % (1 << ID_BITS)) as i64).expect("53 bits are an id")
}

#[derive(Clone, Copy, Debug)]
struct Filed {
    born: Timestamp,
    /// From the top: the rest of the type's number, [`HAS_EXTRA`], and the far vertex.
    far: u64,
}

impl Filed {
    fn new(born: Timestamp, kind: u32, far: Gid) -> Self {
        Self { born, far: u64::from(kind >> SHELF_BITS) << (ID_BITS + 1) | far.number() as u64 }
    }

    fn kind(self, key: Key) -> u32 {
        (((self.far >> (ID_BITS + 1)) as u32) << SHELF_BITS) | (key.place() as u32 % (1 << SHELF_BITS))
    }
}

/// An edge may have a `T` beside it.
#[derive(Clone, Debug)]
pub(super) struct Adjacencies<T: Clone> {
    filed: Tree<Key, Filed>,
    extras: Tree<Key, T>,
    /// Every type that has been here, numbered from 0.
    numbers: Tree<Name, u32>,
    names: Tree<u32, Name>,
}

impl<T: Clone> Default for Adjacencies<T> {
    fn default() -> Self {
        let (filed, extras, numbers, names) = Default::default();
        Self { filed, extras, numbers, names }
    }
}

impl<T: Clone> Adjacencies<T> {
    pub(super) fn len(&self) -> usize {
        self.filed.len()
    }

    pub(super) fn insert(
        &mut self,
        vertex: Gid,
        edge: Gid,
        (born, kind, far): (Timestamp, &Name, Gid),
        extra: Option<T>,
    ) {
        let number = self.numbers.get(kind).copied().unwrap_or_else(|| {
            let unused = self.names.len() as u32;
            self.numbers.insert(kind.clone(), unused);
            self.names.insert(unused, kind.clone());
            unused
        });
        self.file(Key::new(vertex, number, edge), Filed::new(born, number, far), extra);
    }

    fn file(&mut self, key: Key, mut filed: Filed, extra: Option<T>) {
        filed.far = filed.far & !HAS_EXTRA | if extra.is_some() { HAS_EXTRA } else { 0 };
        match (self.filed.insert(key, filed), extra) {
            (_, Some(extra)) => drop(self.extras.insert(key, extra)),
            (Some(_), None) => drop(self.extras.remove(&key)),
            (None, None) => {}
        }
    }

    fn key(&self, vertex: Gid, edge: Gid, kind: &Name) -> Option<Key> {
        Some(Key::new(vertex, *self.numbers.get(kind)?, edge))
    }

    /// Gives the edge's spell until `end`, and its extra.
    pub(super) fn remove(
        &mut self,
        vertex: Gid,
        edge: Gid,
        kind: &Name,
        end: Timestamp,
    ) -> Option<(Spell, Option<T>)> {
        let key = self.key(vertex, edge, kind)?;
        let Filed { born, far } = self.filed.remove(&key)?;
        let spell = Adjacency::<T> { id: edge, born, kind, far: id_in(far), extra: None }.spell(end);
        Some((spell, self.extras.remove(&key)))
    }

    /// Replaces the extra of an edge by what `change` makes of the edge, and says whether that is there.
    pub(super) fn change(
        &mut self,
        vertex: Gid,
        edge: Gid,
        kind: &Name,
        change: impl FnOnce(Adjacency<'_, T>) -> Option<T>,
    ) -> bool {
        let found = self.key(vertex, edge, kind).and_then(|key| Some((key, *self.filed.get(&key)?)));
        let Some((key, filed)) = found else { return false };
        let extra = change(self.unpack(key, filed, kind));
        self.file(key, filed, extra);
        true
    }

    #[inline]
    fn unpack<'a>(&'a self, key: Key, filed: Filed, kind: &'a Name) -> Adjacency<'a, T> {
        let extra = if filed.far & HAS_EXTRA == 0 { None } else { self.extras.get(&key) };
        Adjacency { id: key.edge(), born: filed.born, kind, far: id_in(filed.far), extra }
    }

    fn unpack_any(&self, (key, filed): (&Key, &Filed)) -> Adjacency<'_, T> {
        self.unpack(*key, *filed, self.names.get(&filed.kind(*key)).expect("a type keeps its number"))
    }

    /// The edges of all vertices in `slot`, each after its vertex.
    pub(super) fn in_slot(&self, slot: Slot) -> impl Iterator<Item = (Gid, Adjacency<'_, T>)> {
        let all = self.filed.within(move |key| key.vertex().slot().cmp(&slot));
        all.map(|edge| (edge.0.vertex(), self.unpack_any(edge)))
    }

    /// An edge whose type is not known, which takes a look for each type that the vertex has.
    pub(super) fn find(&self, vertex: Gid, edge: Gid) -> Option<Adjacency<'_, T>> {
        let mut from = Key::new(vertex, 0, edge);
        loop {
            let found @ (key, _) =
                self.filed.range(from..).next().filter(|(key, _)| key.vertex() == vertex)?;
            if key.edge() == edge {
                return Some(self.unpack_any(found));
            }
            let place = key.place().checked_add(u128::from(key.edge() > edge))?;
            from = Key(place.checked_mul(1 << ID_BITS)? | edge.number() as u128);
        }
    }

    /// Visits the edges of `vertex` that have one of `kinds`, or any if it is empty.
    pub(super) fn visit<'a>(
        &'a self,
        vertex: Gid,
        kinds: &'a [Name],
        mut visit: impl FnMut(Adjacency<'a, T>),
    ) {
        if kinds.is_empty() {
            self.filed.within(|key| key.vertex().cmp(&vertex)).for_each(|edge| visit(self.unpack_any(edge)));
        }
        for (_, kind) in kinds.iter().enumerate().filter(|(place, kind)| !kinds[..*place].contains(kind)) {
            let Some(&number) = self.numbers.get(kind) else { continue };
            let place = Key::new(vertex, number, Gid::MIN).place();
            for (key, filed) in self.filed.within(|key| key.place().cmp(&place)) {
                if filed.kind(*key) == number {
                    visit(self.unpack(*key, *filed, kind));
                }
            }
        }
    }

    /// Each type, with the number of its edges.
    pub(super) fn kinds(&self) -> impl Iterator<Item = (&Name, i64)> {
        let mut counts = vec![0; self.names.len()];
        self.filed.iter().for_each(|(key, filed)| counts[filed.kind(*key) as usize] += 1);
        self.names.values().zip(counts).filter(|(_, count)| *count > 0)
    }
}

impl<T: Clone + Codec> Adjacencies<T> {
    pub(super) fn save(&self, out: &mut RecordWriter) -> Result<()> {
        save_map(&self.names, out)?;
        out.put(&(self.len() as u64))?;
        self.filed.iter().try_for_each(|(key, filed)| {
            let Adjacency { id, born, far, extra, .. } = self.unpack_any((key, filed));
            out.put(&(((key.vertex(), filed.kind(*key)), (id, far)), (born, extra.cloned())))
        })
    }

    pub(super) fn load(input: &mut RecordReader) -> Result<Self> {
        let names: Tree<u32, Name> = load_map(input)?;
        let numbers = names.iter().map(|(number, name)| (name.clone(), *number)).collect();
        let mut loaded = Self { numbers, names, ..Self::default() };
        for _ in 0..input.get::<u64>()? {
            let (((vertex, kind), (edge, far)), (born, extra)) = input.get::<(((_, u32), _), _)>()?;
            if kind as usize >= loaded.names.len() {
                return Err(corrupt("an edge's type is unknown"));
            }
            loaded.file(Key::new(vertex, kind, edge), Filed::new(born, kind, far), extra);
        }
        Ok(loaded)
    }
}
