//! Whether the index entries of the present have the keys that their objects have.

use yoredb_common::{Gid, Link, Name, Schema, Set, Slot, State};

use super::{Revision, Store};

impl Store {
    pub(crate) fn label_names(&self) -> impl Iterator<Item = &Name> {
        self.labels.keys()
    }

    /// Reports each entry of `schema` whose object is here and lacks its key, and each that an object lacks in a
    /// slot that `is_own`, with `true` for the first kind.
    pub(crate) fn compare_keys(
        &self,
        schema: &Schema,
        is_own: impl Fn(Slot) -> bool,
        mut report: impl FnMut(&Set, Gid, bool),
    ) {
        let mut expect = |id: Gid, link: Option<&Link>, state: &State| {
            for set in schema.sets_of(link, Some(state)) {
                if set.index().is_some() && is_own(set.slot_of(id)) && !self.entries.contains(&set, id) {
                    report(&set, id, false);
                }
            }
        };
        self.vertices.iter().for_each(|(id, vertex)| expect(*id, None, &vertex.current.state));
        for (start, edge) in Slot::all().flat_map(|slot| self.edges.in_slot(slot)) {
            let link = Link { id: edge.id, kind: edge.kind.clone(), start, end: edge.far };
            expect(edge.id, Some(&link), Revision::of_edge(&edge).state);
        }
        for (set, member, entry) in self.entries.iter() {
            let Some(index) = schema.indexes.iter().find(|index| Some(index.id) == set.index()) else {
                continue;
            };
            let Some((_, current)) = self.live(set.object(member, entry.neighbour.as_deref())) else {
                continue;
            };
            if !current
                .state
                .slices()
                .iter()
                .filter_map(|it| index.key_of(it))
                .any(|key| index.set(key) == set)
            {
                report(&set, member, true);
            }
        }
    }
}
