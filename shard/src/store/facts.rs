//! A store taken apart by slots: what one shard hands to another, and then forgets.
//!
//! Facts come in an order in which a store can take them in over an older copy: first what has ended, which removes
//! it from the present, and then what is live.

use std::sync::Arc;

use yoredb_common::{
    Commit, Direction, Gid, Link, Move, Name, Object, Period, Set, Spell, Timestamp, stored_by_tag,
};

use super::release::keep;
use super::{Entry, Family, Revision, Store, Vertex};

pub(crate) struct Fact(Kind);
yoredb_common::stored_as!(Fact { 0 });

enum Kind {
    EndedSpell {
        set: Set,
        spell: Spell,
    },
    EndedVersion {
        object: Object,
        end: Timestamp,
        revision: Revision,
    },
    Vertex {
        id: Gid,
        vertex: Vertex,
    },
    Edge {
        link: Link,
        born: Timestamp,
        revision: Option<Revision>,
    },
    Mirror {
        link: Link,
        born: Timestamp,
        hull: Option<Period>,
    },
    /// Under a label or an index key.
    Entry {
        set: Set,
        member: Gid,
        entry: Entry,
    },
    Returned {
        object: Object,
    },
    // The rest belong to no slot, and are added to the receiver's own.
    Loss {
        family: Family,
        time: Timestamp,
    },
    Timed {
        kind: Name,
    },
    Erased {
        id: Gid,
    },
    Times {
        first_commit: Option<Timestamp>,
        last_erasure: Timestamp,
    },
    Commit {
        commit: Arc<Commit>,
    },
}
stored_by_tag!(Kind, "fact" {
    0 => EndedSpell { set, spell },
    1 => EndedVersion { object, end, revision },
    2 => Vertex { id, vertex },
    3 => Edge { link, born, revision },
    4 => Mirror { link, born, hull },
    5 => Entry { set, member, entry },
    6 => Returned { object },
    7 => Loss { family, time },
    8 => Timed { kind },
    9 => Erased { id },
    10 => Times { first_commit, last_erasure },
    11 => Commit { commit },
});

impl Store {
    /// Gives the facts of the slots that `order` takes. Those of the present that are as they were at `since` may
    /// be left out.
    pub(crate) fn facts(&self, order: Move, since: Option<Timestamp>, mut give: impl FnMut(Fact)) {
        let mut give = |kind| give(Fact(kind));
        for ((set, _), spell) in self.ended_spells.iter() {
            if order.takes(set.slot_of(spell.member)) {
                give(Kind::EndedSpell { set: set.clone(), spell: spell.clone() });
            }
        }
        for (&(object, end), revision) in self.ended_versions.iter() {
            if order.takes(object.id().slot()) {
                give(Kind::EndedVersion { object, end, revision: revision.clone() });
            }
        }
        self.live_facts(order, since, &mut give);
        let returned = self.returned.keys().filter(|object| order.takes(object.id().slot()));
        returned.for_each(|object| give(Kind::Returned { object: *object }));
        self.losses
            .iter()
            .for_each(|(family, time)| give(Kind::Loss { family: family.clone(), time: *time }));
        self.timed_kinds.keys().for_each(|kind| give(Kind::Timed { kind: kind.clone() }));
        if Some(self.last_erasure) > since {
            self.erased.keys().for_each(|id| give(Kind::Erased { id: *id }));
        }
        give(Kind::Times { first_commit: self.first_commit, last_erasure: self.last_erasure });
    }

    /// The commit log in memory, for the shard that inherits it. A store must take these in only once.
    pub(crate) fn log_facts(&self, give: impl FnMut(Fact)) {
        self.commits.values().map(|commit| Fact(Kind::Commit { commit: commit.clone() })).for_each(give);
    }

