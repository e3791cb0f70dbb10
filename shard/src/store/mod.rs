//! The current store: the present graph, and the versions and spells that ended since the last release.
//!
//! The present and the recent past are kept apart. The present has one entry for each live thing, so a
//! deleted object leaves it at once. The recent past is keyed as the history tier is, by thing and end
//! time, and is dropped when the tier has it.
//!
//! Everything that ended at or before `released` is in the tier and not here; everything else is here.

mod adjacency;
mod audit;
mod checkpoint;
mod count;
mod entries;
mod facts;
mod lookup;
mod release;
mod tally;
mod write;

use std::sync::Arc;

use yoredb_common::{
    Commit, Direction, Gid, IndexId, Name, Neighbour, Object, Period, Set, Spell, State, Timestamp, Version,
};

use self::adjacency::{Adjacencies, Adjacency};
use self::entries::Entries;
pub(crate) use self::facts::Fact;
pub(crate) use self::lookup::Selection;
use self::tally::Tally;
use crate::tree::Tree;

/// Cloning it takes constant time.
#[derive(Clone, Debug)]
pub(crate) struct Store {
    vertices: Tree<Gid, Vertex>,
    /// By start vertex. An edge that has never had a property or a valid period, as most, comes with no revision.
    edges: Adjacencies<Revision>,
    /// By end vertex. An edge that has never been valid always comes with a period that holds all its validity.
    mirrors: Adjacencies<Period>,
    /// The members of labels, and since when. No label is empty. Members are many, and would take more room in `entries`.
    labels: Tree<Name, Tree<Gid, Timestamp>>,
    entries: Entries,
    tally: Tally,
    /// When each family of sets last lost a member. A read of a later time needs no spells.
    losses: Tree<Family, Timestamp>,
    /// The types of which some edge has ever been other than valid always.
    timed_kinds: Tree<Name, ()>,
    /// The objects in memory that have had an earlier life, so that their births say nothing of the past.
    returned: Tree<Object, ()>,
    /// What has been erased on any shard, and when that last happened.
    pub(crate) erased: Tree<Gid, ()>,
    pub(crate) last_erasure: Timestamp,

    ended_versions: Tree<(Object, Timestamp), Revision>,
    ended_spells: Tree<(Set, (Timestamp, Gid)), Spell>,
    commits: Tree<Timestamp, Arc<Commit>>,

    released: Timestamp,
    first_commit: Option<Timestamp>,
}

/// A version without its end, which is either the key that it is filed under or still to come.
#[derive(Clone, Copy, Debug)]
struct Revision<S = State> {
    since: Timestamp,
    /// How many versions the object had before this one.
    ordinal: u64,
    state: S,
}

impl Revision {
    fn view(&self) -> Revision<&State> {
        Revision { since: self.since, ordinal: self.ordinal, state: &self.state }
    }

    fn of_edge<'a>(edge: &Adjacency<'a, Self>) -> Revision<&'a State> {
        edge.extra.map_or_else(|| Revision { since: edge.born, ordinal: 0, state: State::bare() }, Self::view)
    }
}

impl Revision<&State> {
    fn until(self, end: Timestamp) -> Version {
        Version { tt: Period::new(self.since, end), state: self.state.clone() }
    }

    fn owned(self) -> Revision {
        Revision { since: self.since, ordinal: self.ordinal, state: self.state.clone() }
    }
}

#[derive(Clone, Debug)]
struct Vertex {
    born: Timestamp,
    current: Revision,
    lost_outgoing: Timestamp,
    lost_incoming: Timestamp,
}

impl Vertex {
    /// When it last lost an edge on one side.
    fn last_loss(&self, side: Direction) -> Timestamp {
        match side {
            Direction::Outgoing => self.lost_outgoing,
            Direction::Incoming => self.lost_incoming,
        }
    }
}

#[derive(Clone, Debug)]
struct Entry {
    since: Timestamp,
    /// `None` for a vertex.
    neighbour: Option<Arc<Neighbour>>,
}

impl Entry {
    fn spell(&self, member: Gid, end: Timestamp) -> Spell {
        Spell { member, tt: Period::new(self.since, end), neighbour: self.neighbour.as_deref().cloned() }
    }
}

/// Sets that share one time of last loss, because there is no bound on how many keys an
/// index has had.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Family {
    Vertices,
    Label(Name),
    Index(IndexId),
}

impl Family {
    /// The family of a set, or else the vertex and the side whose edges it holds.
    fn of(set: &Set) -> Result<Self, (Gid, Direction)> {
        match set {
            Set::Vertices => Ok(Self::Vertices),
            Set::Label(label) => Ok(Self::Label(label.clone())),
            Set::Indexed(index, _) | Set::Unique(index, _) => Ok(Self::Index(*index)),
            Set::Range(range) => Ok(Self::Index(range.index)),
            Set::Edges(vertex, side) => Err((*vertex, *side)),
        }
    }
}

impl Default for Store {
    fn default() -> Self {
        Self {
            vertices: Tree::default(),
            edges: Adjacencies::default(),
            mirrors: Adjacencies::default(),
            labels: Tree::default(),
            entries: Entries::default(),
            tally: Tally::default(),
            losses: Tree::default(),
            timed_kinds: Tree::default(),
            returned: Tree::default(),
            erased: Tree::default(),
            last_erasure: Timestamp::MIN,
            ended_versions: Tree::default(),
            ended_spells: Tree::default(),
            commits: Tree::default(),
            released: Timestamp::MIN,
            first_commit: None,
        }
    }
}

impl Store {
    pub(crate) fn vertex_count(&self) -> u64 {
        self.vertices.len() as u64
    }

    pub(crate) fn edge_count(&self) -> u64 {
        self.edges.len() as u64
    }

    pub(crate) fn unmigrated_versions(&self) -> u64 {
        self.ended_versions.len() as u64
    }

    pub(crate) fn is_timed(&self, kind: &Name) -> bool {
        self.timed_kinds.contains_key(kind)
    }

    pub(crate) fn commits(&self, window: Period) -> impl Iterator<Item = &Commit> {
        self.commits.range(window.from..window.to).map(|(_, commit)| &**commit)
    }

    pub(crate) fn first_commit(&self) -> Option<Timestamp> {
        self.first_commit
    }

    pub(crate) fn released(&self) -> Timestamp {
        self.released
    }
}
