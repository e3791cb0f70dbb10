//! Routing reads of committed data: one request for each shard and batch.

use std::mem::take;

use parking_lot::Mutex;
use yoredb_common::{Gid, Object, Period, Result, Set, ShardId, Slot, SlotMap, Timestamp, Version};
use yoredb_cypher::Effort;
use yoredb_proto::{Hit, MemberRequest, Members, ShardService, Span, Versions};

use crate::cluster::{Cluster, PerShard, together};

/// The whole graph as of one time.
#[derive(Clone, Copy)]
pub(super) struct Snapshot<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) at: Timestamp,
    pub(super) effort: &'a Mutex<Option<Effort>>,
}

/// One shard's probes, and the number that each has in the whole batch.
type Share<T> = (Vec<usize>, Vec<(T, Period)>);

impl<'a> Snapshot<'a> {
    /// The versions that each probe overlaps, in no order of probes.
    pub(super) async fn versions(self, probes: &[(Object, Period)]) -> Result<Vec<(usize, Version)>> {
        let read = |slots: SlotMap| {
            let mut shares = PerShard::<Share<Object>>::new();
            for (number, probe) in probes.iter().enumerate() {
                shares.of(slots.owner(probe.0.id().slot())).extend([(number, *probe)]);
            }
            together(shares.into_iter().map(move |(shard, (numbers, probes))| async move {
                let Versions { mut found, history_records } =
                    self.shard(shard).versions(self.at, probes).await?;
                self.account(shard, history_records);
                found.iter_mut().for_each(|(number, _)| *number = numbers[*number]);
                Ok(found)
            }))
        };
        self.cluster.routed(read).await.map(concatenate)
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
            hits.extend(Box::pin(self.versions(&objects.collect::<Vec<_>>())).await?.into_iter().map(
                |(place, version)| {
                    let (probe, spell) = &elsewhere[place];
                    Hit { probe: *probe, member: spell.member, neighbour: spell.neighbour.clone(), version }
                },
            ));
        }
        Ok(Some(hits))
    }

    /// A stretch of the part that `shard` has in the map `scanned`, of a set whose members are listed where they
    /// live. Also gives the id after which more may follow.
    pub(super) async fn page(
        self,
        scanned: &SlotMap,
        shard: ShardId,
        probe: &(Set, Period),
        span: Span,
    ) -> Result<(Vec<Hit>, Option<Gid>)> {
        let read = |slots: SlotMap| async move {
            let Leg { shard, span, resume } = Leg::of(scanned, &slots, shard, span);
            let (edition, probes) = (slots.edition(shard), vec![probe.clone()]);
            let request = MemberRequest { edition, span, ..MemberRequest::new(self.at, probes) };
            let Members { here, last, history_records, .. } = self.shard(shard).members(request).await?;
            self.account(shard, history_records);
            Ok((here, last.or(resume)))
        };
        self.cluster.routed(read).await
    }

    pub(super) fn shard(self, shard: ShardId) -> &'a dyn ShardService {
        self.cluster.shards.get(shard)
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
        let read = |slots: SlotMap| {
            let mut shares = PerShard::<Share<Set>>::new();
            for (number, probe) in probes.iter().enumerate() {
                let mut ask = |shard: &ShardId| shares.of(*shard).extend([(number, probe.clone())]);
                match probe.0.slot() {
                    Some(slot) => ask(&slots.owner(slot)),
                    None => slots.shards().iter().for_each(ask),
                }
            }
            together(shares.into_iter().map(move |(shard, (numbers, probes))| {
                let request = MemberRequest { edition: slots.edition(shard), probes, ..request.clone() };
                async move {
                    let mut members = self.shard(shard).members(request).await?;
                    self.account(shard, members.history_records);
                    members.here.iter_mut().for_each(|hit| hit.probe = numbers[hit.probe]);
                    members.elsewhere.iter_mut().for_each(|(number, _)| *number = numbers[*number]);
                    Ok(members)
                }
            }))
        };
        self.cluster.routed(read).await
    }
}

/// The next request of a scan whose slots may have moved since it began.
pub(super) struct Leg {
    pub(super) shard: ShardId,
    pub(super) span: Span,
    /// The id after which the scan goes on, once this span has no more.
    pub(super) resume: Option<Gid>,
}

impl Leg {
    /// For a `span` of the slots that `shard` has in the map `scanned`: as many of them as one shard has side by side.
    pub(super) fn of(scanned: &SlotMap, actual: &SlotMap, shard: ShardId, span: Span) -> Self {
        if scanned == actual {
            return Self { shard, span, resume: None };
        }
        let is_due = |slot: &Slot| scanned.owner(*slot) == shard && Some(*slot.ids().end()) > span.after;
        let Some(first) = Slot::all().find(is_due) else {
            let span = Span { after: Some(Gid::MAX), ..span };
            return Self { shard: actual.shards()[0], span, resume: None };
        };
        let (owner, later) = (actual.owner(first), Slot::all().skip(first.index()));
        let last =
            later.take_while(|slot| is_due(slot) && actual.owner(*slot) == owner).last().unwrap_or(first);
        let (before, until) = (Gid::from_number(first.ids().start().number() - 1), *last.ids().end());
        let goes_on = Slot::all().any(|slot| slot > last && is_due(&slot));
        Self {
            shard: owner,
            span: Span { after: span.after.max(before), until, ..span },
            resume: goes_on.then_some(until),
        }
    }
}

/// Joins the shards' answers, reusing the first.
fn concatenate<T>(parts: impl IntoIterator<Item = Vec<T>>) -> Vec<T> {
    let mut parts = parts.into_iter();
    let mut all = parts.next().unwrap_or_default();
    parts.for_each(|part| all.extend(part));
    all
}
