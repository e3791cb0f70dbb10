//! The graph as a query sees it: the seam between this crate and any store.
//!
//! Reads come in batches, so that a store can send one request to each shard for a whole batch, and time
//! is a parameter of each of them. There is no temporal twin of any method.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use smallvec::SmallVec;
use tokio::time::Instant;
use yoredb_common::{
    Change, Direction, Gid, Handle, Index, IndexKey, KeyRange, Link, Map, Name, Node, Period, Relationship,
    Result, Schema, ShardId, State, Timestamp, Value,
};

use crate::Oversight;

/// The transaction time that a read is made under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum When {
    /// The read time, with the transaction's own writes on top. What it finds can be written.
    Present,
    /// Every committed version that overlaps a window, which is not empty and ends no later than just
    /// after the read time, or after an instant that [`Graph::admit`] has accepted.
    During(Period),
}

/// Where a scan goes on from. Only the graph knows what it means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    pub shard: usize,
    pub after: Option<Gid>,
}

/// Part of a scan. It may be empty although more follows.
#[derive(Debug)]
pub struct Page {
    pub nodes: Vec<Arc<Node>>,
    pub next: Option<Cursor>,
}

/// What a batch of probes found: for each thing, the position of its probe in the batch.
///
/// In the order of the probes. An object appears once for each of its versions that the probe overlaps, with all
/// its slices: valid time is the query's business.
pub type Found<T> = Vec<(usize, Arc<T>)>;

/// The edges on one side of a vertex at an instant, but for some.
#[derive(Clone, Debug)]
pub struct Side {
    pub vertex: Gid,
    pub side: Direction,
    pub when: When,
    pub except: SmallVec<[Gid; 2]>,
}

/// A statement for shards to run beside their data. It scans once, reading a [`Domain`] in place of the
/// whole graph, may follow outgoing edges, and names no transaction time: its present is the time that it is run at.
#[derive(Clone, Debug)]
pub struct Fragment {
    pub text: Arc<str>,
    pub params: Map,
    pub deadline: Instant,
    pub memory_limit_bytes: usize,
}

/// The vertices that a [`Fragment`] finds when it scans.
#[derive(Clone, Copy, Debug)]
pub enum Domain<'a> {
    /// About `limit` more from each cursor, within its shard, of those that have `label` if there is one.
    Pages {
        label: Option<&'a Name>,
        from: &'a [Cursor],
        limit: usize,
    },
    Vertices(&'a [Gid]),
}

/// What shards have made of a [`Fragment`].
#[derive(Debug, Default)]
pub struct Delegated {
    /// The rows of one shard after those of another.
    pub rows: Vec<Vec<Value>>,
    /// For [`Domain::Pages`], the cursors of the shards that may have more.
    pub next: Vec<Cursor>,
}

/// What reads have cost.
#[derive(Clone, Debug, Default)]
pub struct Effort {
    /// The shards that were asked.
    pub shards: BTreeSet<ShardId>,
    pub requests: u64,
    /// How many records were read from the history tier, or from its cache.
    pub history_records: u64,
}

/// One transaction's view of the graph.
#[async_trait]
pub trait Graph: Send + Sync {
    /// The instant that [`When::Present`] reads, and that Cypher's clock functions give.
    fn read_time(&self) -> Timestamp;

    /// The earliest instant whose history is still kept.
    fn horizon(&self) -> Timestamp {
        Timestamp::MIN
    }

    /// Makes an instant after the read time readable: waits for one that is about to come, and refuses
    /// a later one with `FutureTime`.
    async fn admit(&self, instant: Timestamp) -> Result<()>;

    /// The time of the first commit, if there has been one and it came after `instant`. Cheap otherwise.
    async fn first_commit_after(&self, instant: Timestamp) -> Result<Option<Timestamp>>;

    /// The indexes and constraints.
    fn schema(&self) -> &Schema;

    /// What reads have cost since the last call. Nothing need be counted before the first.
    fn take_effort(&self) -> Effort {
        Effort::default()
    }

    /// How many shards a scan asks.
    fn shard_count(&self) -> usize;

    /// The shard that a lookup of a unique key asks.
    fn shard_of(&self, key: &IndexKey) -> ShardId;

    /// The versions of about `limit` more vertices, of those that have `label` if there is one.
    async fn scan(&self, label: Option<&Name>, when: When, from: Cursor, limit: usize) -> Result<Page>;

    /// The versions that have each key in `index`, whether or not the index covers the time.
    async fn seek(&self, index: &Index, keys: &[(IndexKey, When)]) -> Result<Found<Node>>;

    /// The versions of the vertices or edges whose keys in `index` lie in each range, in the order of the
    /// ranges. `None` if the index cannot serve one of the times, or would give far more than `limit`: the
    /// caller then scans.
    async fn seek_ranges(
        &self,
        _index: &Index,
        _ranges: &[(KeyRange, When)],
        _limit: usize,
    ) -> Result<Option<Vec<(usize, Value)>>> {
        Ok(None)
    }

    /// The ids of the vertices that [`Self::seek_ranges`] would give, perhaps twice and among others. `None` if they
    /// are far more than `limit`, or if the graph must see what is read.
    async fn list_keyed(
        &self,
        _index: &Index,
        _ranges: &[(KeyRange, When)],
        _limit: usize,
    ) -> Result<Option<Vec<Gid>>> {
        Ok(None)
    }

