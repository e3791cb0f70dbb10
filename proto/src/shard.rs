//! What can be asked of a shard.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use yoredb_common::{
    Edition, Gid, GroupId, Link, Location, Move, Object, Period, Result, ShardId, Slot, Statistics, Timestamp,
};

use crate::{
    Audit, AuditRequest, Backfill, Commits, CountRequest, Counts, Decision, FragmentRequest, FragmentRows,
    Grip, Intent, Layout, MemberRequest, Members, MoveStep, Outcome, RemoteShard, Shipment, Topology, Txn,
    TxnId, Validation, Verdict, Versions,
};

/// A shard, wherever its leader is. Any call may be abandoned midway, and may arrive twice or late.
#[async_trait]
pub trait ShardService: Send + Sync {
    /// The versions of objects that overlap their windows, as of `at`.
    async fn versions(&self, at: Timestamp, probes: Vec<(Object, Period)>) -> Result<Versions>;

    async fn members(&self, request: MemberRequest) -> Result<Members>;

    async fn count(&self, request: CountRequest) -> Result<Counts>;

    /// Its shares of the commits in `window`, until they have about `limit` changes.
    async fn commits(&self, at: Timestamp, edition: Edition, window: Period, limit: usize)
    -> Result<Commits>;

    /// The edges that have or had these ids, which it finds by going through all edges in their slots.
    async fn locate(&self, at: Timestamp, ids: Vec<Gid>) -> Result<Vec<Link>>;

    /// Runs a fragment of a query, by the same rules of leadership and locks as any read.
    async fn run(&self, request: FragmentRequest) -> Result<FragmentRows>;

    /// The counts of some replica, which waits for nothing and may be behind.
    async fn statistics(&self) -> Result<Statistics>;

    /// Locks the written keys, or fails with `Conflict` if a concurrent transaction has one. A shard other
    /// than the home logs them.
    async fn lock(&self, intent: Arc<Intent>) -> Result<Grip>;

    /// Tells the shard the commit time, and fails with `Conflict` if something read has changed by then.
    async fn validate(&self, validation: &Validation) -> Result<()>;

    /// Logs the commit on the transaction's home. Of the errors, only `Conflict` means that it did not.
    async fn commit(&self, txn: Txn, grip: Grip, decision: Decision) -> Result<Verdict>;

    /// Applies or drops what the transaction has locked here.
    async fn finish(&self, txn: Txn, outcome: Outcome) -> Result<()>;

    /// Asks a transaction's home how it ended; `None` while it may still commit. A home that knows
    /// nothing of it logs an abort.
    async fn resolve(&self, txn: Txn) -> Result<Option<Outcome>>;

    async fn backfill(&self, backfill: Backfill) -> Result<()>;

    /// Adopts `layout`, refuses older epochs from now on, and waits until their transactions have ended.
    async fn fence(&self, layout: Layout) -> Result<()>;

    /// Moves every version that has ended to the history tier, and says how many there were.
    async fn migrate(&self) -> Result<u64>;

    /// Fails unless the shard could keep its history at `location`, having lost nothing.
    async fn check_history(&self, location: &Location) -> Result<()>;

    /// Returns once the shard keeps its history at `location`, which the settings must name.
    async fn move_history(&self, location: &Location) -> Result<()>;

    async fn move_slots(&self, order: Move, step: MoveStep) -> Result<Shipment>;

    /// Has every replica go through all that it holds. Each comes with its address.
    async fn audit(&self, request: AuditRequest) -> Vec<(String, Result<Audit>)>;

    async fn status(&self) -> Result<ShardStatus>;
}

#[derive(Clone, Copy, Debug)]
pub struct ShardStatus {
    /// Nothing commits at or before this time any more.
    pub closed: Timestamp,
    /// How many transactions hold locks.
    pub lock_holders: u64,
    /// Whether its process has no memory for more data.
    pub is_full: bool,
    pub vertices: u64,
    pub edges: u64,
    pub unmigrated_versions: u64,
    pub first_commit: Option<Timestamp>,
    pub last_erasure: Timestamp,
    pub edition: Edition,
    /// The oldest transaction that has prepared here and not been finished.
    pub oldest_prepared: Option<TxnId>,
}

/// Where shards keep their logs and their history: one process for all, or the replicas of one.
#[async_trait]
pub trait HostService: Send + Sync {
    /// Checkpoints every replica, purges the log, and compacts history, which expires up to `horizon`.
    async fn compact(&self, horizon: Timestamp) -> Result<()>;

    /// `None` if nobody answers.
    async fn history(&self) -> Option<HistoryStatus>;
}

/// How much history there is, in each kind of store that is in use.
#[derive(Clone, Copy, Debug, Default)]
pub struct HistoryStatus {
    /// In this host's own store.
    pub embedded_bytes: Option<u64>,
    /// In TiKV, from all shards.
    pub shared_bytes: Option<u64>,
}

impl HistoryStatus {
    /// The history of two hosts with different shards.
    #[must_use]
    pub fn beside(self, other: Self) -> Self {
        let embedded_bytes = [self.embedded_bytes, other.embedded_bytes]
            .into_iter()
            .flatten()
            .reduce(|one, other| one + other);
        Self { embedded_bytes, shared_bytes: self.shared_bytes.max(other.shared_bytes) }
    }

    pub fn bytes(self) -> u64 {
        self.embedded_bytes.unwrap_or(0) + self.shared_bytes.unwrap_or(0)
    }
}

/// The way to every shard, also to those that join later.
#[derive(Clone)]
pub struct Shards {
    /// By id. There are never more shards than slots.
    known: Arc<[OnceLock<Arc<dyn ShardService>>]>,
    topology: Option<Arc<Topology>>,
}

impl Shards {
    /// Shards in other processes.
    pub fn across(topology: Arc<Topology>) -> Self {
        Self { known: Slot::all().map(|_| OnceLock::new()).collect(), topology: Some(topology) }
    }

    pub fn get(&self, shard: ShardId) -> &dyn ShardService {
        &**self.known[usize::from(shard.0)].get_or_init(|| {
            let topology = self.topology.as_ref().expect("shards in this process are known from the start");
            Arc::new(RemoteShard(topology.route(GroupId::Shard(shard))))
        })
    }
}

/// Collects the shards of this process, in the order of their ids.
impl FromIterator<Arc<dyn ShardService>> for Shards {
    fn from_iter<I: IntoIterator<Item = Arc<dyn ShardService>>>(shards: I) -> Self {
        Self { known: shards.into_iter().map(OnceLock::from).collect(), topology: None }
    }
}
