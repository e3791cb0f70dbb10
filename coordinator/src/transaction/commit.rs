//! The commit protocol.
//!
//! 1. Lock the written keys. Writers other than the home log their locks.
//! 2. Only then take the commit time.
//! 3. Check on every shard that was read that nothing read has changed by that time.
//! 4. Log the commit on the home, and answer. The other writers follow.
//!
//! With one writing shard that is one log entry. If this coordinator dies at any step, the shards end the
//! transaction among themselves. If the home loses its locks, with its leader, the steps are taken again.

use std::sync::Arc;
use std::time::Duration;

use fail::fail_point;
use futures_util::future::join_all;
use tokio::time::{Instant, timeout_at};
use yoredb_common::{Error, ErrorCode, Gid, Provenance, Result, ShardId, SlotMap, Timestamp};
use yoredb_proto::{Decision, Grip, Intent, Outcome, PATIENCE, Read, Txn, TxnId, Validation, Verdict, Write};

use super::outlived;
use crate::cluster::{Cluster, PerShard, together};
use crate::control::{Amendment, Catalog, harmless};
use crate::detached::Detached;
use crate::statement::timed_out;

/// How long a commit may take until its decision, and how much longer for each read and write.
const COMMIT_WINDOW: Duration = Duration::from_secs(5);
const WINDOW_PER_KEY: Duration = Duration::from_micros(200);
/// How long after its deadline a caller still waits for a decision that is on its way.
const GRACE: Duration = Duration::from_millis(250);

/// A transaction that has done its work.
pub(crate) struct Proposal {
    pub(super) id: TxnId,
    /// No later than when the clock gave it its id.
    pub(super) asked: Instant,
    /// The time at which the reads were made.
    pub(super) since: Timestamp,
    pub(crate) catalog: Arc<Catalog>,
    pub(super) slots: SlotMap,
    pub(super) reads: Vec<Read>,
    pub(crate) writes: Vec<Write>,
    /// An existing object that it changes.
    pub(crate) contended: Option<Gid>,
    pub(super) provenance: Provenance,
}

impl Proposal {
    /// Commits, and returns the commit time; `None` if there is nothing to write.
    ///
    /// Every error but `OutcomeUnknown` means that nothing was committed. The protocol runs to its end
    /// even if the caller goes away.
    pub(crate) async fn commit(self, cluster: &Arc<Cluster>, deadline: Instant) -> Result<Option<Timestamp>> {
        // The home keeps the provenance, so it must be a shard on which an object changes.
        let Some(first) = self.writes.iter().find(|write| write.is_logged()).or(self.writes.first()) else {
            return Ok(None);
        };
        let home = self.slots.owner(first.slot());

        let (started, running) = (Instant::now(), Detached::new(self.run(cluster.clone(), home, deadline)));
        let time = match timeout_at(deadline + GRACE, running).await {
            Ok(Some(result)) => result?,
            Ok(None) => return Err(unconfirmed("the coordinator met a fault of its own")),
            Err(_) => return Err(unconfirmed("it was not confirmed in time")),
        };
        cluster.commit_seconds.record(started.elapsed());
        Ok(Some(time))
    }

    async fn run(self, cluster: Arc<Cluster>, home: ShardId, deadline: Instant) -> Result<Timestamp> {
        let mut commit = Commit::new(&cluster, self, home, deadline);
        let result = {
            let _listed = Listed::new(&cluster, commit.txn.id);
            commit.run().await
        };
        match &result {
            Ok(time) => commit.finish(Outcome::Committed(*time)),
            // Only the home knows, and the other writers will ask it.
            Err(error) if error.code() == ErrorCode::OutcomeUnknown => {}
            Err(_) => commit.finish(Outcome::Aborted),
        }
        result
    }
}

/// While this lives, shards that ask are told to leave the transaction's locks alone.
struct Listed<'a>(&'a Cluster, TxnId);

impl<'a> Listed<'a> {
    fn new(cluster: &'a Cluster, txn: TxnId) -> Self {
        cluster.control.committing.lock().insert(txn, txn.0);
        Self(cluster, txn)
    }
}

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        self.0.control.committing.lock().remove(&self.1);
    }
}

/// A commit under way.
struct Commit<'a> {
    cluster: &'a Cluster,
    catalog: Arc<Catalog>,
    txn: Txn,
    provenance: Provenance,
    intents: Vec<(ShardId, Arc<Intent>)>,
    /// Writers with no reads are among these too: they must learn the time before anyone waits for them.
    checks: Vec<(ShardId, Validation)>,
    /// The caller's deadline, and the end of the commit's own window.
    deadline: Instant,
    window_end: Instant,
}