    /// The same for the far ends of the edges that [`Self::expand`] would give.
    async fn list_adjacent(
        &self,
        _from: &[(Gid, Direction, When)],
        _kinds: &[Name],
        _limit: usize,
    ) -> Result<Option<Vec<Gid>>> {
        Ok(None)
    }

    /// Has each shard run `fragment` on its part of `domain`. `None`, now and for every later call, if the
    /// graph must see what is read, as a transaction that may write does.
    async fn delegate(
        &self,
        _fragment: &Fragment,
        _domain: Domain<'_>,
        _when: When,
    ) -> Result<Option<Delegated>> {
        Ok(None)
    }

    /// The versions of vertices, by id. An id that names no vertex at that time finds nothing.
    async fn nodes(&self, ids: &[(Gid, When)]) -> Result<Found<Node>>;

    /// The versions of edges that are known already, perhaps from another time.
    async fn relationships(&self, links: &[(Link, When)]) -> Result<Found<Relationship>>;

    /// The versions of the edges on one side of each vertex that have one of `kinds`, or any if it is
    /// empty. A loop is on both sides.
    async fn expand(&self, from: &[(Gid, Direction, When)], kinds: &[Name]) -> Result<Found<Relationship>>;

    /// Like [`Self::expand`], but edges that are not valid in a period may be left out.
    async fn expand_valid(
        &self,
        from: &[(Gid, Direction, When)],
        kinds: &[Name],
        _valid: Period,
    ) -> Result<Found<Relationship>> {
        self.expand(from, kinds).await
    }

    /// Like [`Self::expand`], for times that are instants and callers that need no edge's properties. `None` unless
    /// the graph knows, without reading them, that the edges are valid always.
    async fn links(
        &self,
        _from: &[(Gid, Direction, When)],
        _kinds: &[Name],
    ) -> Result<Option<Vec<(usize, Link)>>> {
        Ok(None)
    }

    /// How many edges [`Self::links`] would give for each side. `None` if they must be listed.
    async fn degrees(&self, _sides: Vec<Side>, _kinds: &[Name]) -> Result<Option<Vec<u64>>> {
        Ok(None)
    }

    /// How many it would give for the outgoing sides of all vertices together.
    async fn edge_count(&self, _when: When, _kinds: &[Name]) -> Result<Option<u64>> {
        Ok(None)
    }

    /// What the procedures on history need, if the graph has it.
    fn annals(&self) -> Option<&dyn Annals> {
        None
    }

    /// The other transactions, if the graph knows of any.
    fn oversight(&self) -> Option<&dyn Oversight> {
        None
    }

    /// Fails if the query should stop. It is asked every few rows.
    fn check_may_go_on(&self) -> Result<()> {
        Ok(())
    }

    async fn create_node(&self, state: State) -> Result<Arc<Node>>;

    /// Creates an edge between vertices that this transaction has read in the present, or created. Fails
    /// with `EntityNotFound` if it has deleted one.
    async fn create_relationship(
        &self,
        kind: Name,
        start: Gid,
        end: Gid,
        state: State,
    ) -> Result<Arc<Relationship>>;

    /// Gives a vertex of the present a new state, or deletes it. Writing the state that it had when the
    /// transaction began makes no version, and the graph works out which slices have been kept.
    ///
    /// The graph checks unique keys, and that no edge outlasts a vertex, when the statement ends.
    fn write_node(&self, node: &Arc<Node>, state: Option<State>);

    /// Gives an edge of the present a new state, or deletes it.
    fn write_relationship(&self, relationship: &Arc<Relationship>, state: Option<State>);

    /// What this transaction has made of a vertex, if it has written it.
    fn written_node(&self, id: Gid) -> Option<Written<Node>>;

    /// What this transaction has made of an edge, if it has written it.
    fn written_relationship(&self, id: Gid) -> Option<Written<Relationship>>;
}

/// An object after a transaction's writes.
#[derive(Clone, Debug)]
pub enum Written<T> {
    Is(Arc<T>),
    Deleted,
}

/// A commit, with the changes of all shards.
#[derive(Clone, Debug)]
pub struct LoggedCommit {
    pub time: Timestamp,
    pub user: Option<String>,
    /// A map, or null.
    pub meta: Value,
    /// In the order of their objects' ids.
    pub changes: Vec<Change>,
}

/// The first commits of a window.
#[derive(Debug)]
pub struct CommitPage {
    pub commits: Vec<LoggedCommit>,
    /// The part of the window that is still to be read.
    pub rest: Option<Period>,
}

/// The record of what a graph has been through, and the writes that refer to it.
#[async_trait]
pub trait Annals: Send + Sync {
    async fn commits(&self, window: Period) -> Result<CommitPage>;

    /// The edges that were created on one side of each vertex within its window, and until when they lasted.
    async fn lifetimes(
        &self,
        from: &[(Gid, Direction, Period)],
        kinds: &[Name],
    ) -> Result<Vec<(usize, Link, Period)>>;

    /// The committed edges that have or had these ids.
    async fn locate(&self, ids: &[Gid]) -> Result<Vec<Link>>;

    /// The objects that this transaction has written.
    fn written(&self) -> Vec<Handle>;

    /// Gives a state to an object that has been deleted.
    fn bring_back(&self, object: Handle, state: State);

    /// Hides the history of objects that are no longer in the present, for good.
    fn erase(&self, objects: Vec<Handle>);
}
