//! Keeping a cluster busy while it is made to fail, and checking afterwards what its clients saw.
//!
//! The load generator's `bank` and `append` do most of the work, and judge their own histories. Beside them
//! run [`churn`] and [`chores`], and before them [`imports`].

mod chores;
mod churn;
mod imports;

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::join_all;
use tokio::time::timeout;
use yoredb_loadgen::client::{self, Answer, Client, Error, Query, parse_time};
use yoredb_loadgen::workload::{Plan, Recorder, Verdict};
use yoredb_loadgen::{append, bank};

use super::audit::audit;
use super::run::{PATIENCE, eventually};
use super::world::{REPLICAS, World};

const ACCOUNTS: usize = 8;
const LISTS: u32 = 4;
/// What faults and conflicts can cause. Any other error is a fault in the database.
const EXPECTED_ERRORS: &[&str] =
    &["Conflict", "Interrupted", "NotFound", "OutcomeUnknown", "Timeout", "Unavailable", "Unreachable"];

#[derive(Clone, Copy, Debug)]
pub struct Demand {
    pub seed: u64,
    /// Of `bank`, and of `append`.
    pub clients: usize,
    pub request_timeout: Duration,
    /// Whether there is nothing but imports until [`Load::end_imports`].
    pub has_imports: bool,
    /// Whether there is more than `bank` and `append`.
    pub has_chores: bool,
}

pub struct Load {
    world: Arc<World>,
    demand: Demand,
    bank: Recorder,
    append: Recorder,
    is_importing: Cell<bool>,
    is_stopped: Cell<bool>,
}

/// Runs `faults` under load, lets the cluster recover, and checks everything. Returns the verdicts on `bank`
/// and `append`.
pub async fn withstand(
    world: &Arc<World>,
    demand: Demand,
    faults: impl AsyncFnOnce(&Load) -> Result<()>,
) -> Result<[Verdict; 2]> {
    let load = Load::new(world, demand)?;
    let steering = async {
        faults(&load).await?;
        world.journal.note("the faults are over");
        load.end_imports();
        world.await_ready().await?;
        load.await_progress().await?;
        load.stop();
        Ok(())
    };
    let ((), verdicts) = tokio::try_join!(steering, load.run())?;
    audit(world).await.map(|()| verdicts)
}

impl Load {
    fn new(world: &Arc<World>, demand: Demand) -> Result<Self> {
        let Demand { seed, clients, request_timeout, .. } = demand;
        let (operations, duration) = (None, None);
        let plan = Plan { seed, clients, operations, duration, request_timeout, recovery_timeout: PATIENCE };
        let [bank, append] =
            ["bank", "append"].map(|name| Recorder::through(plan.clone(), name, world.clone()));
        let (is_importing, is_stopped) = (demand.has_imports.into(), false.into());
        let load = Self { world: world.clone(), demand, bank, append, is_importing, is_stopped };
        load.send_to(&world.urls()).map(|()| load)
    }

    /// Chooses the coordinators for `bank` and `append`.
    pub fn send_to(&self, urls: &[&str]) -> Result<()> {
        self.bank.set_urls(urls).and(self.append.set_urls(urls))
    }

    pub fn end_imports(&self) {
        self.is_importing.set(false);
    }

    /// Waits until both workloads have committed something that they began after this call.
    pub async fn await_progress(&self) -> Result<()> {
        let goals = [&self.bank, &self.append].map(|run| (run, run.commits() + self.demand.clients));
        eventually(async || {
            ensure!(goals.iter().all(|(run, goal)| run.commits() > *goal), "the workloads make no progress");
            Ok(())
        })
        .await
    }

    fn stop(&self) {
        self.bank.stop();
        self.append.stop();
        self.is_stopped.set(true);
    }

    async fn run(&self) -> Result<[Verdict; 2]> {
        let imports = imports::record(self).await;
        let chores = async {
            let schema = join_all((0..REPLICAS).map(|coordinator| chores::change_schema(self, coordinator)));
            Ok(tokio::join!(churn::record(self), schema, chores::tidy(self)).0)
        };
        let (transfers, appends, churn) = tokio::try_join!(
            bank::record(&self.bank, ACCOUNTS),
            append::record(&self.append, LISTS),
            chores
        )?;
        self.world.journal.note("the load is over");

        let verdicts = [bank::check(&transfers), append::check(&appends)];
        for verdict in &verdicts {
            verdict.ensure_passed().with_context(|| verdict.to_string())?;
            self.world.journal.count("operations: ok", verdict.ok);
            for (outcome, counts) in [("failed", &verdict.failed), ("unknown", &verdict.unknown)] {
                for (code, count) in counts {
                    ensure!(EXPECTED_ERRORS.contains(&code.as_str()), "a request ended with {code}");
                    self.world.journal.count(&format!("operations: {outcome}"), *count);
                }
            }
        }
        chores::await_indexes(self).await?;
        imports.check(self).await?;
        churn.check(self).await.map(|()| verdicts)
    }

    fn wants_chores(&self) -> bool {
        self.demand.has_chores && !self.is_stopped.get()
    }

    /// Makes one request, and complains of an error that no fault explains.
    async fn attempt<T>(
        &self,
        what: &str,
        coordinator: usize,
        request: impl AsyncFnOnce(&mut Client) -> client::Result<T>,
    ) -> client::Result<T> {
        let (mut client, journal) = (self.world.client(coordinator), &self.world.journal);
        let limit = self.demand.request_timeout * 2;
        let result = timeout(limit, request(&mut client)).await.unwrap_or_else(|_| {
            Err(Error::Interrupted { url: client.url().to_owned(), reason: "gave up".to_owned() })
        });
        match &result {
            Ok(_) => journal.count(&format!("chores: {what}"), 1),
            Err(Error::Unreachable { .. } | Error::Interrupted { .. }) => {}
            Err(Error::Server(error)) if EXPECTED_ERRORS.contains(&error.code.as_str()) => {}
            Err(Error::Server(error)) if what == chores::TIDYING && chores::is_lack_of_space(error) => {}
            Err(error) => journal.complain(format_args!("one of the {what} ended with {error}")),
        }
        result
    }

    /// Asks a cluster that has healed.
    async fn insist(&self, query: Query) -> Result<Answer> {
        let ask = async |client: &mut Client| client.query(query.clone()).await;
        eventually(async || Ok(self.attempt("checks", rand::random_range(0..REPLICAS), ask).await?)).await
    }
}

pub fn commit_time(answer: &Answer) -> Option<i64> {
    answer.commit_time.as_deref().and_then(parse_time)
}