impl<'a> Commit<'a> {
    fn new(cluster: &'a Cluster, proposal: Proposal, home: ShardId, deadline: Instant) -> Self {
        let Proposal { id, asked, since, catalog, slots, reads, writes, provenance, .. } = proposal;
        let keys = u32::try_from(reads.len() + writes.len()).unwrap_or(u32::MAX);
        let window_end = Instant::now() + COMMIT_WINDOW + WINDOW_PER_KEY * keys;
        let txn =
            Txn { id, home, deadline: id.0.plus(window_end - asked), coordinator: cluster.control.node() };

        let (mut intents, mut checks) = (PerShard::<Vec<Write>>::new(), PerShard::<Vec<Read>>::new());
        writes.into_iter().for_each(|write| intents.of(slots.owner(write.slot())).push(write));
        for shard in intents.shards() {
            checks.of(shard);
        }
        for read in reads {
            match read.slot() {
                Some(slot) => checks.of(slots.owner(slot)).push(read),
                None => slots.shards().iter().for_each(|shard| checks.of(*shard).push(read.clone())),
            }
        }
        let intent = |(shard, writes)| (shard, Arc::new(Intent { txn, epoch: catalog.epoch, writes }));
        let check = |(shard, reads)| {
            (shard, Validation { txn: id, edition: slots.edition(shard), since, time: since, reads })
        };
        let (intents, checks) =
            (intents.into_iter().map(intent).collect(), checks.into_iter().map(check).collect());
        Self { cluster, catalog, txn, provenance, intents, checks, deadline, window_end }
    }

    async fn run(&mut self) -> Result<Timestamp> {
        loop {
            let (grip, time) = match timeout_at(self.deadline.min(self.window_end), self.prepare()).await {
                Ok(prepared) => prepared.map_err(harmless).map_err(outlived).map_err(displaced)?,
                Err(_) if self.deadline <= self.window_end => return Err(timed_out()),
                Err(_) => {
                    let slow = || ErrorCode::Conflict.because("the commit took too long, and was given up");
                    return Err(self.cluster.outage().unwrap_or_else(slow));
                }
            };
            if self.decide(grip, time).await? == Verdict::Committed {
                return Ok(time);
            }
        }
    }

    /// Steps 1 to 3. A shard that has the locks already keeps them.
    async fn prepare(&mut self) -> Result<(Grip, Timestamp)> {
        let (control, shards) = (&self.cluster.control, &self.cluster.shards);
        if self.catalog.backfilled.is_some() {
            // Boxed, to keep the usual future small.
            Box::pin(self.cluster.settle_backfill()).await?;
            Box::pin(control.amend(self.catalog.epoch, Amendment::CloseBackfill)).await?;
        }
        // Every shard is heard out, even after one has refused. An abort could otherwise overtake a lock, which
        // would then hold readers up until it is recovered.
        let locking =
            join_all(self.intents.iter().map(|(shard, intent)| shards.get(*shard).lock(intent.clone())))
                .await;
        let grips = locking.into_iter().collect::<Result<Vec<_>>>()?;
        let home = self.intents.partition_point(|(shard, _)| *shard < self.txn.home);
        if self.is_shared() {
            fail_point!("commit.prepared");
        }

        let time = control.tick().await?;
        control.committing.lock().insert(self.txn.id, time);

        self.checks.iter_mut().for_each(|(_, check)| check.time = time);
        together(self.checks.iter().map(|(shard, check)| shards.get(*shard).validate(check))).await?;
        Ok((grips[home], time))
    }

    /// Step 4.
    async fn decide(&self, grip: Grip, time: Timestamp) -> Result<Verdict> {
        let shared = self.is_shared();
        let decision = Decision { time, shared, provenance: self.provenance.clone() };
        let deciding = self.cluster.shards.get(self.txn.home).commit(self.txn, grip, decision);
        let verdict = match timeout_at(self.window_end + PATIENCE, deciding).await {
            Ok(Err(error)) if error.code() != ErrorCode::Conflict => Err(unconfirmed(error.message())),
            Ok(result) => result,
            Err(_) => Err(unconfirmed("its shard did not answer")),
        }?;
        if verdict == Verdict::Committed {
            if shared {
                fail_point!("commit.decided");
            }
            self.cluster.commits[usize::from(shared)].increment(1);
        }
        Ok(verdict)
    }

    /// Tells the writers that do not know yet, in the background.
    fn finish(&self, outcome: Outcome) {
        let writers = self.intents.iter().map(|(shard, _)| *shard);
        for shard in writers.filter(|shard| outcome == Outcome::Aborted || *shard != self.txn.home) {
            let (shards, txn) = (self.cluster.shards.clone(), self.txn);
            tokio::spawn(async move {
                if let Err(error) = shards.get(shard).finish(txn, outcome).await {
                    tracing::debug!(%error, "a shard did not hear how a transaction ended, and will ask");
                }
            });
        }
    }

    fn is_shared(&self) -> bool {
        self.intents.len() > 1
    }
}

/// Its locks were worked out for the slots' old places.
fn displaced(error: Error) -> Error {
    if error.code() == ErrorCode::Moved { error.recoded(ErrorCode::Conflict) } else { error }
}

fn unconfirmed(why: &str) -> Error {
    ErrorCode::OutcomeUnknown
        .because(format!("the commit may or may not have happened ({why}). Read to find out."))
}
