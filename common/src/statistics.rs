//! How much of each thing the graph holds, for the planner. No answer depends on these.

use std::collections::BTreeMap;

use crate::{IndexId, Name, stored_as};

/// Counts up to this are all alike to a plan.
const DRIFT_FLOOR: u64 = 32;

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
stored_as!(Statistics { vertices, edges, labels, kinds, indexes });

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IndexCounts {
    pub entries: u64,
    /// About how many of them are distinct.
    pub keys: u64,
}
stored_as!(IndexCounts { entries, keys });

impl Statistics {
    /// The counts of a graph whose shards have these.
    pub fn sum(shards: &[Self]) -> Self {
        let mut sum = Self::default();
        let mut indexes = BTreeMap::<IndexId, Vec<IndexCounts>>::new();
        for shard in shards {
            sum.vertices += shard.vertices;
            sum.edges += shard.edges;
            for (totals, counts) in [(&mut sum.labels, &shard.labels), (&mut sum.kinds, &shard.kinds)] {
                counts.iter().for_each(|(name, count)| *totals.entry(name.clone()).or_default() += count);
            }
            shard.indexes.iter().for_each(|(id, counts)| indexes.entry(*id).or_default().push(*counts));
        }
        sum.indexes = indexes.into_iter().map(|(id, parts)| (id, IndexCounts::sum(&parts))).collect();
        sum
    }

    /// Whether some count is more than twice or less than half of what it is in `other`.
    pub fn has_drifted_from(&self, other: &Self) -> bool {
        self.outgrows(other) || other.outgrows(self)
    }

    fn outgrows(&self, other: &Self) -> bool {
        let exceeds = |ours: u64, theirs: u64| ours / 2 > theirs.max(DRIFT_FLOOR);
        let some_exceeds = |ours: &BTreeMap<Name, u64>, theirs: &BTreeMap<Name, u64>| {
            ours.iter().any(|(name, count)| exceeds(*count, theirs.get(name).copied().unwrap_or(0)))
        };
        exceeds(self.vertices, other.vertices)
            || exceeds(self.edges, other.edges)
            || some_exceeds(&self.labels, &other.labels)
            || some_exceeds(&self.kinds, &other.kinds)
            || self.indexes.iter().any(|(id, ours)| {
                let theirs = other.indexes.get(id).copied().unwrap_or_default();
                exceeds(ours.entries, theirs.entries) || exceeds(ours.keys, theirs.keys)
            })
    }
}

impl IndexCounts {
    /// Several shards may count one key. This finds how many equally common keys would be counted as often,
    /// if their entries fell on the shards at random.
    fn sum(shards: &[Self]) -> Self {
        let entries: u64 = shards.iter().map(|shard| shard.entries).sum();
        let counted: u64 = shards.iter().map(|shard| shard.keys).sum();
        let (mut least, mut most) = (shards.iter().map(|shard| shard.keys).max().unwrap_or(0), counted);
        let count = shards.len() as f64;
        while least < most {
            let keys = least.midpoint(most);
            let misses_a_shard = (1.0 - 1.0 / count).powf(entries as f64 / keys as f64);
            if (count * keys as f64 * (1.0 - misses_a_shard)).round() < counted as f64 {
                least = keys + 1;
            } else {
                most = keys;
            }
        }
        Self { entries, keys: if counted == entries { entries } else { least } }
    }
}
