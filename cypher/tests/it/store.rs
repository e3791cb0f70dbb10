//! A graph that keeps every version in a list, and answers by looking at all of them.
//!
//! The n-th commit happens on the n-th of January 2026, and reads happen at noon after the last commit.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use yoredb_common::{
    Direction, Entity, ErrorCode, Footprint, Gid, Index, IndexKey, KeyRange, Link, Name, Node, Period,
    Properties, Relationship, Result, Schema, ShardId, Slice, State, Timestamp, Value, Version,
};
use yoredb_cypher::{
    Cursor, Delegated, Domain, Environment, Found, Fragment, Graph, Input, Page, Statement, When, Written,
    compile,
};

const DAY_MICROS: i64 = 86_400_000_000;
const NEW_YEAR_MICROS: i64 = 1_767_225_600_000_000;
const SHARDS: usize = 4;

/// An object's link, if it is an edge, and its versions.
type History = (Option<Link>, Vec<Version>);

#[derive(Clone, Default)]
pub struct Store {
    objects: BTreeMap<Gid, History>,
    commits: i64,
}

impl Store {
    pub fn read_time(&self) -> Timestamp {
        Timestamp::from_micros(NEW_YEAR_MICROS + self.commits * DAY_MICROS - DAY_MICROS / 2)
    }

    pub fn begin<'s>(&'s self, schema: &'s Schema) -> Transaction<'s> {
        Transaction {
            store: self,
            schema,
            writes: Mutex::default(),
            footprints: None,
            calls: AtomicUsize::new(0),
            is_helpful: true,
            may_write: false,
            share: None,
        }
    }

    pub fn commit(&mut self, writes: Writes) -> Result<()> {
        let (mut next, time) =
            (self.clone(), Timestamp::from_micros(NEW_YEAR_MICROS + self.commits * DAY_MICROS));
        for (id, (link, state)) in writes {
            let (_, versions) = next.objects.entry(id).or_insert((link, Vec::new()));
            let state = state.map(|state| versions.last().into_iter().fold(state, State::following));
            if versions.last().map(|version| &version.state) != state.as_ref() {
                versions.last_mut().into_iter().for_each(|version| version.tt.to = time);
                versions.extend(state.map(|state| Version { tt: Period::since(time), state }));
                next.commits = self.commits + 1;
            }
        }
        let live = |id| {
            next.objects[&id].1.last().filter(|version| version.tt.to == Timestamp::MAX).map(|it| &it.state)
        };
        let outlasts = |edge, vertex| {
            live(edge).is_some_and(|edge| live(vertex).is_none_or(|it| !it.coverage().covers(edge)))
        };
        let mut links = next.objects.values().filter_map(|(link, _)| link.as_ref());
        if links.any(|link| outlasts(link.id, link.start) || outlasts(link.id, link.end)) {
            return Err(ErrorCode::ConstraintViolation.because("a deleted node still has relationships."));
        }
        *self = next;
        Ok(())
    }
}

pub type Writes = BTreeMap<Gid, (Option<Link>, Option<State>)>;

pub struct Transaction<'s> {
    store: &'s Store,
    schema: &'s Schema,
    pub writes: Mutex<Writes>,
    /// If set, vertices and edges come without the properties that these leave out.
    pub footprints: Option<[Footprint; 2]>,
    /// How many reads there have been.
    pub calls: AtomicUsize,
    /// Whether it takes on what a graph may decline: fragments and ranges.
    pub is_helpful: bool,
    pub may_write: bool,
    /// While it stands for a shard, the vertices that its scan finds, and the time that is its present.
    pub share: Option<(Vec<Gid>, When)>,
}

