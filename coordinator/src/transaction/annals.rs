//! A transaction as the record of commits that the procedures on history work from.

use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::try_join_all;
use yoredb_common::{
    Change, Commit, Direction, Gid, Handle, Link, Name, Operation, Period, Provenance, Result, Set, Slot,
    SlotMap, State, Value,
};
use yoredb_cypher::{Annals, CommitPage, LoggedCommit, When};
use yoredb_proto::{MemberRequest, Write};

use super::Transaction;
use crate::cluster::PerShard;
use crate::json::Parsed;

/// About how many changes a shard gives for one page of the log.
const PAGE_CHANGES: usize = 4096;

impl Transaction {
    /// The first whole commits in `window`, and the rest of it if there may be more.
    pub(crate) async fn read_log(&self, window: Period) -> Result<(Vec<Commit>, Option<Period>)> {
        let snapshot = self.snapshot();
        let Some(window) = window.intersection(Period { to: snapshot.at.next(), ..Period::ALWAYS }) else {
            return Ok((Vec::new(), None));
        };
        let read = |slots: SlotMap| {
            let asking = slots.shards().iter().map(|&shard| {
                let reading =
                    snapshot.shard(shard).commits(snapshot.at, slots.edition(shard), window, PAGE_CHANGES);
                async move { reading.await.inspect(|_| snapshot.account(shard, 0)) }
            });
            try_join_all(asking.collect::<Vec<_>>())
        };
        let pages = self.cluster.routed(read).await?;
        // A commit is whole only as far as every shard has told.
        let through = pages
            .iter()
            .filter(|page| page.has_more)
            .filter_map(|page| Some(page.commits.last()?.time))
            .min();
        let shares = pages.into_iter().flat_map(|page| page.commits);
        let mut commits =
            Commit::gather(shares.filter(|it| through.is_none_or(|through| it.time <= through)).collect());
        commits.iter_mut().for_each(|commit| commit.changes.sort_by_key(|change| change.object.id()));
        let rest =
            through.map(|through| Period::new(through.next(), window.to)).filter(|rest| !rest.is_empty());
        Ok((commits, rest))
    }
}

#[async_trait]
impl Annals for Transaction {
    async fn commits(&self, window: Period) -> Result<CommitPage> {
        if let Some(work) = self.work.as_ref().filter(|_| window.contains(self.began)) {
            work.lock().has_read_commits = true;
        }
        let (commits, rest) = self.read_log(window).await?;
        let parse =
            |meta: String| serde_json::from_str(&meta).map_or_else(|_| meta.into(), |Parsed(meta)| meta);
        let logged = |Commit { time, provenance: Provenance { user, meta }, changes }| LoggedCommit {
            time,
            user,
            meta: meta.map_or(Value::Null, parse),
            changes,
        };
        Ok(CommitPage { commits: commits.into_iter().map(logged).collect(), rest })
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
        let snapshot = self.snapshot();
        let read = |slots: SlotMap| {
            let mut shares = PerShard::<Vec<Gid>>::new();
            ids.iter().for_each(|id| shares.of(slots.owner(id.slot())).push(*id));
            try_join_all(
                shares.into_iter().map(|(shard, ids)| snapshot.shard(shard).locate(snapshot.at, ids)),
            )
        };
        Ok(self.cluster.routed(read).await?.concat())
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
pub(crate) fn erasures(mut objects: Vec<Handle>, slots: &SlotMap) -> Vec<Write> {
    objects.sort_by_key(Handle::id);
    let ids = Arc::new(objects.iter().map(Handle::id).collect::<Vec<_>>());
    let write = |shard| {
        let slot = Slot::all().find(|slot| slots.owner(*slot) == shard)?;
        let own = objects.iter().filter(|object| slots.owner(object.id().slot()) == shard);
        let changes =
            own.map(|object| Change { object: object.clone(), operation: Operation::Erase }).collect();
        Some(Write::Erase {
            lock: *slot.ids().end(),
            edition: slots.edition(shard),
            ids: ids.clone(),
            changes,
        })
    };
    slots.shards().iter().copied().filter(|_| !ids.is_empty()).filter_map(write).collect()
}
