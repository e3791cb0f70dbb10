//! Backfilling a log of events: each is an edge between two vertices that are known by their `id`.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use yoredb_common::memory::Claim;
use yoredb_common::{
    Direction, Entity, ErrorCode, Gid, Index, IndexKey, Labels, Link, Name, Properties, Relationship, Result,
    Set, State, Timestamp, Value,
};
use yoredb_cypher::{Graph, When};
use yoredb_proto::Write;

use crate::backfill::{Commits, check_span};
use crate::database::Database;
use crate::schema::Wanted;
use crate::transaction::{Transaction, duplicate_key, edge_writes, vertex_writes};

/// Roughly what the writes of an event take on their way to the shards.
const EVENT_BYTES: usize = 1024;
/// The unique property by which events name their vertices.
const KEY: &str = "id";

/// A stretch of an event log, committed whole or not at all.
pub(crate) struct EventLog {
    pub(crate) label: Name,
    pub(crate) kind: Name,
    pub(crate) events: Vec<Event>,
    /// Ends of edges that earlier stretches began.
    pub(crate) ends: Vec<End>,
}

pub(crate) struct Event {
    pub(crate) time: Timestamp,
    pub(crate) from: Value,
    pub(crate) to: Value,
    pub(crate) until: Option<Timestamp>,
    pub(crate) properties: Properties,
}

pub(crate) struct End {
    pub(crate) time: Timestamp,
    pub(crate) edge: Gid,
    pub(crate) start: Gid,
}

#[derive(Default)]
pub(crate) struct Receipt {
    pub(crate) commits: usize,
    pub(crate) vertices_created: u64,
    pub(crate) edges_created: u64,
    pub(crate) edges_deleted: u64,
    /// The ends that lie beyond this stretch, for a later one to carry.
    pub(crate) ends: Vec<End>,
}

impl EventLog {
    /// Its first and last times, having checked all that needs no look at the graph.
    fn span(&self) -> Result<(Timestamp, Timestamp)> {
        for (number, event) in self.events.iter().enumerate() {
            let refuse =
                |why: &str| Err(ErrorCode::ArgumentError.because(format!("events[{number}]: {why}")));
            if event.until.is_some_and(|until| until <= event.time) {
                return refuse("`until` is not after `time`");
            }
            if IndexKey::of([&event.from, &event.to]).is_none() {
                return refuse("`from` and `to` must be numbers, strings or booleans");
            }
        }
        let times = || self.events.iter().map(|event| event.time).chain(self.ends.iter().map(|end| end.time));
        times()
            .min()
            .zip(times().max())
            .ok_or_else(|| ErrorCode::ArgumentError.because("there are no events or ends"))
    }
}

impl Database {
    /// Backfills `log`, and returns the time that it ends at.
    pub(crate) async fn backfill_events(
        self: &Arc<Self>,
        mut log: EventLog,
        user: Option<String>,
    ) -> Result<(Timestamp, Receipt)> {
        let (first, through) = log.span()?;
        let last = log.events.iter().filter_map(|event| event.until).fold(through, Timestamp::max);
        log.events.sort_by_key(|event| event.time);
        self.amend_alone(move |database| async move {
            check_span(&Transaction::begin(&database.cluster).await?, first, last)?;
            let key = [Name::from(KEY)];
            let wanted = || Wanted {
                name: None,
                entity: Entity::Vertex,
                label: &log.label,
                properties: &key,
                unique: true,
            };
            database.create_index(wanted(), true).await?;

            let _claim = Claim::of((log.events.len() + log.ends.len()) * EVENT_BYTES)?;
            let txn = Transaction::begin(&database.cluster).await?;
            check_span(&txn, first, last)?;
            let index = txn.catalog.schema.ready().find(|index| wanted().is(index));
            let index = index.ok_or_else(|| {
                ErrorCode::Conflict.because("the constraint on `id` was dropped; try again")
            })?;
            let mut import = Import {
                database: &database,
                txn: &txn,
                commits: Commits::new(),
                receipt: Receipt::default(),
            };
            import.end_edges(&log.ends).await?;
            import.begin_edges(index, &log, through).await?;
            import.check_edge_keys().await?;

            let receipt = Receipt { commits: import.commits.len(), ..import.receipt };
            database.cluster.backfill(&txn.catalog, import.commits, user).await?;
            Ok((through, receipt))
        })
        .await
    }
}

struct Import<'a> {
    database: &'a Database,
    txn: &'a Transaction,
    commits: Commits,
    receipt: Receipt,
}

