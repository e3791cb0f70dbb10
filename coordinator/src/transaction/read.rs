//! A transaction's reads.
//!
//! A read of the present is a read of the snapshot, with the transaction's drafts laid over it, and is
//! noted for validation. A read of the past sees only what is committed, which cannot change; it is noted
//! only if its window reaches the present, or if it can see that a version has not ended yet.

use std::ops::RangeInclusive;

use yoredb_common::{
    Error, Footprint, Gid, Link, Name, Object, Period, Result, Set, ShardId, Spell, Timestamp, Version,
};
use yoredb_cypher::When;
use yoredb_proto::{Hit, MemberRequest, Members, Span};

use super::snapshot::Snapshot;
use super::{Transaction, Work, outlived};

impl Transaction {
    /// The window to ask shards for. After the latest backfill the graph stays as that left it.
    pub(super) fn window(&self, when: When) -> Period {
        let When::During(window) = when else { return Period::at(self.present) };
        let reach = self.reach();
        Period::new(window.from.min(reach), window.to.min(reach.next()))
    }

    /// The versions of objects, in the order of the probes.
    pub(crate) async fn read_versions(&self, probes: &[(Object, When)]) -> Result<Vec<(usize, Version)>> {
        let windows = probes.iter().map(|(object, when)| (*object, self.window(*when)));
        let found = self.snapshot().versions(&windows.collect::<Vec<_>>()).await;
        let mut found =
            found.map_err(|error| outlived_if_present(error, probes.iter().map(|probe| probe.1)))?;
        if let Some(work) = &self.work {
            let mut work = work.lock();
            for (number, version) in &found {
                let (object, when) = probes[*number];
                work.note_open_end(object, when, version);
            }
            let drafted = |number: usize| match probes[number] {
                (object, When::Present) => work.drafts.get(object.id()),
                _ => None,
            };
            found.retain(|(number, _)| drafted(*number).is_none());
            found.extend((0..probes.len()).filter_map(|number| {
                // Vertices and edges share one space of ids, and a query may name either as the other.
                let is_edge = matches!(probes[number].0, Object::Edge { .. });
                Some((number, drafted(number).filter(|draft| draft.link.is_some() == is_edge)?.version()?))
            }));
            probes.iter().for_each(|(object, when)| self.note_object(&mut work, *object, *when));
        }
        found.sort_by_key(|(number, _)| *number);
        Ok(found)
    }

    /// The members of sets, in the order of the probes.
    pub(super) async fn read_members(&self, probes: &[(Set, When)], kinds: &[Name]) -> Result<Vec<Hit>> {
        let request = MemberRequest { kinds: kinds.to_vec(), ..self.request() };
        self.read_some_members(probes, &request).await.map(Option::unwrap_or_default)
    }

    /// What asks for all members of some sets, once it is given them.
    pub(super) fn request(&self) -> MemberRequest {
        MemberRequest::new(self.reach(), Vec::new())
    }

    /// The members that `request` selects, or `None` if a shard has too many. Nothing has then been read.
    pub(super) async fn read_some_members(
        &self,
        probes: &[(Set, When)],
        request: &MemberRequest,
    ) -> Result<Option<Vec<Hit>>> {
        let (hits, kinds) = (self.snapshot().members(&self.windows(probes), request).await, &request.kinds);
        let hits = hits.map_err(|error| outlived_if_present(error, probes.iter().map(|probe| probe.1)))?;
        let Some(mut hits) = hits else { return Ok(None) };
        self.overlay(&mut hits, probes, Gid::MIN..=Gid::MAX, |hit| {
            kinds.is_empty() || hit.neighbour.as_ref().is_some_and(|edge| kinds.contains(&edge.kind))
        });
        hits.sort_by_key(|hit| hit.probe);
        Ok(Some(hits))
    }

    /// The edges in sets of edges, in the order of the probes, unless their states must be read to know when they
    /// are valid. Nothing is noted, so the transaction must not write.
    pub(super) async fn read_links(
        &self,
        probes: &[(Set, When)],
        kinds: &[Name],
    ) -> Result<Option<Vec<(usize, Link)>>> {
        let shares = self.list(probes, MemberRequest { kinds: kinds.to_vec(), ..self.request() }).await?;
        if shares.iter().any(|share| share.are_timed) {
            return Ok(None);
        }
        let mut links = Vec::with_capacity(shares.iter().map(|share| share.elsewhere.len()).sum());
        for (probe, spell) in shares.into_iter().flat_map(|share| share.elsewhere) {
            links.push((probe, probes[probe].0.link(spell.member, spell.neighbour)?));
        }
        // This only merges the shards' answers, which are in order each.
        links.sort_by_key(|(probe, _)| *probe);
        Ok(Some(links))
    }

