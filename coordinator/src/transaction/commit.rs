//! The commit protocol.
//!
//! 1. Lock the written keys. Writers other than the home log their locks.
//! 2. Only then take the commit time.
//! 3. Check on every shard that was read that nothing read has changed by that time.
//! 4. Log the commit on the home, and answer. The other writers follow.
//!
//! With one writing shard that is one log entry. If this coordinator dies at any step, the shards end the
//! transaction among themselves.

use std::sync::Arc;
use std::time::Duration;

use fail::fail_point;
use futures_util::future::{join_all, try_join_all};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};
use yoredb_common::{ErrorCode, Gid, Provenance, Result, ShardId, Timestamp};
use yoredb_proto::{Decision, Intent, Outcome, Read, Txn, TxnId, Validation, Write};

use crate::cluster::{Cluster, PerShard};
use crate::control::{Amendment, Catalog, harmless};

/// How long shards let a commit take before they end it, and how much longer for each read and write.
const COMMIT_WINDOW: Duration = Duration::from_secs(5);
const WINDOW_PER_KEY: Duration = Duration::from_micros(200);

/// A transaction that has done its work.
pub(crate) struct Proposal {
    pub(super) id: TxnId,
    /// The time at which the reads were made.
    pub(super) since: Timestamp,
    pub(crate) catalog: Arc<Catalog>,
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
        let changes_object = |write: &&Write| matches!(write, Write::Vertex { .. } | Write::Edge { .. });
        let Some(first) = self.writes.iter().find(changes_object).or(self.writes.first()) else {
            return Ok(None);
        };
        let home = self.catalog.slots.owner(first.slot());

        let (answer, answered) = oneshot::channel();
        let cluster = cluster.clone();
        tokio::spawn(async move { self.run(&cluster, home, deadline, answer).await });
        match timeout_at(deadline + COMMIT_WINDOW, answered).await {
            Ok(Ok(result)) => result.map(Some),
            _ => Err(ErrorCode::OutcomeUnknown.because(
                "the commit was not confirmed in time. It may or may not have happened: read to find out.",
            )),
        }
    }

    async fn run(
        self,
        cluster: &Cluster,
        home: ShardId,
        deadline: Instant,
        answer: oneshot::Sender<Result<Timestamp>>,
    ) {
        let mut commit =
            Commit { cluster, txn: Txn { id: self.id, home, deadline: Timestamp::MIN }, locked: Vec::new() };
        let result = match timeout_at(deadline, commit.prepare(self)).await {
            Ok(Ok(decision)) => commit.decide(decision).await,
            Ok(Err(error)) => Err(harmless(error)),
            Err(_) => Err(crate::statement::timed_out()),
        };
        match &result {
            Ok(time) => {
                let outcome = Outcome::Committed(*time);
                let _ = answer.send(result);
                commit.locked.retain(|shard| *shard != home);
                commit.finish(outcome).await;
            }
            // Only the home knows, and the other writers will ask it.
            Err(error) if error.code() == ErrorCode::OutcomeUnknown => drop(answer.send(result)),
            Err(_) => {
                let _ = answer.send(result);
                commit.finish(Outcome::Aborted).await;
            }
        }
    }
}

/// A commit under way.
struct Commit<'a> {
    cluster: &'a Cluster,
    txn: Txn,
    /// The shards that may hold its locks.
    locked: Vec<ShardId>,
}

impl Commit<'_> {
    /// Steps 1 to 3.
    async fn prepare(&mut self, proposal: Proposal) -> Result<Decision> {
        let Proposal { since, catalog, reads, writes, provenance, .. } = proposal;
        let (control, shards) = (&self.cluster.control, &self.cluster.shards);
        if catalog.backfilled.is_some() {
            self.cluster.settle_backfill().await?;
            control.amend(catalog.epoch, Amendment::CloseBackfill).await?;
        }
        let keys = u32::try_from(reads.len() + writes.len()).unwrap_or(u32::MAX);
        self.txn.deadline = control.tick().await?.plus(COMMIT_WINDOW + WINDOW_PER_KEY * keys);

        let mut intents = PerShard::<Vec<Write>>::new();
        writes.into_iter().for_each(|write| intents.of(catalog.slots.owner(write.slot())).push(write));
        self.locked = intents.shards().collect();
        let (txn, epoch, shared) = (self.txn, catalog.epoch, self.locked.len() > 1);
        try_join_all(
            intents.into_iter().map(|(shard, writes)| shards.get(shard).lock(Intent { txn, epoch, writes })),
        )
        .await?;
        if shared {
            fail_point!("commit.prepared");
        }

        let time = control.tick().await?;

        // Writers with no reads are asked too: they must learn the time before anyone waits for them.
        let mut checks = PerShard::<Vec<Read>>::new();
        for shard in &self.locked {
            checks.of(*shard);
        }
        for read in reads {
            let slot = match &read {
                Read::Object(object, _) => Some(object.id().slot()),
                Read::Set(set) => set.slot(),
            };
            match slot {
                Some(slot) => checks.of(catalog.slots.owner(slot)).push(read),
                None => catalog.slots.shards().iter().for_each(|shard| checks.of(*shard).push(read.clone())),
            }
        }
        let validate =
            |(shard, reads)| shards.get(shard).validate(Validation { txn: txn.id, since, time, reads });
        try_join_all(checks.into_iter().map(validate)).await?;
        Ok(Decision { time, shared, provenance })
    }

    /// Step 4.
    async fn decide(&self, decision: Decision) -> Result<Timestamp> {
        let Decision { time, shared, .. } = decision;
        self.cluster.shards.get(self.txn.home).commit(self.txn.id, decision).await?;
        if shared {
            fail_point!("commit.decided");
        }
        metrics::counter!("yoredb_commits_total", "shards" => if shared { "several" } else { "one" })
            .increment(1);
        Ok(time)
    }

    async fn finish(&self, outcome: Outcome) {
        let telling =
            self.locked.iter().map(|shard| self.cluster.shards.get(*shard).finish(self.txn, outcome));
        for error in join_all(telling).await.into_iter().filter_map(Result::err) {
            tracing::warn!(%error, "a shard did not hear how a transaction ended, and will ask");
        }
    }
}
