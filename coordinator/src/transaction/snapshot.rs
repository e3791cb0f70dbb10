//! Routing reads of committed data: one request for each shard and batch.

use std::mem::take;

use parking_lot::Mutex;
use yoredb_common::{Gid, Object, Period, Result, Set, ShardId, SlotMap, Timestamp, Version};
use yoredb_cypher::Effort;
use yoredb_proto::{Hit, MemberRequest, Members, Shards, Span, Versions};

use crate::cluster::{PerShard, together};

/// The whole graph as of one time.
#[derive(Clone, Copy)]
pub(super) struct Snapshot<'a> {
    pub(super) shards: &'a Shards,
    pub(super) slots: &'a SlotMap,
    pub(super) at: Timestamp,
    pub(super) effort: &'a Mutex<Option<Effort>>,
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
            let Versions { mut found, history_records } =
                self.shards.get(shard).versions(self.at, probes).await?;
            self.account(shard, history_records);
            found.iter_mut().for_each(|(number, _)| *number = numbers[*number]);
            Ok(found)
        });
        together(asking).await.map(concatenate)
    }

    /// The versions of the members of each probe's set, in no order of probes. `None` if a shard has more than
    /// the request's `max_spells` for them.
    pub(super) async fn members(
        self,
        probes: &[(Set, Period)],
        request: &MemberRequest,
    ) -> Result<Option<Vec<Hit>>> {
        let mut answers = self.ask_for_members(probes, request).await?;
        if answers.iter().any(|members| members.are_too_many) {
            return Ok(None);
        }
        let mut hits = concatenate(answers.iter_mut().map(|members| take(&mut members.here)));
        let elsewhere = concatenate(answers.into_iter().map(|members| members.elsewhere));

        // An incoming edge lives with its start, and an object does not follow its unique key.
        if !elsewhere.is_empty() {
            let objects = elsewhere.iter().map(|(number, spell)| {
                (probes[*number].0.object(spell.member, spell.neighbour.as_ref()), spell.tt)
            });
            // Boxed, to keep the usual future small.
            hits.extend(Box::pin(self.versions(objects.collect())).await?.into_iter().map(
                |(place, version)| {
                    let (probe, spell) = &elsewhere[place];
                    Hit { probe: *probe, member: spell.member, neighbour: spell.neighbour.clone(), version }
                },
            ));
        }
        Ok(Some(hits))
    }

    /// A stretch of one shard's part of a set whose members are listed where they live, and its last
    /// member if more may follow.
    pub(super) async fn page(
        self,
        shard: ShardId,
        probe: (Set, Period),
        span: Span,
    ) -> Result<(Vec<Hit>, Option<Gid>)> {
        let request = MemberRequest { span, ..MemberRequest::new(self.at, vec![probe]) };
        let Members { here, last, history_records, .. } = self.shards.get(shard).members(request).await?;
        self.account(shard, history_records);
        Ok((here, last))
    }

    /// Accounts for a request that `shard` has answered.
    pub(super) fn account(self, shard: ShardId, history_records: u64) {
        if let Some(effort) = &mut *self.effort.lock() {
            effort.shards.insert(shard);
            effort.requests += 1;
            effort.history_records += history_records;
        }
    }

    /// The answer of each shard that lists one of the sets, with probes numbered as they are here. `request`
    /// says all but the probes.
    pub(super) async fn ask_for_members(
        self,
        probes: &[(Set, Period)],
        request: &MemberRequest,
    ) -> Result<Vec<Members>> {
        let mut shares = PerShard::<Share<Set>>::new();
        for (number, probe) in probes.iter().enumerate() {
            let mut ask = |shard: &ShardId| shares.of(*shard).extend([(number, probe.clone())]);
            match probe.0.slot() {
                Some(slot) => ask(&self.slots.owner(slot)),
                None => self.slots.shards().iter().for_each(ask),
            }
        }
        let asking = shares.into_iter().map(|(shard, (numbers, probes))| async move {
            let request = MemberRequest { probes, ..request.clone() };
            let mut members = self.shards.get(shard).members(request).await?;
            self.account(shard, members.history_records);
            members.here.iter_mut().for_each(|hit| hit.probe = numbers[hit.probe]);
            members.elsewhere.iter_mut().for_each(|(number, _)| *number = numbers[*number]);
            Ok(members)
        });
        together(asking).await
    }
}

/// Joins the shards' answers, reusing the first.
fn concatenate<T>(parts: impl IntoIterator<Item = Vec<T>>) -> Vec<T> {
    let mut parts = parts.into_iter();
    let mut all = parts.next().unwrap_or_default();
    parts.for_each(|part| all.extend(part));
    all
}
