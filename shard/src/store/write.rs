//! Applying a commit: what it replaces moves from the present to the recent past.
//!
//! Commits to one key arrive in time order, because its lock is held from before the time is taken until
//! the commit is applied. Commits to different keys may arrive in any order.

use std::sync::Arc;

use yoredb_common::{
    Change, Commit, Direction, Gid, Handle, Link, Object, Operation, Period, Provenance, Set, Spell, State,
    Timestamp,
};
use yoredb_proto::Write;

use super::{Entry, Family, Revision, Store, Vertex};

impl Store {
    pub(crate) fn commit<'a>(
        &mut self,
        time: Timestamp,
        writes: impl Iterator<Item = &'a Write>,
        provenance: Provenance,
    ) {
        let changes = self.change(time, writes);
        if !changes.is_empty() {
            self.log(Commit { time, provenance, changes });
        }
    }

    /// Applies writes, and gives what the commit log would say of them.
    pub(crate) fn change<'a>(
        &mut self,
        time: Timestamp,
        writes: impl Iterator<Item = &'a Write>,
    ) -> Vec<Change> {
        let mut changes = Vec::new();
        for write in writes {
            changes.extend(self.write(time, write));
            match (write, changes.last_mut()) {
                (Write::Erase { changes: erasures, .. }, _) => changes.extend_from_slice(erasures),
                (Write::Return(object), Some(last)) if last.object.id() == object.id() => {
                    last.operation = Operation::Return
                }
                _ => {}
            }
        }
        changes
    }

    /// A shard may have two shares of one commit: its own, and one that it has inherited.
    pub(crate) fn log(&mut self, commit: Commit) {
        self.note_commit(commit.time);
        match self.commits.get_mut(&commit.time) {
            Some(other) => Arc::make_mut(other).join(commit),
            None => drop(self.commits.insert(commit.time, Arc::new(commit))),
        }
    }

    pub(crate) fn note_commit(&mut self, time: Timestamp) {
        self.first_commit = Some(self.first_commit.map_or(time, |first| first.min(time)));
    }

    /// Forgets the entries of indexes that have been dropped.
    pub(crate) fn drop_entries(&mut self, is_dropped: impl Fn(&Set) -> bool) {
        for (set, member, _) in self.entries.clone().iter().filter(|(set, ..)| is_dropped(set)) {
            self.remove_entry(&set, member);
        }
    }

    /// Lists a member under a label or an index key, unless it is there.
    pub(super) fn list(&mut self, set: &Set, member: Gid, entry: Entry) {
        if let Set::Label(label) = set {
            match self.labels.get_mut(label) {
                Some(members) if members.contains_key(&member) => {}
                Some(members) => drop(members.insert(member, entry.since)),
                None => {
                    drop(self.labels.insert(label.clone(), [(member, entry.since)].into_iter().collect()))
                }
            }
        } else if !self.entries.contains(set, member) {
            self.count_entry(set, 1);
            self.entries.insert(set, member, entry);
        }
    }

    pub(super) fn remove_entry(&mut self, set: &Set, member: Gid) -> Option<Entry> {
        let Set::Label(label) = set else {
            return self.entries.remove(set, member).inspect(|_| self.count_entry(set, -1));
        };
        let members = self.labels.get_mut(label)?;
        let since = members.remove(&member)?;
        if members.is_empty() {
            self.labels.remove(label);
        }
        Some(Entry { since, neighbour: None })
    }

    fn write(&mut self, time: Timestamp, write: &Write) -> Option<Change> {
        match write {
            Write::Vertex { id, state } => {
                let operation = self.write_vertex(time, *id, state.as_ref())?;
                return Some(Change { object: Handle::Vertex(*id), operation });
            }
            Write::Edge { link, state } => {
                let operation = self.write_edge(time, link, state.as_ref())?;
                return Some(Change { object: Handle::Edge(link.clone()), operation });
            }
            Write::Mirror { link, present: true } => {
                self.mirrors.insert(link.end, link.id, (time, &link.kind, link.start), None);
            }
            Write::Mirror { link, present: false } => {
                let (spell, _) = self.mirrors.remove(link.end, link.id, &link.kind, time)?;
                self.end_spell(Set::Edges(link.end, Direction::Incoming), spell);
            }
            Write::Entry { set, member, neighbour, present: true } => {
                self.list(set, *member, Entry { since: time, neighbour: neighbour.clone() });
            }
            Write::Entry { set, member, present: false, .. } => {
                let entry = self.remove_entry(set, *member)?;
                self.end_spell(set.clone(), entry.spell(*member, time));
            }
            Write::Validity { link, hull } => {
                self.timed_kinds.insert(link.kind.clone(), ());
                self.mirrors.change(link.end, link.id, &link.kind, |mirror| {
                    let known = if mirror.born == time { Some(hull) } else { mirror.extra };
                    known.map(|known| known.hull(*hull))
                });
            }
            Write::Return(object) => {
                self.returned.insert(*object, ());
                if let Some(vertex) = self.vertices.get_mut(&object.id()) {
                    (vertex.lost_outgoing, vertex.lost_incoming) = (time, time);
                }
            }
            Write::Erase { ids, .. } => {
                self.erased.extend(ids.iter().map(|id| (*id, ())));
                self.last_erasure = self.last_erasure.max(time);
            }
            Write::Spell { member, .. } if self.erased.contains_key(member) => {}
            Write::Spell { set, member, neighbour, from } => {
                let entry = Entry { since: *from, neighbour: neighbour.clone() };
                self.end_spell(set.clone(), entry.spell(*member, time));
            }
        }
        None
    }

    fn write_vertex(&mut self, time: Timestamp, id: Gid, state: Option<&State>) -> Option<Operation> {
        let key = (Object::Vertex(id), time);
        let Some(state) = state else {
            let vertex = self.vertices.remove(&id)?;
            self.ended_versions.insert(key, vertex.current);
            self.end_spell(
                Set::Vertices,
                Spell { member: id, tt: Period::new(vertex.born, time), neighbour: None },
            );
            return Some(Operation::Delete);
        };
        if let Some(vertex) = self.vertices.get_mut(&id) {
            self.ended_versions.insert(key, vertex.current.advance(time, state));
            return Some(Operation::Update);
        }
        let (current, never) = (Revision::first(time, state), Timestamp::MIN);
        self.vertices.insert(id, Vertex { born: time, current, lost_outgoing: never, lost_incoming: never });
        Some(Operation::Create)
    }

    fn write_edge(&mut self, time: Timestamp, link: &Link, state: Option<&State>) -> Option<Operation> {
        let (Link { id, kind, start, end }, key) = (link, (Object::from(link), time));
        let Some(state) = state else {
            let (spell, kept) = self.edges.remove(*start, *id, kind, time)?;
            self.tally.kinds.change(kind, -1);
            self.ended_versions
                .insert(key, kept.unwrap_or_else(|| Revision::first(spell.tt.from, State::bare())));
            self.end_spell(Set::Edges(*start, Direction::Outgoing), spell);
            return Some(Operation::Delete);
        };
        if !state.is_timeless() {
            self.timed_kinds.insert(kind.clone(), ());
        }
        let is_update = self.edges.change(*start, *id, kind, |edge| {
            let mut current = Revision::of_edge(&edge).owned();
            self.ended_versions.insert(key, current.advance(time, state));
            Some(current)
        });
        if is_update {
            return Some(Operation::Update);
        }
        let kept = (state != State::bare()).then(|| Revision::first(time, state));
        self.edges.insert(*start, *id, (time, kind, *end), kept);
        self.tally.kinds.change(kind, 1);
        Some(Operation::Create)
    }

    fn end_spell(&mut self, set: Set, spell: Spell) {
        let last_loss = match Family::of(&set) {
            Ok(family) if self.losses.contains_key(&family) => self.losses.get_mut(&family),
            Ok(family) => self.losses.insert(family, spell.tt.to).and(None),
            Err((vertex, side)) => self.vertices.get_mut(&vertex).map(|vertex| match side {
                Direction::Outgoing => &mut vertex.lost_outgoing,
                Direction::Incoming => &mut vertex.lost_incoming,
            }),
        };
        if let Some(last_loss) = last_loss {
            *last_loss = spell.tt.to.max(*last_loss);
        }
        self.ended_spells.insert((set, (spell.tt.to, spell.member)), spell);
    }
}

impl Revision {
    fn first(since: Timestamp, state: &State) -> Self {
        Self { since, ordinal: 0, state: state.clone() }
    }

    /// Becomes the next revision, and returns the one that has ended.
    fn advance(&mut self, since: Timestamp, state: &State) -> Self {
        std::mem::replace(self, Self { since, ordinal: self.ordinal + 1, state: state.clone() })
    }
}
