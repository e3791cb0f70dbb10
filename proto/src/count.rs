//! Asking a shard how many edges it had at an instant, which is no later than the snapshot time `at`.

use smallvec::SmallVec;
use yoredb_common::{Direction, Edition, Gid, Name, Timestamp};

#[derive(Clone, Debug)]
pub struct CountRequest {
    pub at: Timestamp,
    pub edition: Edition,
    /// The edge types to count. Empty counts all.
    pub kinds: Vec<Name>,
    pub counted: Counted,
}

#[derive(Clone, Debug)]
pub enum Counted {
    /// The shard's part of the number of all edges. Once slots have moved that may be negative, and wraps.
    /// It is followed by the number of erased objects, on which all parts must agree to add up.
    All(Timestamp),
    Degrees(Vec<Degree>),
}

impl Counted {
    /// How many counts answer it.
    pub(crate) fn answers(&self) -> usize {
        if let Self::Degrees(degrees) = self { degrees.len() } else { 2 }
    }
}

/// The edges on one side of a vertex.
#[derive(Clone, Debug)]
pub struct Degree {
    pub vertex: Gid,
    pub side: Direction,
    pub instant: Timestamp,
    pub except: SmallVec<[Gid; 2]>,
}

#[derive(Clone, Debug)]
pub struct Counts {
    /// `None` if the edges must be listed instead, as those of a type that has valid periods must.
    pub counts: Option<Vec<u64>>,
    pub history_records: u64,
}
