//! Handing the recent past to the history tier, and letting go of it afterwards.

use foldhash::HashSet;
use yoredb_common::{AnchorInterval, Commit, Handle, Object, ShardId, State, Timestamp};
use yoredb_history::{Batch, Run};

use super::{Revision, Store, Vertex};
use crate::tree::Tree;

/// How many versions take enough memory to be worth giving back.
const LARGE_BACKLOG: usize = 20_000;

impl Store {
    /// Whether anything waits to be migrated.
    pub(crate) fn has_backlog(&self) -> bool {
        !(self.commits.is_empty() && self.ended_spells.is_empty())
    }

    pub(crate) fn versions_ended_by(&self, through: Timestamp) -> u64 {
        self.ended_versions.keys().filter(|(_, end)| *end <= through).count() as u64
    }

    /// All that ended at or before `through`. Once that time is closed, the batch is the same whenever and
    /// on whichever replica it is made.
    pub(crate) fn batch(&self, shard: ShardId, through: Timestamp, anchors: AnchorInterval) -> Batch {
        let mut runs: Vec<Run> = Vec::new();
        for ((object, end), revision) in self.ended_versions.iter().filter(|((_, end), _)| *end <= through) {
            match runs.last_mut() {
                Some(run) if run.object == *object && run.end() == revision.since => {
                    run.versions.push(revision.view().until(*end))
                }
                _ => runs.push(Run {
                    object: *object,
                    first_ordinal: revision.ordinal,
                    versions: vec![revision.view().until(*end)],
                    next: None,
                }),
            }
        }
        for run in &mut runs {
            run.next = self.state_from(run.object, run.end());
        }
        let spells = self.ended_spells.iter().filter(|(_, spell)| spell.tt.to <= through);
        Batch {
            shard,
            previous: self.released,
            through,
            anchors,
            runs,
            spells: spells.map(|((set, ..), spell)| (set.clone(), spell.clone())).collect(),
            commits: self.commits.range(..=through).map(|(_, commit)| Commit::clone(commit)).collect(),
        }
    }

    /// Drops what [`Self::batch`] gave for `through`.
    pub(crate) fn release(&mut self, through: Timestamp) {
        if self.ended_versions.len() > LARGE_BACKLOG {
            self.reallocate_changed();
        }
        // Little stays, so building anew is cheaper than removing.
        self.ended_versions = keep(&self.ended_versions, |(_, end)| *end > through);
        self.ended_spells = keep(&self.ended_spells, |(_, (end, _))| *end > through);
        self.commits = keep(&self.commits, |time| *time > through);
        self.returned = keep(&self.returned, |object| self.revision_after(*object, through).is_some());
        self.released = through;
    }

    /// Moves the states that were written since the last release together. They lie scattered among the
    /// versions that are about to be freed, where each would keep a page of memory from going back.
    fn reallocate_changed(&mut self) {
        let changes = self.commits.values().flat_map(|commit| &commit.changes);
        for object in changes.map(|change| &change.object).collect::<HashSet<&Handle>>() {
            match object {
                Handle::Vertex(id) => {
                    if let Some(Vertex { current, .. }) = self.vertices.get_mut(id) {
                        current.state = current.state.reallocated();
                    }
                }
                Handle::Edge(link) => {
                    let moved = |kept: &Revision| Revision { state: kept.state.reallocated(), ..*kept };
                    self.edges.change(link.start, link.id, &link.kind, |edge| edge.extra.map(moved));
                }
            }
        }
    }

    /// The state of the version of `object` that began at `time`, unless it was deleted then.
    fn state_from(&self, object: Object, time: Timestamp) -> Option<State> {
        self.revision_after(object, time).filter(|next| next.since == time).map(|next| next.state.clone())
    }

    /// The first version of `object` that had not ended at `time`.
    fn revision_after(&self, object: Object, time: Timestamp) -> Option<Revision<&State>> {
        let ended = self.ended_versions.range((object, time.next())..=(object, Timestamp::MAX)).next();
        ended.map(|(_, revision)| revision.view()).or_else(|| self.live(object).map(|(_, current)| current))
    }
}

pub(super) fn keep<K: Ord + Clone, V: Clone>(map: &Tree<K, V>, stays: impl Fn(&K) -> bool) -> Tree<K, V> {
    map.iter().filter(|(key, _)| stays(key)).map(|(key, value)| (key.clone(), value.clone())).collect()
}
