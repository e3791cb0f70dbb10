//! Backfill: commits at times in the past, possible until the first ordinary commit.
//!
//! A backfill carries many commit times, and needs no locks, because nothing else writes yet. The control
//! group logs it whole, which decides it; each shard then logs its share as one entry; and the control
//! group logs that it is settled, which makes it visible. After a crash it rolls forward.

use std::collections::BTreeMap;
use std::sync::Arc;

use fail::fail_point;
use futures_util::future::try_join_all;
use tokio::time::Instant;
use yoredb_common::{Epoch, ErrorCode, Map, Provenance, Result, Timestamp, memory};
use yoredb_cypher::Graph;
use yoredb_proto::{Backfill, PastCommit, Write};

use crate::cluster::{Cluster, PerShard};
use crate::control::{Amendment, Catalog, Staged};
use crate::database::Database;
use crate::statement::{expect_plan, perform};
use crate::transaction::Transaction;

/// Writes, by commit time.
pub(crate) type Commits = BTreeMap<Timestamp, Vec<Write>>;

impl Cluster {
    /// Commits `commits`, provided that `catalog` is still the latest.
    pub(crate) async fn backfill(
        &self,
        catalog: &Catalog,
        commits: Commits,
        user: Option<String>,
    ) -> Result<()> {
        let Some(through) = commits.keys().next_back().copied() else { return Ok(()) };
        let provenance = Provenance { user, meta: None };
        let commit = |(time, writes): (_, Vec<Write>)| PastCommit {
            time,
            provenance: writes.iter().any(Write::is_logged).then(|| provenance.clone()),
            writes,
        };
        self.write_the_past(catalog, commits.into_iter().map(commit).collect(), through, true).await
    }

    /// The same for whole commits, each with its own provenance, which make the past complete `through` a time.
    pub(crate) async fn write_the_past(
        &self,
        catalog: &Catalog,
        commits: Vec<PastCommit>,
        through: Timestamp,
        is_logged: bool,
    ) -> Result<()> {
        // Once it is decided, no shard can refuse it.
        if self.statuses().await?.iter().any(|status| status.is_full) {
            return Err(memory::full());
        }
        let (slots, mut shares) = (&catalog.slots, PerShard::<Vec<PastCommit>>::new());
        // A shard with no share still closes the time.
        for shard in slots.shards() {
            shares.of(*shard);
        }
        for PastCommit { time, writes, provenance } in commits {
            if provenance.is_some() {
                let home = writes
                    .iter()
                    .find(|it| it.is_logged())
                    .map_or(slots.shards()[0], |it| slots.owner(it.slot()));
                shares.of(home).push(PastCommit { time, writes: Vec::new(), provenance });
            }
            for write in writes {
                let share = shares.of(slots.owner(write.slot()));
                match share.last_mut() {
                    Some(latest) if latest.time == time => latest.writes.push(write),
                    _ => share.push(PastCommit { time, writes: vec![write], provenance: None }),
                }
            }
        }
        let epoch = Epoch(catalog.epoch.0 + 1);
        let share =
            |(shard, commits)| (shard, Backfill { epoch, through, commits: Arc::new(commits), is_logged });
        let staged = Staged { through, shares: shares.into_iter().map(share).collect() };
        self.control.amend(catalog.epoch, Amendment::Stage(Arc::new(staged))).await?;
        fail_point!("backfill.staged");
        self.settle_backfill().await.map_err(|error| {
            ErrorCode::OutcomeUnknown
                .because(format!("the backfill will show once all shards have it: {error}"))
        })
    }

    /// Brings the staged backfill, if there is one, to every shard.
    pub(crate) async fn settle_backfill(&self) -> Result<()> {
        let mut catalog = self.control.catalog();
        let Some(staged) = catalog.staged.clone() else { return Ok(()) };
        try_join_all(
            staged.shares.iter().map(|(shard, share)| self.shards.get(*shard).backfill(share.clone())),
        )
        .await?;
        fail_point!("backfill.before_settle");
        // Another coordinator may be doing the same.
        while catalog.staged.as_ref().is_some_and(|still| still.epoch() == staged.epoch()) {
            match self.control.amend(catalog.epoch, Amendment::Settle).await {
                Err(error) if !self.control.was_overtaken(catalog.epoch, &error).await? => return Err(error),
                _ => catalog = self.control.catalog(),
            }
        }
        Ok(())
    }
}

impl Database {
    /// The latest backfilled time, or `Timestamp::MIN` in an empty database; `None` once the past is closed.
    pub fn backfilled(&self) -> Option<Timestamp> {
        self.cluster.control.catalog().backfilled
    }

    /// Runs a schema command, or else a write whose commit time is `time`.
    pub async fn backfill_statement(self: &Arc<Self>, time: Timestamp, query: &str) -> Result<()> {
        let statement = self.compile(query, &self.cluster.control.catalog())?;
        if expect_plan(&statement).is_err() {
            return self.change_schema(statement).await.map(drop);
        }
        let query = query.to_owned();
        self.amend_alone(move |database| async move {
            let (txn, statement) = database.begin_statement(&query).await?;
            let txn = txn.writable();
            check_span(&txn, time, time)?;
            perform(&txn, expect_plan(&statement)?, &database.input(Map::new(), None, Instant::now(), None))
                .await?;
            let proposal = txn.into_proposal(Provenance::default());
            database.cluster.backfill(&proposal.catalog, [(time, proposal.writes)].into(), None).await
        })
        .await
    }
}

/// Checks that commits from `first` to `last` can be backfilled.
pub(crate) fn check_span(txn: &Transaction, first: Timestamp, last: Timestamp) -> Result<()> {
    let Some(through) = txn.catalog.backfilled else {
        return Err(ErrorCode::BackfillClosed.because(
            "this database has had an ordinary commit, so its past can no longer be written. Import into a \
             fresh --data directory, or as valid time with --axis vt.",
        ));
    };
    if first <= through {
        return Err(ErrorCode::ArgumentError.because(format!(
            "{first} is not later than what has been backfilled already, which ends at {through}"
        )));
    }
    if first < txn.horizon() {
        return Err(ErrorCode::HistoryExpired.because(format!(
            "{first} is before the retention horizon, {}. Import into a fresh --data directory, with a longer \
             --retention or none.",
            txn.horizon()
        )));
    }
    if last >= txn.read_time() {
        let now = txn.read_time();
        return Err(ErrorCode::FutureTime
            .because(format!("{last} is in the future: the database's clock says {now}")));
    }
    Ok(())
}
