//! What memory knows of an object or a set during a window, and what only the history tier can add.

use yoredb_common::{
    Direction, Gid, Link, Name, Object, Period, Result, Set, Slot, Spell, State, Timestamp, Version,
};
use yoredb_history::{SpellProbe, VersionProbe};
use yoredb_proto::Span;

use super::{Family, Revision, Store};

/// Which of a set's spells a read wants, among those that overlap its window.
#[derive(Clone, Copy)]
pub(crate) struct Selection<'a> {
    /// The edge types to keep. Empty keeps all.
    pub(crate) kinds: &'a [Name],
    pub(crate) span: Span,
    /// Whether a spell comes with its member's version, where that takes no further look.
    pub(crate) with_versions: bool,
    /// More than this are of no use, so any may then be left out.
    pub(crate) max_spells: usize,
    /// Edges that are not valid in this period may be left out.
    pub(crate) valid: Period,
    /// Whether spells that began before their probe's window are left out.
    pub(crate) begun_within: bool,
}

impl Selection<'_> {
    pub(crate) const ALL: Self = Self {
        kinds: &[],
        span: Span::WHOLE,
        with_versions: false,
        max_spells: usize::MAX,
        valid: Period::ALWAYS,
        begun_within: false,
    };

    pub(crate) fn admits_start(&self, start: Timestamp, window: Period) -> bool {
        !self.begun_within || start >= window.from
    }

    pub(crate) fn admits(&self, spell: &Spell) -> bool {
        let is_of_a_kind = || spell.neighbour.as_ref().is_some_and(|edge| self.kinds.contains(&edge.kind));
        Some(spell.member) > self.span.after && (self.kinds.is_empty() || is_of_a_kind())
    }
}

impl Store {
    /// Gives `found` the versions in memory that overlap `window`, oldest first, and returns the probe
    /// for older ones if the tier may have any.
    pub(crate) fn versions(
        &self,
        object: Object,
        window: Period,
        mut found: impl FnMut(Version),
    ) -> Option<VersionProbe> {
        let (live, has_returned) = (self.live(object), || self.returned.contains_key(&object));
        match live {
            None if self.erased.contains_key(&object.id()) => return None,
            Some((born, _)) if born >= window.to && !has_returned() => return None,
            Some((_, current)) if current.since <= window.from => {
                found(current.until(Timestamp::MAX));
                return None;
            }
            _ => {}
        }
        let ended = self.ended_versions.range((object, window.from.next())..=(object, Timestamp::MAX));
        let mut versions = ended
            .map(|((_, end), revision)| (revision.view(), *end))
            .chain(live.map(|(_, current)| (current, Timestamp::MAX)))
            .peekable();
        let earliest = versions.peek().copied();
        versions
            .take_while(|(revision, _)| revision.since < window.to)
            .for_each(|(revision, end)| found(revision.until(end)));

        // Nothing in memory ends before `released`, so for such a window the earliest is the oldest.
        let is_whole = earliest.is_some_and(|(revision, _)| {
            revision.since <= window.from || (revision.ordinal == 0 && !has_returned())
        });
        (window.from < self.released && !is_whole).then(|| VersionProbe {
            object,
            window,
            through: self.released,
            oldest_in_memory: earliest.map(|(revision, end)| revision.until(end)),
            is_continued: earliest.is_some_and(|(revision, _)| revision.ordinal > 0),
        })
    }

    /// Gives `found` the selected spells in memory that overlap `window`: at least the first `span.limit` that
    /// go on, and all that have ended. One may come with the only version that its member has in the window.
    /// Returns the probe for older spells, if the tier may have any.
    pub(crate) fn spells(
        &self,
        set: &Set,
        window: Period,
        selection: Selection<'_>,
        mut found: impl FnMut(Spell, Option<Version>),
    ) -> Option<SpellProbe> {
        let mut holds_the_key = false;
        self.live_spells(set, window, selection, |spell, current| {
            holds_the_key |= matches!(set, Set::Unique(..)) && spell.tt.from <= window.from;
            let is_wanted = |current: &Revision<&State>| {
                selection.with_versions && current.since <= window.from.max(spell.tt.from)
            };
            let version = current.filter(is_wanted).map(|current| current.until(Timestamp::MAX));
            found(spell, version);
        });
        if holds_the_key {
            None
        } else {
            self.ended_spells(set, window, selection, |spell| found(spell.clone(), None))
        }
    }

