//! A transaction's uncommitted writes, and the writes to shards that they come to.
//!
//! An object has one draft however often it is written, so a commit makes at most one version of it, and
//! none if it ends up as it began.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use yoredb_common::{Direction, Gid, Handle, Link, Object, Period, Schema, Set, State, Timestamp, Version};
use yoredb_proto::Write;

/// Roughly what a draft takes beside its state, with its memberships and the writes that it comes to.
const DRAFT_BYTES: usize = 512;

#[derive(Default)]
pub(super) struct Drafts {
    objects: BTreeMap<Gid, Draft>,
    /// The sets that the drafted objects are in now, so that reads find them without a search.
    members: BTreeSet<(Set, Gid)>,
    /// What the running statement has written: vertices, and the edges that may have a unique key.
    unchecked: BTreeSet<Gid>,
    /// The objects that had been deleted before the transaction, and that it has brought back.
    returned: BTreeSet<Gid>,
    /// The size of the states that are drafted.
    state_bytes: usize,
}

pub(super) struct Draft {
    /// `None` for a vertex.
    pub(super) link: Option<Link>,
    /// The committed version; `None` if the transaction created the object.
    pub(super) before: Option<Version>,
    /// `None` if the transaction has deleted it.
    pub(super) after: Option<State>,
}

impl Draft {
    /// The version that the transaction sees.
    pub(super) fn version(&self) -> Option<Version> {
        if !self.is_change() {
            return self.before.clone();
        }
        self.after.clone().map(|state| Version { tt: Period::since(Timestamp::PENDING), state })
    }

    fn state_before(&self) -> Option<&State> {
        self.before.as_ref().map(|version| &version.state)
    }

    fn is_change(&self) -> bool {
        self.state_before() != self.after.as_ref()
    }

    fn sets(&self, schema: &Schema) -> Vec<Set> {
        match (&self.after, &self.link) {
            (None, _) => Vec::new(),
            (Some(_), Some(link)) => {
                let sides =
                    [Set::Edges(link.start, Direction::Outgoing), Set::Edges(link.end, Direction::Incoming)];
                sides.into_iter().chain(schema.sets_of(Some(link), self.after.as_ref())).collect()
            }
            (state, None) => {
                schema.sets_of(None, state.as_ref()).into_iter().chain([Set::Vertices]).collect()
            }
        }
    }
}

