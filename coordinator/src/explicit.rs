//! Transactions that span several requests.
//!
//! One lives in the memory of the coordinator that began it, which its id names, and holds no locks until it
//! commits. A statement takes it out of its place and puts it back on success, so a statement that fails or is
//! abandoned rolls the whole transaction back.
//!
//! One that belongs to a connection needs no id and no place: the connection holds it, and watches its idleness.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard};
use tokio::time::Instant;
use yoredb_common::memory::{admit_growth, overloaded};
use yoredb_common::{Error, ErrorCode, NodeId, Result};

use crate::access::Caller;
use crate::database::Database;
use crate::statement::{Request, Sink, Summary, timed_out};
use crate::telemetry::{Kind, QueryMetrics};
use crate::transaction::Transaction;

const OPEN_PER_QUERY: usize = 100;
/// Roughly what one takes before it has done anything.
const OPEN_BYTES: usize = 2048;
const EXPIRY_INTERVAL: Duration = Duration::from_secs(1);
/// A coordinator that is stopping does not wait for a transaction that has gone unused this long.
pub(crate) const DRAIN_IDLE: Duration = Duration::from_secs(3);
const DRAIN_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(crate) struct OpenTransactions {
    places: Mutex<HashMap<String, Arc<Place>>>,
    /// Each [`Held`] transaction has a clone, and is counted by it.
    held: Arc<()>,
    is_draining: AtomicBool,
}

struct Place {
    /// Nobody else may use it, or end it.
    user: Option<String>,
    open: Arc<AsyncMutex<Option<Open>>>,
}

struct Open {
    txn: Transaction,
    meta: Option<String>,
    last_used: Instant,
}

/// A transaction that a connection holds. Dropping it rolls it back.
pub(crate) struct Held {
    /// Shared with the statement that is running, if one is.
    pub(crate) txn: Arc<Transaction>,
    _counted: Arc<()>,
}

impl OpenTransactions {
    pub(crate) fn len(&self) -> usize {
        self.places.lock().len() + Arc::strong_count(&self.held) - 1
    }

    /// Drops the transactions that have ended or gone unused for `idle`, until the future is dropped.
    pub(crate) async fn expire(&self, idle: Duration) {
        loop {
            tokio::time::sleep(EXPIRY_INTERVAL).await;
            self.drop_idle(idle);
        }
    }

    fn drop_idle(&self, idle: Duration) {
        self.places.lock().retain(|_, place| match place.open.try_lock() {
            Ok(open) => open.as_ref().is_some_and(|open| open.last_used.elapsed() < idle),
            Err(_running) => true,
        });
    }

    /// Waits for any statement that is running in the transaction, and takes it from its place.
    async fn take(&self, caller: &Caller, id: &str) -> Result<(Open, OwnedMutexGuard<Option<Open>>)> {
        let place = self.places.lock().get(id).cloned().ok_or_else(|| not_open(id))?;
        if place.user.as_deref() != caller.name() {
            return Err(ErrorCode::Forbidden.because("that transaction belongs to another user"));
        }
        let mut place = place.open.clone().lock_owned().await;
        Ok((place.take().ok_or_else(|| not_open(id))?, place))
    }

    /// Drops the place of a transaction that has been taken from it for good.
    fn forget(&self, id: &str) {
        self.places.lock().remove(id);
    }
}

impl Database {
    /// Begins a transaction, and returns its id, which cannot be guessed.
    pub(crate) async fn begin(&self, caller: &Caller, meta: Option<String>) -> Result<String> {
        let txn = self.admit_transaction(caller).await?.writable();
        let id = format!("{}{:032x}", self.cluster.control.node(), rand::random::<u128>());
        let open = Arc::new(AsyncMutex::new(Some(Open { txn, meta, last_used: Instant::now() })));
        let place = Place { user: caller.name().map(str::to_owned), open };
        self.open.places.lock().insert(id.clone(), Arc::new(place));
        Ok(id)
    }

    /// Begins a transaction for a connection. Unless it `may_write`, it must be given no statement that does.
    pub(crate) async fn begin_held(&self, caller: &Caller, may_write: bool) -> Result<Held> {
        let txn = self.admit_transaction(caller).await?;
        Ok(Held {
            txn: Arc::new(if may_write { txn.writable() } else { txn }),
            _counted: self.open.held.clone(),
        })
    }