impl Import<'_> {
    async fn end_edges(&mut self, ends: &[End]) -> Result<()> {
        let starts: HashSet<Gid> = ends.iter().map(|end| end.start).collect();
        let probes: Vec<_> =
            starts.into_iter().map(|start| (start, Direction::Outgoing, When::Present)).collect();
        let edges = self.txn.expand(&probes, &[]).await?;
        let mut open: HashMap<Gid, &Relationship> =
            edges.iter().map(|(_, edge)| (edge.link.id, &**edge)).collect();
        for (number, End { time, edge, start }) in ends.iter().enumerate() {
            let edge = open.remove(edge).ok_or_else(|| {
                ErrorCode::ArgumentError
                    .because(format!("ends[{number}]: vertex {start} has no edge {edge} to end"))
            })?;
            self.end_edge(&edge.link, &edge.state, *time);
        }
        Ok(())
    }

    async fn begin_edges(&mut self, index: &Index, log: &EventLog, through: Timestamp) -> Result<()> {
        let mut vertices = self.existing_vertices(index, &log.events).await?;
        for event in &log.events {
            let start = self.vertex(&mut vertices, &log.label, &event.from, event.time).await?;
            let end = self.vertex(&mut vertices, &log.label, &event.to, event.time).await?;
            let id = Gid::new(start.slot(), self.database.cluster.control.serial(&self.txn.catalog).await?);
            let link = Link { id, kind: log.kind.clone(), start, end };
            let state = State::timeless(Labels::default(), event.properties.clone());
            let writes = self.commits.entry(event.time).or_default();
            edge_writes(&self.txn.catalog.schema, &link, None, Some(&state), writes);
            self.receipt.edges_created += 1;
            match event.until {
                Some(time) if time <= through => self.end_edge(&link, &state, time),
                Some(time) => self.receipt.ends.push(End { time, edge: id, start }),
                None => {}
            }
        }
        Ok(())
    }

    fn end_edge(&mut self, link: &Link, state: &State, time: Timestamp) {
        edge_writes(&self.txn.catalog.schema, link, Some(state), None, self.commits.entry(time).or_default());
        self.receipt.edges_deleted += 1;
    }

    /// Checks that no commit leaves two edges with one unique key. One may take a key as another gives it up.
    async fn check_edge_keys(&self) -> Result<()> {
        let named: HashSet<&Set> =
            self.commits.values().flatten().filter_map(edge_key).map(|(set, ..)| set).collect();
        let named = Vec::from_iter(named);
        let holders =
            self.txn.members(named.iter().copied().cloned().collect::<Vec<_>>().into_iter()).await?;
        let mut taken: HashSet<&Set> = holders.into_iter().map(|(number, _)| named[number]).collect();
        for writes in self.commits.values() {
            for (set, ..) in writes.iter().filter_map(edge_key).filter(|(.., present)| !present) {
                taken.remove(set);
            }
            let mut claims = writes.iter().filter_map(edge_key).filter(|(.., present)| *present);
            if let Some((set, edge, _)) = claims.find(|(set, ..)| !taken.insert(set)) {
                let index =
                    self.txn.catalog.schema.indexes.iter().find(|index| Some(index.id) == set.index());
                let state = writes.iter().find_map(|write| match write {
                    Write::Edge { link, state } if link.id == edge => state.as_ref(),
                    _ => None,
                });
                let (index, state) = index.zip(state).expect("an entry comes of an index and an edge");
                return Err(duplicate_key(index, set, state));
            }
        }
        Ok(())
    }

    async fn existing_vertices(&self, index: &Index, events: &[Event]) -> Result<HashMap<IndexKey, Gid>> {
        let named = events.iter().flat_map(|event| [&event.from, &event.to]);
        let keys: HashSet<IndexKey> = named.filter_map(|id| IndexKey::of([id])).collect();
        let probes: Vec<_> = keys.into_iter().map(|key| (key, When::Present)).collect();
        let found = self.txn.seek(index, &probes).await?;
        Ok(found.into_iter().map(|(number, node)| (probes[number].0.clone(), node.id)).collect())
    }

    /// The vertex with `id`, which begins at `time` if it is new.
    async fn vertex(
        &mut self,
        known: &mut HashMap<IndexKey, Gid>,
        label: &Name,
        id: &Value,
        time: Timestamp,
    ) -> Result<Gid> {
        let key =
            IndexKey::of([id]).ok_or_else(|| ErrorCode::ArgumentError.because("an event names no vertex"))?;
        if let Some(vertex) = known.get(&key) {
            return Ok(*vertex);
        }
        let schema = &self.txn.catalog.schema;
        let state = State::timeless([label.clone()].into_iter().collect(), Properties::new([(KEY, id)])?);
        let vertex =
            schema.place(&state.slices()[0], self.database.cluster.control.serial(&self.txn.catalog).await?);
        vertex_writes(schema, vertex, None, Some(&state), self.commits.entry(time).or_default());
        self.receipt.vertices_created += 1;
        known.insert(key, vertex);
        Ok(vertex)
    }
}

/// The unique key that a write gives to an edge or takes from it, that edge, and whether it gives.
fn edge_key(write: &Write) -> Option<(&Set, Gid, bool)> {
    match write {
        Write::Entry { set: set @ Set::Unique(..), member, neighbour: Some(_), present } => {
            Some((set, *member, *present))
        }
        _ => None,
    }
}
