//! A graph that keeps every version in a list, and answers by looking at all of them.
//!
//! The n-th commit happens on the n-th of January 2026, and reads happen at noon after the last commit.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use yoredb_common::{
    Direction, ErrorCode, Footprint, Gid, Index, IndexKey, Link, Name, Node, Period, Properties,
    Relationship, Result, Schema, ShardId, State, Timestamp, Version,
};
use yoredb_cypher::{Cursor, Found, Graph, Page, When, Written};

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
        }
    }

    pub fn commit(&mut self, writes: Writes) -> Result<()> {
        let (mut next, time) =
            (self.clone(), Timestamp::from_micros(NEW_YEAR_MICROS + self.commits * DAY_MICROS));
        for (id, (link, state)) in writes {
            let (_, versions) = next.objects.entry(id).or_insert((link, Vec::new()));
            if versions.last().map(|version| &version.state) != state.as_ref() {
                versions.last_mut().into_iter().for_each(|version| version.tt.to = time);
                versions.extend(state.map(|state| Version { tt: Period::since(time), state }));
                next.commits = self.commits + 1;
            }
        }
        let lives = |id| next.objects[&id].1.last().is_some_and(|version| version.tt.to == Timestamp::MAX);
        let mut links = next.objects.values().filter_map(|(link, _)| link.as_ref());
        if links.any(|link| lives(link.id) && !(lives(link.start) && lives(link.end))) {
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
            let slice = &version.state.slices()[0];
            let is_read = |name: &str| names.iter().chain(kept).any(|read| &**read == name);
            let read = Properties::from_packed(slice.properties.packed().filter(|(name, _)| is_read(name)));
            version.state = State::timeless(slice.labels.clone(), read.unwrap());
        }
        version
    }

    fn node_versions(&self, id: Gid, when: When, kept: &[Name]) -> Vec<Arc<Node>> {
        let node =
            |version| Arc::new(Node::new(id, self.masked(version, false, kept), when != When::Present));
        self.versions(id, false, when).into_iter().map(node).collect()
    }

    fn edge_versions(&self, link: &Link, when: When) -> Vec<Arc<Relationship>> {
        let edge =
            |version| Relationship::new(link.clone(), self.masked(version, true, &[]), when != When::Present);
        self.versions(link.id, true, when).into_iter().map(edge).map(Arc::new).collect()
    }

    fn create(&self, link: impl FnOnce(Gid) -> Option<Link>, state: &State) -> Gid {
        let mut writes = self.writes.lock().unwrap();
        let last = self.store.objects.keys().next_back().max(writes.keys().next_back());
        let id = Gid::from_number(last.map_or(1, |id| id.number() + 1)).unwrap();
        writes.insert(id, (link(id), Some(state.clone())));
        id
    }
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
        let ids: Vec<_> =
            self.objects().into_keys().filter(|id| Some(*id) > from.after).take(limit).collect();
        let mut nodes: Vec<_> = ids.iter().flat_map(|id| self.node_versions(*id, when, &[])).collect();
        nodes.retain(|node| label.is_none_or(|label| node.labels().contains(label)));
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
                    table.entry(index.key_of(node.slice())).or_default().push(node);
                }
                table
            });
            table.get(&Some(key.clone())).cloned().unwrap_or_default()
        })
    }

    async fn nodes(&self, ids: &[(Gid, When)]) -> Result<Found<Node>> {
        self.count_call();
        answer(ids, |(id, when)| self.node_versions(*id, *when, &[]))
    }

    async fn relationships(&self, links: &[(Link, When)]) -> Result<Found<Relationship>> {
        self.count_call();
        answer(links, |(link, when)| self.edge_versions(link, *when))
    }

    async fn expand(&self, from: &[(Gid, Direction, When)], kinds: &[Name]) -> Result<Found<Relationship>> {
        self.count_call();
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
