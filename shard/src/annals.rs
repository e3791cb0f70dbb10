//! The reads that start from no object or set: the commit log, and the edge that has an id.
//!
//! No key stands for either, so both wait for every transaction that may commit by their time.

use std::collections::BTreeSet;

use yoredb_common::{Commit, Gid, Link, Operation, Period, Result, Slot, Timestamp};
use yoredb_proto::Commits;

use crate::locks::Locks;
use crate::read::Reader;
use crate::shard::Shard;

impl Shard {
    /// Of an object that has been erased, only the erasure is left in them.
    pub(crate) async fn read_commits(
        &self,
        reader: &Reader,
        window: Period,
        limit: usize,
    ) -> Result<Commits> {
        let view = self.settled_view(reader, Locks::holders).await?;
        let released = view.store.released();
        let mut older = Vec::new();
        for (writer, times) in view.layout()?.slots.logs_of(self.id).filter(|_| released > Timestamp::MIN) {
            if let Some(window) = times.intersection(window).filter(|window| window.from <= released) {
                let tier = self.machine.archive.tier(&view)?;
                older.extend(tier.commits_by(self.id, writer, window, released, limit).await?);
            }
        }
        let (mut page, mut changes) = (Commits::default(), 0);
        for mut commit in
            Commit::gather(older).into_iter().chain(view.store.commits(window).map(Commit::clone))
        {
            changes += commit.changes.len();
            commit.changes.retain(|change| {
                change.operation == Operation::Erase || !view.store.erased.contains_key(&change.object.id())
            });
            page.commits.push(commit);
            if changes >= limit {
                page.has_more = true;
                break;
            }
        }
        Ok(page)
    }

    pub(crate) async fn locate_edges(&self, reader: &Reader, ids: Vec<Gid>) -> Result<Vec<Link>> {
        let view = self.settled_view(reader, Locks::holders).await?;
        let mut missing: BTreeSet<Gid> =
            ids.into_iter().filter(|id| !view.store.erased.contains_key(id)).collect();
        let (mut links, released) = (Vec::new(), view.store.released());
        for slot in missing.iter().map(|id| id.slot()).collect::<BTreeSet<Slot>>() {
            let is_wanted = |id: Gid| id.slot() == slot && missing.contains(&id);
            let in_memory = view.store.edges_in(slot, is_wanted)?;
            links.extend(in_memory.into_iter().filter(|link| missing.remove(&link.id)));
            if released > Timestamp::MIN && missing.iter().any(|id| id.slot() == slot) {
                let tier = self.machine.archive.tier(&view)?;
                let lost = tier.lost_edges(self.id, slot, released, |id| missing.contains(&id)).await?;
                links.extend(lost.into_iter().filter(|link| missing.remove(&link.id)));
            }
        }
        Ok(links)
    }
}
