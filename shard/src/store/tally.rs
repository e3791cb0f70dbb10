//! Counts of the present, for the planner. They follow from the store, and so are not in its checkpoints.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use yoredb_common::{Gid, IndexCounts, IndexId, Name, Set, Statistics};

use super::Store;
use crate::tree::Tree;

/// How many labels, and how many types, are reported. The rarest are left out.
const MAX_REPORTED_NAMES: usize = 4096;

#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    pub(super) kinds: Counts<Name>,
    entries: Counts<IndexId>,
    keys: Counts<IndexId>,
}

/// None is 0.
#[derive(Clone, Debug)]
pub(super) struct Counts<K: Ord + Clone>(Tree<K, u64>);

impl<K: Ord + Clone> Default for Counts<K> {
    fn default() -> Self {
        Self(Tree::default())
    }
}

impl<K: Ord + Clone> Counts<K> {
    pub(super) fn change(&mut self, key: &K, by: i64) {
        match self.0.get_mut(key) {
            Some(count) if count.saturating_add_signed(by) > 0 => *count = count.saturating_add_signed(by),
            Some(_) => drop(self.0.remove(key)),
            None => self.0.extend(u64::try_from(by).map(|count| (key.clone(), count))),
        }
    }

    /// Of the `keys`, or of all if there are none.
    pub(super) fn sum(&self, keys: &[K]) -> u64 {
        self.0.iter().filter(|(key, _)| keys.is_empty() || keys.contains(key)).map(|(_, count)| count).sum()
    }
}

/// The counts of the commonest names.
fn greatest<'a>(counts: impl Iterator<Item = (&'a Name, u64)>) -> BTreeMap<Name, u64> {
    let mut counts: Vec<_> = counts.collect();
    if counts.len() > MAX_REPORTED_NAMES {
        counts.select_nth_unstable_by_key(MAX_REPORTED_NAMES, |(_, count)| Reverse(*count));
    }
    counts.into_iter().take(MAX_REPORTED_NAMES).map(|(name, count)| (name.clone(), count)).collect()
}

impl Tally {
    /// Counts an entry that comes or goes, and may be the only one of its set.
    fn count_entry(&mut self, set: &Set, by: i64, is_alone: impl FnOnce() -> bool) {
        if let Some(index) = set.index() {
            self.entries.change(&index, by);
            if matches!(set, Set::Unique(..)) || is_alone() {
                self.keys.change(&index, by);
            }
        }
    }
}

impl Store {
    pub(crate) fn statistics(&self) -> Statistics {
        let Tally { kinds, entries, keys } = &self.tally;
        let counts = |(index, entries): (&IndexId, &u64)| {
            (*index, IndexCounts { entries: *entries, keys: keys.0.get(index).copied().unwrap_or(0) })
        };
        Statistics {
            vertices: self.vertex_count(),
            edges: self.edge_count(),
            labels: greatest(self.labels.iter().map(|(label, members)| (label, members.len() as u64))),
            kinds: greatest(kinds.0.iter().map(|(kind, count)| (kind, *count))),
            indexes: entries.0.iter().map(counts).collect(),
        }
    }

    /// Counts an entry of `set` that is about to be added, or has just been removed.
    pub(super) fn count_entry(&mut self, set: &Set, by: i64) {
        let is_alone = || self.entries.members(set, Gid::MIN..=Gid::MAX).next().is_none();
        self.tally.count_entry(set, by, is_alone);
    }

    pub(super) fn recount(&mut self) {
        let (mut tally, mut previous) = (Tally::default(), None);
        self.edges.kinds().for_each(|(kind, count)| tally.kinds.change(kind, count));
        for (set, ..) in self.entries.iter() {
            tally.count_entry(&set, 1, || previous.as_ref() != Some(&set));
            previous = Some(set);
        }
        self.tally = tally;
    }
}