impl Transaction<'_> {
    fn count_call(&self) {
        self.calls.fetch_add(1, Ordering::Relaxed);
    }

    /// Every object, with its link if it is an edge.
    fn objects(&self) -> BTreeMap<Gid, Option<Link>> {
        let writes = self.writes.lock().unwrap();
        let written = writes.iter().map(|(id, (link, _))| (*id, link.clone()));
        self.store.objects.iter().map(|(id, (link, _))| (*id, link.clone())).chain(written).collect()
    }

    fn meant(&self, when: When) -> When {
        self.share.as_ref().filter(|_| when == When::Present).map_or(when, |(_, present)| *present)
    }

    fn versions(&self, id: Gid, is_edge: bool, when: When) -> Vec<Version> {
        let window = match (when, self.writes.lock().unwrap().get(&id)) {
            (When::Present, Some((link, state))) if link.is_some() == is_edge => {
                return state.clone().map(pending).into_iter().collect();
            }
            (When::Present, _) => Period::at(self.store.read_time()),
            (When::During(window), _) => window,
        };
        assert!(!window.is_empty() && window.to <= self.limit().next(), "{window:?} is not a fit window");
        let history = self.store.objects.get(&id).filter(|(link, _)| link.is_some() == is_edge);
        history
            .iter()
            .flat_map(|(_, all)| all)
            .filter(|version| version.tt.overlaps(window))
            .cloned()
            .collect()
    }

    /// The latest instant that is admitted.
    fn limit(&self) -> Timestamp {
        self.store.read_time().plus(std::time::Duration::from_millis(500))
    }

    fn masked(&self, mut version: Version, is_edge: bool, kept: &[Name]) -> Version {
        if let Some(Footprint::Only(names)) = self.footprints.as_ref().map(|both| &both[usize::from(is_edge)])
        {
            let is_read = |name: &str| names.iter().chain(kept).any(|read| &**read == name);
            let mask = |slice: &Slice| {
                let read =
                    Properties::from_packed(slice.properties.packed().filter(|(name, _)| is_read(name)));
                Slice { properties: read.unwrap(), ..slice.clone() }
            };
            version.state = State::from_slices(version.state.slices().iter().map(mask).collect()).unwrap();
        }
        version
    }

    fn node_versions(&self, id: Gid, when: When, kept: &[Name]) -> Vec<Arc<Node>> {
        let when = self.meant(when);
        let node =
            |version| Arc::new(Node::new(id, self.masked(version, false, kept), when != When::Present));
        self.versions(id, false, when).into_iter().map(node).collect()
    }

    fn edge_versions(&self, link: &Link, when: When) -> Vec<Arc<Relationship>> {
        let when = self.meant(when);
        let edge =
            |version| Relationship::new(link.clone(), self.masked(version, true, &[]), when != When::Present);
        self.versions(link.id, true, when).into_iter().map(edge).map(Arc::new).collect()
    }

    /// The part of a domain that each shard has. Shards hold runs of ids, so that rows keep their order.
    fn shares(&self, domain: Domain<'_>, when: When, next: &mut Vec<Cursor>) -> Vec<Vec<Gid>> {
        let (label, from, limit) = match domain {
            Domain::Vertices(ids) => return vec![ids.to_vec()],
            Domain::Pages { label, from, limit } => (label, from, limit),
        };
        let is_listed =
            |id: &Gid| self.node_versions(*id, when, &[]).iter().any(|node| has_label(node, label));
        let all: Vec<_> = self.store.objects.keys().copied().filter(is_listed).collect();
        let page = |cursor: &Cursor| {
            let own = all.chunks(all.len().div_ceil(SHARDS).max(1)).nth(cursor.shard).unwrap_or_default();
            let ids: Vec<_> = own.iter().copied().filter(|id| Some(*id) > cursor.after).take(limit).collect();
            next.extend((ids.len() == limit).then(|| Cursor { after: ids.last().copied(), ..*cursor }));
            ids
        };
        from.iter().map(page).collect()
    }

    fn create(&self, link: impl FnOnce(Gid) -> Option<Link>, state: &State) -> Gid {
        let mut writes = self.writes.lock().unwrap();
        let last = self.store.objects.keys().next_back().max(writes.keys().next_back());
        let id = Gid::from_number(last.map_or(1, |id| id.number() + 1)).unwrap();
        writes.insert(id, (link(id), Some(state.clone())));
        id
    }
}

fn has_label(node: &Node, label: Option<&Name>) -> bool {
    label.is_none_or(|label| node.state.slices().iter().any(|slice| slice.labels.contains(label)))
}

fn pending(state: State) -> Version {
    Version { tt: Period::since(Timestamp::PENDING), state }
}

fn answer<P, T>(probes: &[P], mut find: impl FnMut(&P) -> Vec<Arc<T>>) -> Result<Found<T>> {
    assert!(!probes.is_empty(), "a call asks for nothing");
    let answers = probes.iter().enumerate().map(|(place, probe)| (place, find(probe)));
    Ok(answers.flat_map(|(place, all)| all.into_iter().map(move |one| (place, one))).collect())
}

