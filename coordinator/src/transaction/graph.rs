//! A transaction as the graph that queries run against.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_trait::async_trait;
use yoredb_common::{
    Direction, ErrorCode, Footprint, Gid, Index, IndexKey, KeyRange, Link, Name, Node, Object, Period,
    Relationship, Result, Schema, Set, ShardId, Slot, State, Timestamp, Value, Version,
};
use yoredb_cypher::{
    Annals, Cursor, Delegated, Domain, Effort, Found, Fragment, Graph, Oversight, Page, Side, When, Written,
};
use yoredb_proto::{Hit, MemberRequest, Span};

use super::Transaction;
use super::drafts::Draft;

/// How far ahead of the clock a query may ask, and wait, instead of being refused.
const FUTURE_TOLERANCE: Duration = Duration::from_millis(500);

#[async_trait]
impl Graph for Transaction {
    fn read_time(&self) -> Timestamp {
        self.began
    }

    fn horizon(&self) -> Timestamp {
        self.catalog.settings.horizon
    }

    async fn admit(&self, instant: Timestamp) -> Result<()> {
        while instant > self.latest_read_time() {
            let now = self.cluster.control.tick().await?;
            if instant <= now {
                let visible = self.cluster.control.catalog().visible(instant);
                self.reach_micros.fetch_max(visible.micros(), Ordering::Relaxed);
                break;
            }
            if instant.since(now) > FUTURE_TOLERANCE {
                return Err(ErrorCode::FutureTime.because(format!(
                    "{instant} is in the future: the database's clock says {now}. Integers are milliseconds."
                )));
            }
            tokio::time::sleep(instant.since(now)).await;
        }
        Ok(())
    }

    async fn first_commit_after(&self, instant: Timestamp) -> Result<Option<Timestamp>> {
        self.cluster.first_commit_after(instant).await
    }

    fn schema(&self) -> &Schema {
        &self.catalog.schema
    }

    fn take_effort(&self) -> Effort {
        self.effort.lock().replace(Effort::default()).unwrap_or_default()
    }

    fn shard_count(&self) -> usize {
        self.catalog.slots.shards().len()
    }

    fn shard_of(&self, key: &IndexKey) -> ShardId {
        self.catalog.slots.owner(Slot::of_key(key))
    }

    async fn scan(&self, label: Option<&Name>, when: When, from: Cursor, limit: usize) -> Result<Page> {
        let set = label.cloned().map_or(Set::Vertices, Set::Label);
        let span = Span { after: from.after, limit: limit.max(1), ..Span::WHOLE };
        let (hits, last) = self.read_page(self.catalog.slots.shards()[from.shard], set, when, span).await?;
        let next = match last {
            Some(_) => Some(Cursor { shard: from.shard, after: last }),
            None => Some(Cursor { shard: from.shard + 1, after: None })
                .filter(|next| next.shard < self.shard_count()),
        };
        Ok(Page { nodes: hits.into_iter().map(|hit| node(hit.member, hit.version, when)).collect(), next })
    }

    async fn seek(&self, index: &Index, keys: &[(IndexKey, When)]) -> Result<Found<Node>> {
        self.seek_keys(index, keys).await
    }

    async fn seek_ranges(
        &self,
        index: &Index,
        ranges: &[(KeyRange, When)],
        limit: usize,
    ) -> Result<Option<Vec<(usize, Value)>>> {
        self.seek_within(index, ranges, limit).await
    }

    async fn list_keyed(
        &self,
        index: &Index,
        ranges: &[(KeyRange, When)],
        limit: usize,
    ) -> Result<Option<Vec<Gid>>> {
        let Some(sets) = self.sets_within(index, ranges) else { return Ok(None) };
        let spells = self.read_spells(&sets, &[], limit.div_ceil(self.shard_count())).await?;
        Ok(spells.map(|spells| spells.map(|spell| spell.member).collect()))
    }

    async fn list_adjacent(
        &self,
        from: &[(Gid, Direction, When)],
        kinds: &[Name],
        limit: usize,
    ) -> Result<Option<Vec<Gid>>> {
        let spells = self.read_spells(&adjacencies(from), kinds, limit).await?;
        Ok(spells.map(|spells| spells.filter_map(|spell| Some(spell.neighbour?.vertex)).collect()))
    }

    async fn delegate(
        &self,
        fragment: &Fragment,
        domain: Domain<'_>,
        when: When,
    ) -> Result<Option<Delegated>> {
        if self.work.is_some() {
            return Ok(None);
        }
        self.run_on_shards(fragment, domain, when).await.map(Some)
    }

    async fn nodes(&self, ids: &[(Gid, When)]) -> Result<Found<Node>> {
        let probes: Vec<_> = ids.iter().map(|(id, when)| (Object::Vertex(*id), *when)).collect();
        let versions = self.read_versions(&probes).await?.into_iter();
        Ok(versions.map(|(number, version)| (number, node(ids[number].0, version, ids[number].1))).collect())
    }

    async fn relationships(&self, links: &[(Link, When)]) -> Result<Found<Relationship>> {
        let probes: Vec<_> = links.iter().map(|(link, when)| (Object::from(link), *when)).collect();
        let bind = |(number, version): (usize, Version)| {
            let (link, when) = links[number].clone();
            (number, relationship(link, version, when))
        };
        Ok(self.read_versions(&probes).await?.into_iter().map(bind).collect())
    }

    async fn expand(&self, from: &[(Gid, Direction, When)], kinds: &[Name]) -> Result<Found<Relationship>> {
        self.expand_valid(from, kinds, Period::ALWAYS).await
    }