    fn live_facts(&self, order: Move, since: Option<Timestamp>, give: &mut impl FnMut(Kind)) {
        let (ids, is_new) = (*order.first.ids().start()..=*order.last.ids().end(), |time| Some(time) > since);
        for (&id, vertex) in self.vertices.range(ids.clone()) {
            if [vertex.current.since, vertex.lost_outgoing, vertex.lost_incoming].into_iter().any(is_new) {
                give(Kind::Vertex { id, vertex: vertex.clone() });
            }
        }
        for slot in order.slots() {
            for (start, edge) in
                self.edges.in_slot(slot).filter(|(_, it)| is_new(Revision::of_edge(it).since))
            {
                let link = Link { id: edge.id, kind: edge.kind.clone(), start, end: edge.far };
                give(Kind::Edge { link, born: edge.born, revision: edge.extra.cloned() });
            }
            // A hull does not say when it last grew.
            for (end, edge) in
                self.mirrors.in_slot(slot).filter(|(_, it)| is_new(it.born) || it.extra.is_some())
            {
                let link = Link { id: edge.id, kind: edge.kind.clone(), start: edge.far, end };
                give(Kind::Mirror { link, born: edge.born, hull: edge.extra.copied() });
            }
        }
        for (label, members) in self.labels.iter() {
            for (&member, &since) in members.range(ids.clone()).filter(|(_, since)| is_new(**since)) {
                give(Kind::Entry {
                    set: Set::Label(label.clone()),
                    member,
                    entry: Entry { since, neighbour: None },
                });
            }
        }
        for (set, member, entry) in self.entries.iter().filter(|(.., entry)| is_new(entry.since)) {
            if order.takes(set.slot_of(member)) {
                give(Kind::Entry { set, member, entry: entry.clone() });
            }
        }
    }

    pub(crate) fn take_in(&mut self, Fact(fact): Fact) {
        match fact {
            Kind::EndedSpell { set, spell } => {
                self.unlist(&set, spell.member, spell.neighbour.as_ref().map(|edge| &edge.kind));
                self.ended_spells.insert((set, (spell.tt.to, spell.member)), spell);
            }
            Kind::EndedVersion { object, end, revision } => {
                drop(self.ended_versions.insert((object, end), revision))
            }
            Kind::Vertex { id, vertex } => drop(self.vertices.insert(id, vertex)),
            Kind::Edge { link, born, revision } => {
                let before = self.edges.len();
                self.edges.insert(link.start, link.id, (born, &link.kind, link.end), revision);
                if self.edges.len() > before {
                    self.tally.kinds.change(&link.kind, 1);
                }
            }
            Kind::Mirror { link, born, hull } => {
                self.mirrors.insert(link.end, link.id, (born, &link.kind, link.start), hull)
            }
            Kind::Entry { set, member, entry } => self.list(&set, member, entry),
            Kind::Returned { object } => drop(self.returned.insert(object, ())),
            Kind::Loss { family, time } => {
                let latest = self.losses.get(&family).map_or(time, |own| time.max(*own));
                self.losses.insert(family, latest);
            }
            Kind::Timed { kind } => drop(self.timed_kinds.insert(kind, ())),
            Kind::Erased { id } => drop(self.erased.insert(id, ())),
            Kind::Times { first_commit, last_erasure } => {
                first_commit.into_iter().for_each(|time| self.note_commit(time));
                self.last_erasure = self.last_erasure.max(last_erasure);
            }
            Kind::Commit { commit } => self.log(Arc::unwrap_or_clone(commit)),
        }
    }

    /// Forgets the slots that `order` takes, and with its last slots the commit log.
    pub(crate) fn give_up(&mut self, order: Move, with_log: bool) {
        self.clone().live_facts(order, None, &mut |fact| match fact {
            Kind::Vertex { id, .. } => self.unlist(&Set::Vertices, id, None),
            Kind::Edge { link, .. } => {
                self.unlist(&Set::Edges(link.start, Direction::Outgoing), link.id, Some(&link.kind))
            }
            Kind::Mirror { link, .. } => {
                self.unlist(&Set::Edges(link.end, Direction::Incoming), link.id, Some(&link.kind))
            }
            Kind::Entry { set, member, .. } => self.unlist(&set, member, None),
            _ => {}
        });
        self.ended_versions = keep(&self.ended_versions, |(object, _)| !order.takes(object.id().slot()));
        self.ended_spells = keep(&self.ended_spells, |(set, (_, member))| !order.takes(set.slot_of(*member)));
        self.returned = keep(&self.returned, |object| !order.takes(object.id().slot()));
        if with_log {
            self.commits = Default::default();
        }
    }

    /// Takes a member out of the present, and leaves no trace. An edge comes with its type.
    fn unlist(&mut self, set: &Set, member: Gid, kind: Option<&Name>) {
        match (set, kind) {
            (Set::Vertices, _) => drop(self.vertices.remove(&member)),
            (Set::Edges(start, Direction::Outgoing), Some(kind)) => {
                if self.edges.remove(*start, member, kind, Timestamp::MAX).is_some() {
                    self.tally.kinds.change(kind, -1);
                }
            }
            (Set::Edges(end, Direction::Incoming), Some(kind)) => {
                drop(self.mirrors.remove(*end, member, kind, Timestamp::MAX))
            }
            _ => drop(self.remove_entry(set, member)),
        }
    }
}