#[async_trait]
impl Graph for Transaction<'_> {
    fn read_time(&self) -> Timestamp {
        self.store.read_time()
    }

    async fn admit(&self, instant: Timestamp) -> Result<()> {
        if instant > self.limit() {
            return Err(ErrorCode::FutureTime.because(format!("{instant} has not come yet.")));
        }
        Ok(())
    }

    async fn first_commit_after(&self, instant: Timestamp) -> Result<Option<Timestamp>> {
        Ok(Some(Timestamp::from_micros(NEW_YEAR_MICROS))
            .filter(|first| self.store.commits > 0 && *first > instant))
    }

    fn schema(&self) -> &Schema {
        self.schema
    }

    fn shard_count(&self) -> usize {
        SHARDS
    }

    fn shard_of(&self, key: &IndexKey) -> ShardId {
        ShardId((key.as_bytes().iter().map(|byte| usize::from(*byte)).sum::<usize>() % SHARDS) as u16)
    }

    async fn scan(&self, label: Option<&Name>, when: When, from: Cursor, limit: usize) -> Result<Page> {
        self.count_call();
        let all =
            self.share.as_ref().map_or_else(|| self.objects().into_keys().collect(), |(ids, _)| ids.clone());
        let ids: Vec<_> = all.into_iter().filter(|id| Some(*id) > from.after).take(limit).collect();
        let mut nodes: Vec<_> = ids.iter().flat_map(|id| self.node_versions(*id, when, &[])).collect();
        nodes.retain(|node| has_label(node, label));
        Ok(Page {
            nodes,
            next: (ids.len() == limit).then(|| Cursor { shard: 0, after: ids.last().copied() }),
        })
    }

    async fn seek(&self, index: &Index, keys: &[(IndexKey, When)]) -> Result<Found<Node>> {
        self.count_call();
        let mut tables = std::collections::HashMap::<_, BTreeMap<_, Vec<_>>>::new();
        answer(keys, |(key, when)| {
            let table = tables.entry(*when).or_insert_with(|| {
                let mut table = BTreeMap::<_, Vec<_>>::new();
                for node in
                    self.objects().keys().flat_map(|id| self.node_versions(*id, *when, &index.properties))
                {
                    for key in
                        node.state.slices().iter().map(|slice| index.key_of(slice)).collect::<BTreeSet<_>>()
                    {
                        table.entry(key).or_default().push(node.clone());
                    }
                }
                table
            });
            table.get(&Some(key.clone())).cloned().unwrap_or_default()
        })
    }

    /// Gives all that the index has, as a graph may, unless that is more than the limit.
    async fn seek_ranges(
        &self,
        index: &Index,
        ranges: &[(KeyRange, When)],
        limit: usize,
    ) -> Result<Option<Vec<(usize, Value)>>> {
        self.count_call();
        let (objects, mut found) = (self.objects(), Vec::new());
        for (probe, (_, when)) in ranges.iter().enumerate() {
            for (id, link) in &objects {
                let versions: Vec<_> = match (link, index.entity) {
                    (None, Entity::Vertex) => {
                        self.node_versions(*id, *when, &[]).into_iter().map(Value::Node).collect()
                    }
                    (Some(link), Entity::Edge) => {
                        self.edge_versions(link, *when).into_iter().map(Value::Relationship).collect()
                    }
                    _ => Vec::new(),
                };
                found.extend(versions.into_iter().map(|version| (probe, version)));
            }
        }
        Ok((self.is_helpful && found.len() <= limit).then_some(found))
    }

    async fn delegate(
        &self,
        fragment: &Fragment,
        domain: Domain<'_>,
        when: When,
    ) -> Result<Option<Delegated>> {
        if !self.is_helpful || self.share.is_some() {
            return Ok(None);
        }
        self.count_call();
        let (schema, mut delegated) = (Schema::default(), Delegated::default());
        let environment =
            Environment { schema: &schema, statistics: &Default::default(), procedures: &Default::default() };
        let plan = match compile(&fragment.text, environment) {
            Ok(Statement::Query(plan)) => plan,
            Err(error) if error.code() == ErrorCode::LimitExceeded => return Err(error),
            other => panic!("{}: {other:?}", fragment.text),
        };
        for mut ids in self.shares(domain, when, &mut delegated.next) {
            ids.sort();
            let shard = Transaction {
                share: Some((ids, when)),
                footprints: self.footprints.clone(),
                ..self.store.begin(&schema)
            };
            let Fragment { params, deadline, memory_limit_bytes, .. } = fragment.clone();
            let input = Input { params, as_of: None, deadline, memory_limit_bytes };
            let mut execution = plan.run(&shard, &input)?;
            while let Some(rows) = execution.next_batch().await? {
                delegated.rows.extend(rows);
            }
        }
        Ok(Some(delegated))
    }

    async fn nodes(&self, ids: &[(Gid, When)]) -> Result<Found<Node>> {
        let is_here = |(id, _): &(Gid, When)| self.share.as_ref().is_none_or(|(own, _)| own.contains(id));
        assert!(ids.iter().all(is_here), "a fragment asks for a vertex that may live elsewhere");
        self.count_call();
        answer(ids, |(id, when)| self.node_versions(*id, *when, &[]))
    }

    async fn relationships(&self, links: &[(Link, When)]) -> Result<Found<Relationship>> {
        self.count_call();
        answer(links, |(link, when)| self.edge_versions(link, *when))
    }

    async fn expand(&self, from: &[(Gid, Direction, When)], kinds: &[Name]) -> Result<Found<Relationship>> {
        self.count_call();
        assert!(self.share.is_none() || from.iter().all(|probe| probe.1 == Direction::Outgoing));
        let mut sides = BTreeMap::<_, Vec<_>>::new();
        for link in self
            .objects()
            .into_values()
            .flatten()
            .filter(|link| kinds.is_empty() || kinds.contains(&link.kind))
        {
            sides.entry((link.start, Direction::Outgoing)).or_default().push(link.clone());
            sides.entry((link.end, Direction::Incoming)).or_default().push(link);
        }
        answer(from, |(id, side, when)| {
            sides
                .get(&(*id, *side))
                .into_iter()
                .flatten()
                .flat_map(|link| self.edge_versions(link, *when))
                .collect()
        })
    }

    async fn links(
        &self,
        from: &[(Gid, Direction, When)],
        kinds: &[Name],
    ) -> Result<Option<Vec<(usize, Link)>>> {
        if self.may_write {
            return Ok(None);
        }
        let edges = self.expand(from, kinds).await?.into_iter();
        Ok(edges.map(|(probe, edge)| edge.state.is_timeless().then(|| (probe, edge.link.clone()))).collect())
    }

    async fn create_node(&self, state: State) -> Result<Arc<Node>> {
        Ok(Arc::new(Node::new(self.create(|_| None, &state), pending(state), false)))
    }

    async fn create_relationship(
        &self,
        kind: Name,
        start: Gid,
        end: Gid,
        state: State,
    ) -> Result<Arc<Relationship>> {
        if let Some(gone) =
            [start, end].into_iter().find(|id| self.versions(*id, false, When::Present).is_empty())
        {
            return Err(ErrorCode::EntityNotFound.because(format!("the node {gone} is deleted.")));
        }
        let link = |id| Link { id, kind: kind.clone(), start, end };
        Ok(Arc::new(Relationship::new(link(self.create(|id| Some(link(id)), &state)), pending(state), false)))
    }

    fn write_node(&self, node: &Arc<Node>, state: Option<State>) {
        assert!(!node.past);
        self.writes.lock().unwrap().insert(node.id, (None, state));
    }

    fn write_relationship(&self, edge: &Arc<Relationship>, state: Option<State>) {
        assert!(!edge.past);
        self.writes.lock().unwrap().insert(edge.link.id, (Some(edge.link.clone()), state));
    }

    fn written_node(&self, id: Gid) -> Option<Written<Node>> {
        let (_, state) = self.writes.lock().unwrap().get(&id)?.clone();
        Some(
            state.map_or(Written::Deleted, |state| {
                Written::Is(Arc::new(Node::new(id, pending(state), false)))
            }),
        )
    }

    fn written_relationship(&self, id: Gid) -> Option<Written<Relationship>> {
        let (link, state) = self.writes.lock().unwrap().get(&id)?.clone();
        let edge = |state| Written::Is(Arc::new(Relationship::new(link.unwrap(), pending(state), false)));
        Some(state.map_or(Written::Deleted, edge))
    }
}