    async fn admit_transaction(&self, caller: &Caller) -> Result<Transaction> {
        let most = self.limits.max_queries.saturating_mul(OPEN_PER_QUERY);
        if self.open.len() >= most {
            let message = format!(
                "{most} transactions are open already, {OPEN_PER_QUERY} for each of --max-queries. Commit or roll back some."
            );
            return Err(overloaded("max-queries", message));
        }
        admit_growth(OPEN_BYTES)?;
        let beginning = tokio::time::timeout(self.limits.query_timeout, Transaction::begin(&self.cluster));
        let txn = beginning.await.map_err(|_| self.cluster.blame(timed_out()))??;
        if self.open.is_draining.load(Ordering::Relaxed) {
            return Err(ErrorCode::Unavailable.because("this coordinator is stopping. Begin on another."));
        }
        Ok(txn.serving(&self.cluster.activities.open(&self.renew(caller)?)))
    }

    /// Begins no more transactions, and returns once those that are in use have ended.
    pub async fn drain(&self) {
        self.open.is_draining.store(true, Ordering::Relaxed);
        loop {
            self.open.drop_idle(DRAIN_IDLE);
            if self.open.len() == 0 && self.cluster.control.committing.lock().is_empty() {
                return;
            }
            tokio::time::sleep(DRAIN_INTERVAL).await;
        }
    }

    pub(crate) async fn query_open(
        &self,
        caller: &Caller,
        id: &str,
        mut request: Request,
        sink: &mut impl Sink,
    ) -> Result<Summary> {
        let (mut open, mut place) = self.open.take(caller, id).await?;
        open.meta = request.meta.take().or(open.meta);
        let summary = self.query_in(&open.txn, request, sink).await?;
        *place = Some(Open { last_used: Instant::now(), ..open });
        Ok(summary)
    }

    pub(crate) async fn commit(&self, caller: &Caller, id: &str, meta: Option<String>) -> Result<Summary> {
        // Its place stays until the commit has ended, so that a drain waits for it.
        let (open, _place) = self.open.take(caller, id).await?;
        let committed = self.commit_transaction(open.txn, meta.or(open.meta)).await;
        self.open.forget(id);
        committed
    }

    /// Commits a transaction in which no statement is running.
    pub(crate) async fn commit_held(&self, held: Held, meta: Option<String>) -> Result<Summary> {
        let in_use =
            || ErrorCode::Internal.because("a statement still runs in the transaction that is to commit");
        self.commit_transaction(Arc::into_inner(held.txn).ok_or_else(in_use)?, meta).await
    }

    async fn commit_transaction(&self, txn: Transaction, meta: Option<String>) -> Result<Summary> {
        let (read_time, activity, caller) = (txn.latest_read_time(), txn.activity().clone(), txn.caller());
        activity.check()?;
        activity.permit_commit(&caller)?;
        activity.start_committing()?;
        let proposal = txn.into_proposal(caller.provenance(meta));
        let (deadline, mut _share) = (Instant::now() + self.limits.query_timeout, None);
        if !proposal.writes.is_empty() {
            let share = tokio::time::timeout_at(deadline, self.turns.share_floor()).await;
            _share = Some(share.map_err(|_| self.cluster.blame(timed_out()))?);
        }
        let committed =
            proposal.commit(&self.cluster, deadline).await.map_err(|error| self.cluster.blame(error));
        match &committed {
            Ok(_) => {}
            Err(error) if error.code() == ErrorCode::Conflict => self.metrics.conflicts.increment(1),
            Err(error) => QueryMetrics::count_failure(Kind::Write, error),
        }
        Ok(Summary { read_time, commit_time: committed?, effect: None, warnings: Vec::new() })
    }

    pub(crate) async fn roll_back(&self, caller: &Caller, id: &str) -> Result<()> {
        self.open.take(caller, id).await.map(|_| self.open.forget(id))
    }
}

/// The coordinator that holds the transaction with this id.
pub(crate) fn holder_of(id: &str) -> Option<NodeId> {
    u64::from_str_radix(id.get(..16)?, 16).ok().map(NodeId)
}

fn not_open(id: &str) -> Error {
    ErrorCode::NotFound.because(format!(
        "no transaction {id:.64} is open. One ends when it commits or rolls back, when a statement in it \
         fails, when it idles beyond --transaction-idle, and when its coordinator restarts."
    ))
}
