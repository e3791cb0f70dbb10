//! One YoreDB under the workload, and the model of what it has been through.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::{Instant, sleep_until};

use super::graph::Graph;
use super::model::{Model, Outcome};
use super::reads::{Draw, Read, Shape};
use super::writes::{self, Write};
use super::{Variant, check};
use crate::TargetOptions;
use crate::bench::{Bench, Pace};
use crate::client::Query;
use crate::driver::{Load, Statement};
use crate::target::Target;

const OUTCOMES_KEPT: Duration = Duration::from_secs(8);
pub(super) const LOAD: &str = "load, in batches";
pub(super) const DISK: &str = "disk for each operation";

pub(super) struct Side {
    pub(super) name: String,
    pub(super) target: Target,
    /// Empty until it has settled.
    pub(super) model: Model,
    pub(super) settled_mb: Option<f64>,
    variant: Option<Variant>,
    outcomes: Vec<Outcome>,
    loaded_bytes: Option<f64>,
    last_write: Instant,
}

impl Side {
    /// Starts a server unless one is given, and loads the graph.
    pub(super) async fn load(
        name: String,
        target: &TargetOptions,
        variant: Option<Variant>,
        graph: &Graph,
        bench: &mut Bench,
    ) -> Result<Self> {
        let (mut target, mut flags) = (target.clone(), Vec::new());
        match variant {
            Some(Variant::Unmigrated) => flags.push("--gc-interval=365d".to_owned()),
            Some(Variant::AnchorInterval(count)) => flags.push(format!("--anchor-interval={count}")),
            Some(Variant::Shards(count)) => target.shards = Some(count.get()),
            Some(Variant::Replicas(count)) => target.replicas = Some(count.get()),
            Some(Variant::SmallCache) | None => {}
        }
        let mut target = Target::open(&target, &flags, bench.cores).await?;
        target.admin.query("CREATE CONSTRAINT IF NOT EXISTS FOR (u:User) REQUIRE u.id IS UNIQUE").await?;
        let (model, settled_mb, outcomes, loaded_bytes) = Default::default();
        let mut side = Self {
            name,
            target,
            model,
            settled_mb,
            variant,
            outcomes,
            loaded_bytes,
            last_write: Instant::now(),
        };
        side.write(LOAD, Pace::Loading, &writes::load(graph), bench).await?;
        side.target.admin.compact().await?;
        side.loaded_bytes = side.target.disk_bytes()?;
        Ok(side)
    }

    pub(super) async fn write(
        &mut self,
        phase: &str,
        pace: Pace,
        writes: &[Write],
        bench: &mut Bench,
    ) -> Result<()> {
        let record =
            |write: &Write, answer| Outcome::new(write.clone(), &answer).map(|it| self.outcomes.push(it));
        let (target, migrates) = (&mut self.target, self.variant != Some(Variant::Unmigrated));
        let measure = async |load: Load<'_>| match migrates {
            true => target.ask_and_migrate(load, writes, record).await,
            false => target.ask(load, writes, record).await,
        };
        bench.run((phase, &self.name), pace, measure).await.map(|()| self.last_write = Instant::now())
    }

    /// Ends the writes, of which there have been so many `operations`, and makes ready for the reads.
    pub(super) async fn settle(&mut self, operations: usize, bench: &mut Bench) -> Result<()> {
        self.model = Model::replay(std::mem::take(&mut self.outcomes))?;
        let mut history_bytes = 0;
        if self.variant != Some(Variant::Unmigrated) {
            history_bytes = self.compact().await?;
            let growth = self.target.disk_bytes()?.zip(self.loaded_bytes).map(|(now, loaded)| now - loaded);
            let each = growth.filter(|_| operations > 0).map(|growth| growth / operations as f64);
            bench.note((DISK, &self.name), each, "bytes");
        }
        self.settled_mb = self.target.resident_mb().await?;
        bench.note(("memory before the reads", &self.name), self.settled_mb, "MB");
        if self.variant == Some(Variant::SmallCache) {
            self.target.restart(&[format!("--history-cache={}", history_bytes / 10)], bench.cores).await?;
            bench.note(("history cache", &self.name), Some(history_bytes as f64 / 1e4), "kB");
        }
        Ok(())
    }

    /// Gives the size of the history. A checkpoint that came sooner would also hold how the last transactions ended,
    /// which is not kept for each operation but for a few seconds.
    async fn compact(&mut self) -> Result<u64> {
        sleep_until(self.last_write + OUTCOMES_KEPT).await;
        Ok(self.target.admin.compact().await?.history_bytes)
    }

    pub(super) async fn read(&mut self, phase: &str, reads: &[Read], bench: &mut Bench) -> Result<()> {
        let check = |read: &Read, answer| check::verify(&self.model, read, &answer);
        bench
            .run((phase, &self.name), Pace::Together, async |load| self.target.ask(load, reads, check).await)
            .await
    }

    /// Notes how many requests the coordinator sends to shards for each kind of read, as `PROFILE` counts them.
    pub(super) async fn count_requests(&mut self, draws: &[Draw], bench: &mut Bench) -> Result<()> {
        for shape in [Shape::UserAsOf, Shape::FriendsAsOf, Shape::TwoHops, Shape::WholeGraph] {
            let mut requests = 0;
            for query in shape.reads(draws, &self.model).iter().map(Read::query) {
                let profile = self
                    .target
                    .admin
                    .query(Query { query: format!("PROFILE {}", query.query), ..query })
                    .await?;
                let column = profile.columns.iter().position(|name| name == "requests");
                let column = column.context("a profile has no column `requests`")?;
                requests += profile.rows.iter().filter_map(|row| row.get(column)?.as_u64()).sum::<u64>();
            }
            let name = format!("requests to shards, {}", shape.name());
            bench.note((&name, &self.name), Some(requests as f64 / draws.len() as f64), "a query");
        }
        Ok(())
    }
}