    /// The spells in sets, unless a shard has more than `max_spells` or the transaction would have to note them.
    pub(super) async fn read_spells(
        &self,
        probes: &[(Set, When)],
        kinds: &[Name],
        max_spells: usize,
    ) -> Result<Option<impl Iterator<Item = Spell> + use<>>> {
        if self.work.is_some() {
            return Ok(None);
        }
        let shares =
            self.list(probes, MemberRequest { kinds: kinds.to_vec(), max_spells, ..self.request() }).await?;
        let is_whole = shares.iter().all(|share| !share.are_too_many);
        Ok(is_whole.then(|| shares.into_iter().flat_map(|share| share.elsewhere).map(|(_, spell)| spell)))
    }

    /// Each shard's answer to `request`, without versions.
    async fn list(&self, probes: &[(Set, When)], request: MemberRequest) -> Result<Vec<Members>> {
        let request = MemberRequest { with_versions: false, ..request };
        let shares = self.snapshot().ask_for_members(&self.windows(probes), &request).await;
        shares.map_err(|error| outlived_if_present(error, probes.iter().map(|probe| probe.1)))
    }

    /// A stretch of one shard's part of a set of vertices, and its last member if more may follow.
    pub(super) async fn read_page(
        &self,
        shard: ShardId,
        set: Set,
        when: When,
        span: Span,
    ) -> Result<(Vec<Hit>, Option<Gid>)> {
        let page =
            self.snapshot().page(&self.catalog.slots, shard, &(set.clone(), self.window(when)), span).await;
        let (mut hits, last) = page.map_err(|error| outlived_if_present(error, [when].into_iter()))?;
        let stretch = span.after.unwrap_or(Gid::MIN)..=last.unwrap_or(Gid::MAX);
        self.overlay(&mut hits, &[(set, when)], stretch, |hit| {
            Some(hit.member) != span.after && self.catalog.slots.owner(hit.member.slot()) == shard
        });
        Ok((hits, last))
    }

    pub(super) fn snapshot(&self) -> Snapshot<'_> {
        Snapshot { cluster: &self.cluster, at: self.reach(), effort: &self.effort }
    }

    pub(super) fn windows(&self, probes: &[(Set, When)]) -> Vec<(Set, Period)> {
        probes.iter().map(|(set, when)| (set.clone(), self.window(*when))).collect()
    }

    /// Notes what was read, and replaces the committed members of the present that have drafts by the
    /// drafted members in `range` that are `wanted`.
    fn overlay(
        &self,
        hits: &mut Vec<Hit>,
        probes: &[(Set, When)],
        range: RangeInclusive<Gid>,
        wanted: impl Fn(&Hit) -> bool,
    ) {
        let Some(work) = &self.work else { return };
        let mut work = work.lock();
        for hit in hits.iter() {
            let (set, when) = &probes[hit.probe];
            let object = set.object(hit.member, hit.neighbour.as_ref());
            self.note_object(&mut work, object, *when);
            work.note_open_end(object, *when, &hit.version);
        }
        self.note_sets(&mut work, probes);
        if work.drafts.is_empty() {
            return;
        }

        hits.retain(|hit| probes[hit.probe].1 != When::Present || work.drafts.get(hit.member).is_none());
        for (probe, set) in in_the_present(probes) {
            let drafted = work.drafts.members(set, range.clone()).filter_map(|(member, draft)| {
                let neighbour = draft.link.as_ref().map(|link| set.neighbour(link));
                Some(Hit { probe, member, neighbour, version: draft.version()? })
            });
            hits.extend(drafted.filter(&wanted));
        }
    }

    fn note_sets(&self, work: &mut Work, probes: &[(Set, When)]) {
        let sets = probes.iter().filter(|(_, when)| self.reaches_present(*when));
        work.read_sets.extend(sets.map(|(set, _)| set.clone()));
    }

    fn note_object(&self, work: &mut Work, object: Object, when: When) {
        let footprint = match when {
            When::Present => work.footprint(object).clone(),
            // Under a range every new version is a new row.
            _ if self.reaches_present(when) => Footprint::Whole,
            _ => return,
        };
        work.note(object, &footprint);
    }

    fn reaches_present(&self, when: When) -> bool {
        match when {
            When::Present => true,
            When::During(window) => window.contains(self.began),
        }
    }
}

fn in_the_present(probes: &[(Set, When)]) -> impl Iterator<Item = (usize, &Set)> {
    probes
        .iter()
        .enumerate()
        .filter(|(_, (_, when))| *when == When::Present)
        .map(|(probe, (set, _))| (probe, set))
}

pub(super) fn outlived_if_present(error: Error, mut times: impl Iterator<Item = When>) -> Error {
    if times.all(|when| when == When::Present) { outlived(error) } else { error }
}

impl Work {
    fn footprint(&self, object: Object) -> &Footprint {
        match object {
            Object::Vertex(_) => &self.vertex_footprint,
            Object::Edge { .. } => &self.edge_footprint,
        }
    }

    /// That a version from the past has not ended is a fact of the present, which `tt` shows.
    fn note_open_end(&mut self, object: Object, when: When, version: &Version) {
        let is_open = when != When::Present && version.tt.to == Timestamp::MAX;
        if is_open && *self.footprint(object) == Footprint::Whole {
            self.note(object, &Footprint::Whole);
        }
    }
}