    /// The part of [`Self::spells`] that concerns those that have ended.
    pub(super) fn ended_spells(
        &self,
        set: &Set,
        window: Period,
        selection: Selection<'_>,
        found: impl FnMut(&Spell),
    ) -> Option<SpellProbe> {
        let last_loss = self.last_loss(set);
        if last_loss <= window.from {
            return None;
        }
        let from = if let Set::Range(_) = set { Timestamp::MIN } else { window.from.next() };
        let ended = self.ended_spells.range(set.bounds((from, Gid::MIN)..=(Timestamp::MAX, Gid::MAX)));
        let wanted = ended
            .map(|(_, spell)| spell)
            .filter(|spell| spell.tt.overlaps(window) && selection.admits_start(spell.tt.from, window))
            .filter(|spell| selection.admits(spell) && !self.erased.contains_key(&spell.member));
        wanted.take(selection.max_spells.saturating_add(1)).for_each(found);

        let through = last_loss.min(self.released);
        (window.from < through).then(|| SpellProbe { set: set.clone(), window, through })
    }

    /// The `wanted` edges that memory knows vertices in `slot` to start, or to have started.
    pub(crate) fn edges_in(&self, slot: Slot, wanted: impl Fn(Gid) -> bool) -> Result<Vec<Link>> {
        let live = self.edges.in_slot(slot).filter(|(_, edge)| wanted(edge.id));
        let mut links: Vec<_> = live
            .map(|(start, edge)| Link { id: edge.id, kind: edge.kind.clone(), start, end: edge.far })
            .collect();
        let side = |serial, side| Set::Edges(Gid::new(slot, serial), side);
        let keys = (side(0, Direction::Outgoing), (Timestamp::MIN, Gid::MIN))
            ..(side(Gid::SERIALS - 1, Direction::Incoming), (Timestamp::MIN, Gid::MIN));
        for ((set, _), spell) in self.ended_spells.range(keys).filter(|(_, spell)| wanted(spell.member)) {
            links.push(set.link(spell.member, spell.neighbour.clone())?);
        }
        Ok(links)
    }

    /// A live object's time of birth and its current revision.
    pub(super) fn live(&self, object: Object) -> Option<(Timestamp, Revision<&State>)> {
        match object {
            Object::Vertex(id) => self.vertices.get(&id).map(|vertex| (vertex.born, vertex.current.view())),
            Object::Edge { start, id } => {
                self.edges.find(start, id).map(|edge| (edge.born, Revision::of_edge(&edge)))
            }
        }
    }

    /// A member comes with its revision where the set's own entry holds that, and so its lock covers both.
    fn live_spells(
        &self,
        set: &Set,
        window: Period,
        selection: Selection<'_>,
        mut found: impl FnMut(Spell, Option<Revision<&State>>),
    ) {
        let Selection { kinds, span, max_spells, valid, .. } = selection;
        let (ids, limit) =
            (span.after.unwrap_or(Gid::MIN)..=span.until, span.limit.min(max_spells.saturating_add(1)));
        let is_wanted = |member: Gid, since: Timestamp| since < window.to && Some(member) > span.after;
        let takes_edge = |id, born| is_wanted(id, born) && selection.admits_start(born, window);
        match set {
            Set::Edges(vertex, Direction::Outgoing) => self.edges.visit(*vertex, kinds, |edge| {
                // A revision speaks only for the time from its own start on.
                let is_invalid = |it: &Revision| {
                    it.since <= window.from.max(edge.born) && it.state.overlapping(valid).is_empty()
                };
                if takes_edge(edge.id, edge.born) && !edge.extra.is_some_and(is_invalid) {
                    found(edge.spell(Timestamp::MAX), Some(Revision::of_edge(&edge)));
                }
            }),
            Set::Edges(vertex, Direction::Incoming) => self.mirrors.visit(*vertex, kinds, |edge| {
                if takes_edge(edge.id, edge.born) && edge.extra.is_none_or(|hull| hull.overlaps(valid)) {
                    found(edge.spell(Timestamp::MAX), None);
                }
            }),
            Set::Label(label) => {
                let members =
                    self.labels.get(label).into_iter().flat_map(|members| members.range(ids.clone()));
                for (id, since) in members.filter(|(id, since)| is_wanted(**id, **since)).take(limit) {
                    found(Spell { member: *id, tt: Period::since(*since), neighbour: None }, None);
                }
            }
            Set::Vertices => {
                let vertices = self.vertices.range(ids).filter(|(id, vertex)| is_wanted(**id, vertex.born));
                for (id, vertex) in vertices.take(limit) {
                    let spell = Spell { member: *id, tt: Period::since(vertex.born), neighbour: None };
                    found(spell, Some(vertex.current.view()));
                }
            }
            Set::Indexed(..) | Set::Unique(..) | Set::Range(_) => {
                let entries = self.entries.members(set, ids);
                for (id, entry) in entries.filter(|(id, entry)| is_wanted(*id, entry.since)).take(limit) {
                    found(entry.spell(id, Timestamp::MAX), None);
                }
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