    async fn expand_valid(
        &self,
        from: &[(Gid, Direction, When)],
        kinds: &[Name],
        valid: Period,
    ) -> Result<Found<Relationship>> {
        // One that writes must note an edge that is not valid then, in case another transaction makes it so.
        let valid = if self.work.is_some() { Period::ALWAYS } else { valid };
        let (probes, request) =
            (adjacencies(from), MemberRequest { kinds: kinds.to_vec(), valid, ..self.request() });
        let bind = |Hit { probe, member, neighbour, version }| {
            let (set, when) = &probes[probe];
            Ok((probe, relationship(set.link(member, neighbour)?, version, *when)))
        };
        self.read_some_members(&probes, &request).await?.into_iter().flatten().map(bind).collect()
    }

    async fn links(
        &self,
        from: &[(Gid, Direction, When)],
        kinds: &[Name],
    ) -> Result<Option<Vec<(usize, Link)>>> {
        if self.work.is_some() { Ok(None) } else { self.read_links(&adjacencies(from), kinds).await }
    }

    async fn degrees(&self, sides: Vec<Side>, kinds: &[Name]) -> Result<Option<Vec<u64>>> {
        if self.work.is_some() { Ok(None) } else { self.count_sides(sides, kinds).await }
    }

    async fn edge_count(&self, when: When, kinds: &[Name]) -> Result<Option<u64>> {
        if self.work.is_some() { Ok(None) } else { self.count_all(when, kinds).await }
    }

    fn annals(&self) -> Option<&dyn Annals> {
        Some(self)
    }

    fn oversight(&self) -> Option<&dyn Oversight> {
        self.activity.as_ref().map(|_| self as _)
    }

    fn check_may_go_on(&self) -> Result<()> {
        let Some(activity) = &self.activity else { return Ok(()) };
        activity.check_not_terminated()?;
        let limit_bytes = self.cluster.activities.limits.transaction_bytes;
        self.work.as_ref().map_or(Ok(()), |work| work.lock().check_size(limit_bytes))
    }

    async fn create_node(&self, state: State) -> Result<Arc<Node>> {
        let schema = &self.catalog.schema;
        let id = schema.place(&state.slices()[0], self.cluster.control.serial(&self.catalog).await?);
        self.work().drafts.put(schema, id, Draft { link: None, before: None, after: Some(state.clone()) });
        Ok(node(id, pending(state), When::Present))
    }

    async fn create_relationship(
        &self,
        kind: Name,
        start: Gid,
        end: Gid,
        state: State,
    ) -> Result<Arc<Relationship>> {
        let link = Link {
            id: Gid::new(start.slot(), self.cluster.control.serial(&self.catalog).await?),
            kind,
            start,
            end,
        };
        let mut work = self.work();
        for vertex in [start, end] {
            match work.drafts.get(vertex) {
                // The edge needs its vertices to be as valid at the commit, and nothing else of them.
                None => work.note(Object::Vertex(vertex), &Footprint::Only(Arc::default())),
                Some(Draft { after: Some(_), .. }) => {}
                Some(Draft { after: None, .. }) => {
                    let message =
                        format!("vertex {vertex} has been deleted, so no edge can be attached to it");
                    return Err(ErrorCode::EntityNotFound.because(message));
                }
            }
        }
        let draft = Draft { link: Some(link.clone()), before: None, after: Some(state.clone()) };
        work.drafts.put(&self.catalog.schema, link.id, draft);
        Ok(relationship(link, pending(state), When::Present))
    }

    fn write_node(&self, node: &Arc<Node>, after: Option<State>) {
        let before = Some(node.version());
        self.rewrite(Object::Vertex(node.id), Draft { link: None, before, after });
    }

    fn write_relationship(&self, edge: &Arc<Relationship>, after: Option<State>) {
        let before = Some(edge.version());
        self.rewrite(Object::from(&edge.link), Draft { link: Some(edge.link.clone()), before, after });
    }

    fn written_node(&self, id: Gid) -> Option<Written<Node>> {
        let version = self.work.as_ref()?.lock().drafts.get(id)?.version();
        Some(version.map_or(Written::Deleted, |version| Written::Is(node(id, version, When::Present))))
    }

    fn written_relationship(&self, id: Gid) -> Option<Written<Relationship>> {
        let work = self.work.as_ref()?.lock();
        let draft = work.drafts.get(id)?;
        let edge = draft.link.clone().zip(draft.version());
        Some(edge.map_or(Written::Deleted, |(link, version)| {
            Written::Is(relationship(link, version, When::Present))
        }))
    }
}

impl Transaction {
    /// Drafts a change to an object. The new state replaces all of the old, so all of that has been read.
    fn rewrite(&self, object: Object, draft: Draft) {
        let mut work = self.work();
        if work.drafts.get(object.id()).is_none() {
            work.note(object, &Footprint::Whole);
        }
        work.drafts.put(&self.catalog.schema, object.id(), draft);
    }
}

fn pending(state: State) -> Version {
    Version { tt: Period::since(Timestamp::PENDING), state }
}

fn adjacencies(from: &[(Gid, Direction, When)]) -> Vec<(Set, When)> {
    from.iter().map(|(vertex, side, when)| (Set::Edges(*vertex, *side), *when)).collect()
}

pub(super) fn node(id: Gid, version: Version, when: When) -> Arc<Node> {
    Arc::new(Node::new(id, version, when != When::Present))
}

pub(super) fn relationship(link: Link, version: Version, when: When) -> Arc<Relationship> {
    Arc::new(Relationship::new(link, version, when != When::Present))
}
