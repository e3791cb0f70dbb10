//! Transactions: optimistic, and strictly serializable.
//!
//! A transaction reads one snapshot ([`snapshot`]), keeps its writes to itself ([`drafts`]), and notes
//! what it has read ([`read`]). Queries see the sum through the graph trait ([`graph`]). Each statement
//! ends with a check of the constraints ([`constraints`]), and [`commit`] shows that nothing read has changed.
//! One that only reads may [`delegate`] part of a query to the shards. The procedures on history have [`annals`].

mod annals;
mod commit;
mod constraints;
mod count;
mod delegate;
mod drafts;
mod graph;
mod read;
mod seek;
mod snapshot;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::time::Instant;
use yoredb_common::memory::{self, Claim};
use yoredb_common::{
    Error, ErrorCode, Footprint, Gid, Handle, Object, Provenance, Result, Set, SlotMap, Timestamp,
};
use yoredb_cypher::Effort;
use yoredb_proto::{Read, TxnId, Write};

pub(crate) use self::annals::erasures;
pub(crate) use self::commit::Proposal;
pub(crate) use self::constraints::duplicate_key;
use self::drafts::Drafts;
pub(crate) use self::drafts::{edge_writes, vertex_writes};
use crate::access::Caller;
use crate::activity::Activity;
use crate::cluster::Cluster;
use crate::control::Catalog;

/// Roughly what the note of one read takes.
const READ_BYTES: usize = 96;

pub(crate) struct Transaction {
    pub(crate) cluster: Arc<Cluster>,
    /// Set if it is a client's.
    activity: Option<Arc<Activity>>,
    /// Its scans go shard by shard of this one's slot map. Requests go by the latest.
    pub(crate) catalog: Arc<Catalog>,
    /// The time that the clock gave it, which is also its id.
    began: Timestamp,
    /// No later than when the clock gave it that time.
    asked: Instant,
    /// The time whose data is its present: `began`, or the latest backfilled time.
    pub(crate) present: Timestamp,
    /// The latest time that it can read as the past. It passes `present` when a query asks for that.
    reach_micros: AtomicI64,
    /// `None` in a transaction that will not write, and so need not remember what it has read.
    work: Option<Mutex<Work>>,
    /// `None` until somebody has asked for it.
    effort: Mutex<Option<Effort>>,
}

struct Work {
    drafts: Drafts,
    read_objects: HashMap<Object, Footprint>,
    read_sets: HashSet<Set>,
    /// Whether it has read the commit log up to the present.
    has_read_commits: bool,
    erased: HashSet<Handle>,
    /// What the running statement can see of each vertex and each edge that it finds.
    vertex_footprint: Footprint,
    edge_footprint: Footprint,
    claim: Claim,
    /// Its size at the last check.
    checked_bytes: usize,
}

impl Work {
    /// Fails if it has grown too large.
    fn check_size(&mut self, limit_bytes: usize) -> Result<()> {
        let reads = self.read_objects.len() + self.read_sets.len() + self.erased.len();
        let bytes = self.drafts.size_bytes() + reads * READ_BYTES;
        if bytes > limit_bytes {
            return Err(ErrorCode::LimitExceeded.because(format!(
                "what the transaction has written and read takes more than {limit_bytes} bytes to keep track of. \
                 Split it up, or raise --transaction-size."
            )));
        }
        if let growth @ 1.. = bytes.saturating_sub(std::mem::replace(&mut self.checked_bytes, bytes)) {
            memory::admit_growth(growth)?;
        }
        self.claim.cover(bytes)
    }

    fn note(&mut self, object: Object, footprint: &Footprint) {
        let noted = self.read_objects.entry(object);
        noted.and_modify(|seen| *seen = seen.union(footprint)).or_insert_with(|| footprint.clone());
    }
}

impl Transaction {
    pub(crate) async fn begin(cluster: &Arc<Cluster>) -> Result<Self> {
        let txn = Self::begin_regardless(cluster).await?;
        txn.catalog.check_not_restoring().map(|()| txn)
    }