impl Drafts {
    pub(super) fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }

    pub(super) fn size_bytes(&self) -> usize {
        self.objects.len() * DRAFT_BYTES + self.state_bytes
    }

    pub(super) fn get(&self, id: Gid) -> Option<&Draft> {
        self.objects.get(&id)
    }

    /// Records `draft`. If the object has one already, only `after` is news.
    pub(super) fn put(&mut self, schema: &Schema, id: Gid, draft: Draft) {
        // An ordinary write does not bring a deleted object back.
        if self.objects.get(&id).is_none_or(|earlier| earlier.after.is_some()) {
            self.replace(schema, id, draft);
        }
    }

    /// Gives a state to an object that has been deleted, by this transaction or before it.
    pub(super) fn bring_back(&mut self, schema: &Schema, object: Handle, state: State) {
        self.replace(
            schema,
            object.id(),
            Draft { link: object.link().cloned(), before: None, after: Some(state) },
        );
        self.returned.insert(object.id());
    }

    pub(super) fn handles(&self) -> impl Iterator<Item = Handle> {
        self.objects.iter().map(|(id, draft)| draft.link.clone().map_or(Handle::Vertex(*id), Handle::Edge))
    }

    fn replace(&mut self, schema: &Schema, id: Gid, mut draft: Draft) {
        if let Some(earlier) = self.objects.remove(&id) {
            for set in earlier.sets(schema) {
                self.members.remove(&(set, id));
            }
            self.state_bytes -= earlier.after.as_ref().map_or(0, State::size_bytes);
            draft = Draft { after: draft.after, ..earlier };
        }
        if let Some(before) = &draft.before {
            draft.after = draft.after.map(|after| after.following(before));
        }
        self.members.extend(draft.sets(schema).into_iter().map(|set| (set, id)));
        if draft.link.as_ref().is_none_or(|link| schema.listing(Some(&link.kind)).any(|index| index.unique)) {
            self.unchecked.insert(id);
        }
        self.state_bytes += draft.after.as_ref().map_or(0, State::size_bytes);
        self.objects.insert(id, draft);
    }

    /// The drafted members of `set` with ids in `range`.
    pub(super) fn members(
        &self,
        set: &Set,
        range: RangeInclusive<Gid>,
    ) -> impl Iterator<Item = (Gid, &Draft)> {
        self.members.range(set.bounds(range)).map(|(_, id)| (*id, &self.objects[id]))
    }

    /// For each object written since the last call, the sets to look at: a vertex's edges if one may
    /// outlast it, and the unique keys that an object may not be alone in.
    pub(super) fn take_claims(&mut self, schema: &Schema) -> Vec<(Gid, Set)> {
        let mut claims = Vec::new();
        for id in std::mem::take(&mut self.unchecked) {
            let draft = &self.objects[&id];
            if draft.link.is_none() {
                let sides = [Direction::Outgoing, Direction::Incoming].map(|side| Set::Edges(id, side));
                claims.extend(
                    sides.into_iter().filter(|edges| self.may_strand(draft, edges)).map(|edges| (id, edges)),
                );
            }
            let held = schema.sets_of(draft.link.as_ref(), draft.state_before());
            // A key that it held at the start may have been given away by an earlier statement.
            let is_in_doubt = |set: &Set| {
                !held.contains(set) || self.members(set, Gid::MIN..=Gid::MAX).any(|(other, _)| other != id)
            };
            let keys = schema.sets_of(draft.link.as_ref(), draft.after.as_ref()).into_iter();
            claims.extend(
                keys.filter(|set| matches!(set, Set::Unique(..)) && is_in_doubt(set)).map(|set| (id, set)),
            );
        }
        claims
    }

    /// Whether one of a vertex's `edges` may be valid when the vertex is not.
    fn may_strand(&self, vertex: &Draft, edges: &Set) -> bool {
        let Some(after) = &vertex.after else { return true };
        if after.is_timeless() {
            return false;
        }
        let drafted = self.members(edges, Gid::MIN..=Gid::MAX).filter_map(|(_, edge)| edge.after.as_ref());
        let coverage = after.coverage();
        vertex.state_before().into_iter().chain(drafted).any(|state| !coverage.covers(state))
    }

    /// An existing object that it changes: what it is most likely to contend for.
    pub(super) fn first_changed(&self) -> Option<Gid> {
        self.objects.iter().find(|(_, draft)| draft.before.is_some() && draft.is_change()).map(|(id, _)| *id)
    }

    pub(super) fn into_writes(self, schema: &Schema) -> Vec<Write> {
        let mut writes = Vec::new();
        for (id, draft) in self.objects.iter().filter(|(_, draft)| draft.is_change()) {
            let (before, after) = (draft.state_before(), draft.after.as_ref());
            match &draft.link {
                None => vertex_writes(schema, *id, before, after, &mut writes),
                Some(link) => edge_writes(schema, link, before, after, &mut writes),
            }
            if before.is_none() && self.returned.contains(id) {
                writes.push(Write::Return(draft.link.as_ref().map_or(Object::Vertex(*id), Object::from)));
            }
        }
        writes
    }
}

/// Adds the writes that take a vertex, with all its label and index entries, from `before` to `after`.
pub(crate) fn vertex_writes(
    schema: &Schema,
    id: Gid,
    before: Option<&State>,
    after: Option<&State>,
    writes: &mut Vec<Write>,
) {
    writes.push(Write::Vertex { id, state: after.cloned() });
    entry_writes(schema, id, None, [before, after], writes);
}

/// The same for an edge, with both its halves if it begins or ends.
pub(crate) fn edge_writes(
    schema: &Schema,
    link: &Link,
    before: Option<&State>,
    after: Option<&State>,
    writes: &mut Vec<Write>,
) {
    writes.push(Write::Edge { link: link.clone(), state: after.cloned() });
    if before.is_some() != after.is_some() {
        writes.push(Write::Mirror { link: link.clone(), present: after.is_some() });
    }
    // The mirror takes an edge to be valid always, until it is told otherwise.
    let is_news = |after: &&State| match before {
        None => !after.is_timeless(),
        Some(before) if before.is_timeless() => !after.is_timeless(),
        Some(before) => before.hull().hull(after.hull()) != before.hull(),
    };
    writes.extend(
        after.filter(is_news).map(|after| Write::Validity { link: link.clone(), hull: after.hull() }),
    );
    entry_writes(schema, link.id, Some(link), [before, after], writes);
}

fn entry_writes(
    schema: &Schema,
    id: Gid,
    link: Option<&Link>,
    before_and_after: [Option<&State>; 2],
    writes: &mut Vec<Write>,
) {
    let [old, new] = before_and_after.map(|state| schema.sets_of(link, state));
    writes.extend(old.difference(&new).map(|set| Write::entry(set.clone(), id, link, false)));
    writes.extend(new.difference(&old).map(|set| Write::entry(set.clone(), id, link, true)));
}
