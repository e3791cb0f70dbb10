//! A transaction as the record of commits that the procedures on history work from.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::try_join_all;
use yoredb_common::{
    Change, Commit, Direction, Gid, Handle, Link, Name, Operation, Period, Result, Set, Slot, SlotMap, State,
    Value,
};
use yoredb_cypher::{Annals, CommitPage, LoggedCommit, When};
use yoredb_proto::{MemberRequest, Write};

use super::Transaction;
use crate::cluster::PerShard;
use crate::json::Parsed;

/// About how many changes a shard gives for one page of the log.
const PAGE_CHANGES: usize = 4096;

#[async_trait]
impl Annals for Transaction {
    async fn commits(&self, window: Period) -> Result<CommitPage> {
        if let Some(work) = self.work.as_ref().filter(|_| window.contains(self.began)) {
            work.lock().has_read_commits = true;
        }
        let snapshot = self.snapshot();
        let Some(window) = window.intersection(Period { to: snapshot.at.next(), ..Period::ALWAYS }) else {
            return Ok(CommitPage { commits: Vec::new(), rest: None });
        };
        let asking = snapshot.slots.shards().iter().map(|shard| async move {
            let page = snapshot.shards.get(*shard).commits(snapshot.at, window, PAGE_CHANGES).await?;
            snapshot.account(*shard, 0);
            Result::Ok(page)
        });
        let pages = try_join_all(asking).await?;
        // A commit is whole only as far as every shard has told.
        let through = pages
            .iter()
            .filter(|page| page.has_more)
            .filter_map(|page| page.commits.last())
            .map(|it| it.time)
            .min();
        let mut whole = BTreeMap::new();
        for Commit { time, provenance, changes } in pages.into_iter().flat_map(|page| page.commits) {
            if through.is_none_or(|through| time <= through) {
                let commit = whole.entry(time).or_insert(LoggedCommit {
                    time,
                    user: None,
                    meta: Value::Null,
                    changes: Vec::new(),
                });
                commit.changes.extend(changes);
                commit.user = commit.user.take().or(provenance.user);
                if let Some(meta) = provenance.meta {
                    commit.meta =
                        serde_json::from_str(&meta).map_or_else(|_| meta.into(), |Parsed(meta)| meta);
                }
            }
        }
        let mut commits = Vec::from_iter(whole.into_values());
        commits.iter_mut().for_each(|commit| commit.changes.sort_by_key(|change| change.object.id()));
        let rest =
            through.map(|through| Period::new(through.next(), window.to)).filter(|rest| !rest.is_empty());
        Ok(CommitPage { commits, rest })
    }

    async fn lifetimes(
        &self,
        from: &[(Gid, Direction, Period)],
        kinds: &[Name],
    ) -> Result<Vec<(usize, Link, Period)>> {
        let probes: Vec<_> =
            from.iter().map(|(id, side, window)| (Set::Edges(*id, *side), When::During(*window))).collect();
        let request = MemberRequest {
            kinds: kinds.to_vec(),
            with_versions: false,
            begun_within: true,
            ..self.request()
        };
        let answers = self.snapshot().ask_for_members(&self.windows(&probes), &request).await?;
        if let Some(work) = &self.work {
            // That an edge has not ended is a fact of the present too.
            work.lock().read_sets.extend(probes.iter().map(|(set, _)| set.clone()));
        }
        let spells = answers.into_iter().flat_map(|members| members.elsewhere);
        spells.map(|(probe, it)| Ok((probe, probes[probe].0.link(it.member, it.neighbour)?, it.tt))).collect()
    }

    async fn locate(&self, ids: &[Gid]) -> Result<Vec<Link>> {
        let (snapshot, mut shares) = (self.snapshot(), PerShard::<Vec<Gid>>::new());
        ids.iter().for_each(|id| shares.of(snapshot.slots.owner(id.slot())).push(*id));
        let asking =
            shares.into_iter().map(|(shard, ids)| snapshot.shards.get(shard).locate(snapshot.at, ids));
        Ok(try_join_all(asking).await?.concat())
    }

    fn written(&self) -> Vec<Handle> {
        self.work().drafts.handles().collect()
    }

    fn bring_back(&self, object: Handle, state: State) {
        let mut work = self.work();
        if !work.erased.contains(&object) {
            work.drafts.bring_back(&self.catalog.schema, object, state);
        }
    }

    fn erase(&self, objects: Vec<Handle>) {
        self.work().erased.extend(objects);
    }
}

/// Tells every shard of all that is erased, since any may list an object, and has each log the objects that it held.
pub(super) fn erasures(mut objects: Vec<Handle>, slots: &SlotMap) -> Vec<Write> {
    objects.sort_by_key(Handle::id);
    let ids = Arc::new(objects.iter().map(Handle::id).collect::<Vec<_>>());
    let write = |shard| {
        let slot = (0..Slot::COUNT).filter_map(Slot::from_index).find(|slot| slots.owner(*slot) == shard)?;
        let own = objects.iter().filter(|object| slots.owner(object.id().slot()) == shard);
        let changes =
            own.map(|object| Change { object: object.clone(), operation: Operation::Erase }).collect();
        Some(Write::Erase { lock: Gid::new(slot, Gid::SERIALS - 1), ids: ids.clone(), changes })
    };
    slots.shards().iter().copied().filter(|_| !ids.is_empty()).filter_map(write).collect()
}