    /// Also in a database that is half restored.
    pub(crate) async fn begin_regardless(cluster: &Arc<Cluster>) -> Result<Self> {
        let asked = Instant::now();
        let began = cluster.control.tick().await?;
        let catalog = cluster.control.catalog();
        let present = catalog.visible(began);
        let reach_micros = AtomicI64::new(present.micros());
        Ok(Self {
            cluster: cluster.clone(),
            activity: None,
            catalog,
            began,
            asked,
            present,
            reach_micros,
            work: None,
            effort: Mutex::default(),
        })
    }

    /// One that reads as if it had begun at a `time` that every shard has closed. It must not write.
    pub(crate) fn in_the_past(cluster: &Arc<Cluster>, catalog: Arc<Catalog>, time: Timestamp) -> Self {
        let (asked, reach_micros) = (Instant::now(), AtomicI64::new(time.micros()));
        Self {
            cluster: cluster.clone(),
            activity: None,
            catalog,
            began: time,
            asked,
            present: time,
            reach_micros,
            work: None,
            effort: Mutex::default(),
        }
    }

    /// Lets it write. It must not have read anything yet.
    pub(crate) fn writable(mut self) -> Self {
        self.work = Some(Mutex::new(Work {
            drafts: Drafts::default(),
            read_objects: HashMap::default(),
            read_sets: HashSet::default(),
            has_read_commits: false,
            erased: HashSet::default(),
            vertex_footprint: Footprint::Whole,
            edge_footprint: Footprint::Whole,
            claim: Claim::default(),
            checked_bytes: 0,
        }));
        self
    }

    /// Has it scan as if there were one shard. Its cursors then hold for others like it, wherever slots move.
    pub(crate) fn in_id_order(mut self) -> Self {
        Arc::make_mut(&mut self.catalog).slots = SlotMap::even(1);
        self
    }

    /// Makes it a client's, which can be terminated.
    pub(crate) fn serving(self, activity: &Arc<Activity>) -> Self {
        Self { activity: Some(activity.clone()), ..self }
    }

    pub(crate) fn activity(&self) -> &Arc<Activity> {
        self.activity.as_ref().expect("only a client's transaction is given a client's statements")
    }

    /// Its user, with the role that they have now. One who has been removed is left with the least.
    pub(crate) fn caller(&self) -> Caller {
        self.activity().caller.among(&self.cluster.control.users())
    }

    /// Says how much of each object the coming statement looks at.
    pub(crate) fn start_statement(&self, vertices: &Footprint, edges: &Footprint) {
        if let Some(work) = &self.work {
            let mut work = work.lock();
            (work.vertex_footprint, work.edge_footprint) = (vertices.clone(), edges.clone());
        }
    }

    /// The latest time that its answers reflect.
    pub(crate) fn latest_read_time(&self) -> Timestamp {
        self.began.max(self.reach())
    }

    /// What it would commit. It has no writes if it has changed nothing.
    pub(crate) fn into_proposal(self, provenance: Provenance) -> Proposal {
        let (mut reads, mut writes, mut contended) = (Vec::new(), Vec::<Write>::new(), None::<Gid>);
        let slots = self.cluster.control.slots();
        if let Some(work) = self.work {
            let Work { drafts, read_objects, read_sets, has_read_commits, erased, .. } = work.into_inner();
            reads.extend(read_objects.into_iter().map(|(object, footprint)| Read::Object(object, footprint)));
            reads.extend(read_sets.into_iter().map(Read::Set));
            reads.extend(has_read_commits.then_some(Read::Commits));
            contended = drafts.first_changed();
            writes = drafts.into_writes(&self.catalog.schema);
            writes.extend(erasures(erased.into_iter().collect(), &slots));
        }
        let (id, since) = (TxnId(self.began), self.present);
        Proposal {
            id,
            asked: self.asked,
            since,
            catalog: self.catalog,
            slots,
            reads,
            writes,
            contended,
            provenance,
        }
    }

    fn reach(&self) -> Timestamp {
        Timestamp::from_micros(self.reach_micros.load(Ordering::Relaxed))
    }

    fn work(&self) -> parking_lot::MutexGuard<'_, Work> {
        self.work.as_ref().expect("only a plan that writes calls for writes").lock()
    }
}

/// A transaction whose own snapshot has expired has asked for nothing wrong, and can begin again.
fn outlived(error: Error) -> Error {
    if error.code() != ErrorCode::HistoryExpired {
        return error;
    }
    ErrorCode::Conflict
        .because("what the transaction began from is now behind the retention horizon; try again")
}
