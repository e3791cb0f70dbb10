//! Routing reads of committed data: one request for each shard and batch.

use futures_util::future::try_join_all;
use yoredb_common::{Gid, Name, Object, Period, Result, Set, ShardId, SlotMap, Timestamp, Version};
use yoredb_proto::{Hit, MemberRequest, Members, Shards, Span};

use crate::cluster::PerShard;

/// The whole graph as of one time.
#[derive(Clone, Copy)]
pub(super) struct Snapshot<'a> {
    pub(super) shards: &'a Shards,
    pub(super) slots: &'a SlotMap,
    pub(super) at: Timestamp,
}

/// One shard's probes, and the number that each has in the whole batch.
type Share<T> = (Vec<usize>, Vec<(T, Period)>);

impl Snapshot<'_> {
    /// The versions that each probe overlaps, in no order of probes.
    pub(super) async fn versions(self, probes: Vec<(Object, Period)>) -> Result<Vec<(usize, Version)>> {
        let mut shares = PerShard::<Share<Object>>::new();
        for (number, probe) in probes.into_iter().enumerate() {
            shares.of(self.slots.owner(probe.0.id().slot())).extend([(number, probe)]);
        }
        let asking = shares.into_iter().map(|(shard, (numbers, probes))| async move {
            let mut found = self.shards.get(shard).versions(self.at, probes).await?;
            found.iter_mut().for_each(|(number, _)| *number = numbers[*number]);
            Ok(found)
        });
        try_join_all(asking).await.map(concatenate)
    }

    /// The versions of the members of each probe's set, in no order of probes.
    pub(super) async fn members(self, probes: &[(Set, Period)], kinds: &[Name]) -> Result<Vec<Hit>> {
        let mut shares = PerShard::<Share<Set>>::new();
        for (number, probe) in probes.iter().enumerate() {
            match probe.0.slot() {
                Some(slot) => shares.of(self.slots.owner(slot)).extend([(number, probe.clone())]),
                None => self
                    .slots
                    .shards()
                    .iter()
                    .for_each(|shard| shares.of(*shard).extend([(number, probe.clone())])),
            }
        }
        let asking = shares.into_iter().map(|(shard, (numbers, probes))| async move {
            let request = MemberRequest { at: self.at, probes, kinds: kinds.to_vec(), span: Span::WHOLE };
            let Members { mut here, mut elsewhere, .. } = self.shards.get(shard).members(request).await?;
            here.iter_mut().for_each(|hit| hit.probe = numbers[hit.probe]);
            elsewhere.iter_mut().for_each(|(number, _)| *number = numbers[*number]);
            Result::<_>::Ok((here, elsewhere))
        });
        let (here, elsewhere): (Vec<_>, Vec<_>) = try_join_all(asking).await?.into_iter().unzip();
        let (mut hits, elsewhere) = (concatenate(here), concatenate(elsewhere));

        // An incoming edge lives with its start, and a vertex whose key has changed stays where it was.
        if !elsewhere.is_empty() {
            let objects = elsewhere.iter().map(|(number, spell)| {
                (probes[*number].0.object(spell.member, spell.neighbour.as_ref()), spell.tt)
            });
            for (place, version) in self.versions(objects.collect()).await? {
                let (probe, spell) = &elsewhere[place];
                hits.push(Hit {
                    probe: *probe,
                    member: spell.member,
                    neighbour: spell.neighbour.clone(),
                    version,
                });
            }
        }
        Ok(hits)
    }

    /// A stretch of one shard's part of a set whose members are listed where they live, and its last
    /// member if more may follow.
    pub(super) async fn page(
        self,
        shard: ShardId,
        probe: (Set, Period),
        span: Span,
    ) -> Result<(Vec<Hit>, Option<Gid>)> {
        let request = MemberRequest { at: self.at, probes: vec![probe], kinds: Vec::new(), span };
        let Members { here, last, .. } = self.shards.get(shard).members(request).await?;
        Ok((here, last))
    }
}

/// Joins the shards' answers, reusing the first.
fn concatenate<T>(parts: Vec<Vec<T>>) -> Vec<T> {
    let mut parts = parts.into_iter();
    let mut all = parts.next().unwrap_or_default();
    parts.for_each(|part| all.extend(part));
    all
}
