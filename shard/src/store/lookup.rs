//! What memory knows of an object or a set during a window, and what only the history tier can add.

use std::ops::Bound::{Excluded, Included};

use yoredb_common::{Direction, Gid, Object, Period, Set, Spell, Timestamp, Version};
use yoredb_history::{SpellProbe, VersionProbe};
use yoredb_proto::Span;

use super::{Family, Revision, Store};

impl Store {
    /// Gives `found` the versions in memory that overlap `window`, oldest first, and returns the probe
    /// for older ones if the tier may have any.
    pub(crate) fn versions(
        &self,
        object: Object,
        window: Period,
        mut found: impl FnMut(Version),
    ) -> Option<VersionProbe> {
        let live = self.live(object);
        match live {
            Some((born, _)) if born >= window.to => return None,
            Some((_, current)) if current.since <= window.from => {
                found(current.until(Timestamp::MAX));
                return None;
            }
            _ => {}
        }
        let ended = self.ended_versions.range((object, window.from.next())..=(object, Timestamp::MAX));
        let mut versions = ended
            .map(|((_, end), revision)| (revision, *end))
            .chain(live.map(|(_, current)| (current, Timestamp::MAX)))
            .peekable();
        let earliest = versions.peek().copied();
        versions
            .take_while(|(revision, _)| revision.since < window.to)
            .for_each(|(revision, end)| found(revision.until(end)));

        // Nothing in memory ends before `released`, so for such a window the earliest is the oldest.
        let is_whole =
            earliest.is_some_and(|(revision, _)| revision.since <= window.from || revision.ordinal == 0);
        (window.from < self.released && !is_whole).then(|| VersionProbe {
            object,
            window,
            through: self.released,
            oldest_in_memory: earliest.map(|(revision, end)| revision.until(end)),
        })
    }

    /// The spells in memory that overlap `window` and whose members follow `span.after`: the first
    /// `span.limit` that go on, and all that have ended. Also the probe for older ones, if the tier may
    /// have any.
    pub(crate) fn spells(&self, set: &Set, window: Period, span: Span) -> (Vec<Spell>, Option<SpellProbe>) {
        let mut spells = self.live_spells(set, window, span);
        let holds_the_key =
            matches!(set, Set::Unique(..)) && spells.iter().any(|spell| spell.tt.from <= window.from);
        if holds_the_key {
            return (spells, None);
        }
        let last_loss = self.last_loss(set);
        if last_loss <= window.from {
            return (spells, None);
        }
        let ended = (set.clone(), window.from.next(), Gid::MIN)..=(set.clone(), Timestamp::MAX, Gid::MAX);
        let ended = self.ended_spells.range(ended).map(|(_, spell)| spell);
        spells.extend(
            ended.filter(|spell| spell.tt.from < window.to && Some(spell.member) > span.after).cloned(),
        );

        let through = last_loss.min(self.released);
        (spells, (window.from < through).then(|| SpellProbe { set: set.clone(), window, through }))
    }

    /// A live object's time of birth and its current revision.
    pub(super) fn live(&self, object: Object) -> Option<(Timestamp, &Revision)> {
        match object {
            Object::Vertex(id) => self.vertices.get(&id).map(|vertex| (vertex.born, &vertex.current)),
            Object::Edge { start, id } => {
                self.edges.get(&(start, id)).map(|edge| (edge.adjacency.born, &edge.current))
            }
        }
    }

    fn live_spells(&self, set: &Set, window: Period, span: Span) -> Vec<Spell> {
        let listed = |member, since| Spell { member, tt: Period::since(since), neighbour: None };
        let start = span.after.map_or(Included(Gid::MIN), Excluded);
        let under = |vertex: Gid| (start.map(|edge| (vertex, edge)), Included((vertex, Gid::MAX)));
        match set {
            Set::Vertices => {
                let vertices = self.vertices.range((start, Included(Gid::MAX)));
                begun(vertices.map(|(id, vertex)| listed(*id, vertex.born)), window, span)
            }
            Set::Edges(vertex, Direction::Outgoing) => {
                let edges = self.edges.range(under(*vertex));
                begun(edges.map(|((_, id), edge)| edge.adjacency.spell(*id, Timestamp::MAX)), window, span)
            }
            Set::Edges(vertex, Direction::Incoming) => {
                let mirrors = self.mirrors.range(under(*vertex));
                begun(mirrors.map(|((_, id), mirror)| mirror.spell(*id, Timestamp::MAX)), window, span)
            }
            Set::Label(_) | Set::Indexed(..) | Set::Unique(..) => {
                let entries = self
                    .entries
                    .range((start.map(|id| (set.clone(), id)), Included((set.clone(), Gid::MAX))));
                begun(entries.map(|((_, id), since)| listed(*id, *since)), window, span)
            }
        }
    }

    /// A time after which `set` has lost no member.
    fn last_loss(&self, set: &Set) -> Timestamp {
        match Family::of(set) {
            Ok(family) => self.losses.get(&family).copied().unwrap_or(Timestamp::MIN),
            Err((vertex, side)) => {
                self.vertices.get(&vertex).map_or(Timestamp::MAX, |vertex| vertex.last_loss(side))
            }
        }
    }
}

fn begun(spells: impl Iterator<Item = Spell>, window: Period, span: Span) -> Vec<Spell> {
    spells.filter(|spell| spell.tt.from < window.to).take(span.limit).collect()
}
