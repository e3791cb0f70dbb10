//! How much of each thing the graph holds, for the planner. No answer depends on these.

use std::collections::BTreeMap;

use crate::{IndexId, Name};

/// Counts of the present graph, which may be a little out of date. What is not listed counts 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub vertices: u64,
    pub edges: u64,
    /// The vertices with each label.
    pub labels: BTreeMap<Name, u64>,
    /// The edges of each type.
    pub kinds: BTreeMap<Name, u64>,
    pub indexes: BTreeMap<IndexId, IndexCounts>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IndexCounts {
    pub entries: u64,
    /// About how many of them are distinct.
    pub keys: u64,
}
