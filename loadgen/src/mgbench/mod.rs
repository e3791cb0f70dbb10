//! `mgbench`, a workload after AeonG's T-mgBench: load a social graph, change it one transaction at a
//! time, migrate the history, and query the past. [`shapes`] and [`growth`] use the same graph and operations.
//!
//! The seed fixes the graph and the operations. Their order is the server's to decide, so each side has its own
//! model, rebuilt from the commit times in its answers. Every answer is checked; a wrong one fails the run.

mod baseline;
mod check;
mod graph;
pub mod growth;
mod model;
mod options;
mod pattern;
mod reads;
pub mod shapes;
mod side;
#[cfg(test)]
mod tests;
mod writes;

use anyhow::{Context, Result};
use indicatif::HumanCount;
use rand::SeedableRng;

use self::baseline::{POSTGRES, VersionTables};
use self::graph::Graph;
use self::model::Model;
pub use self::options::{Baseline, Options, Scale, Size, Variant};
use self::reads::{Draw, Read, Shape};
use self::side::Side;
use self::writes::{Popularity, Write};
use crate::Rng;
use crate::bench::{Bench, Pace};
use crate::report::Report;
use crate::target::YOREDB;

const OPERATIONS: f64 = 320_000.0;
/// One operation in this many runs with a single client.
const SINGLE_CLIENT_SHARE: usize = 10;
/// Q1 is also timed on the users who have most nearly so many versions.
const DEPTHS: [(&str, usize); 2] = [("Q1, long history", 30_000), ("Q1, short history", 30)];

/// What a seed and a size come to.
struct Workload {
    graph: Graph,
    popularity: Popularity,
    operations: Vec<Write>,
}

impl Workload {
    fn new(Size { graph, scale }: &Size, rng: &mut Rng) -> Result<Self> {
        let graph = match graph {
            Some(dir) => Graph::read(dir, scale.graph, rng)?,
            None => Graph::generate(scale.graph, rng)?,
        };
        let popularity = Popularity::new(&graph, rng)?;
        let count = ((OPERATIONS * scale.history).round() as usize).max(2);
        Ok(Self { operations: writes::operations(&graph, &popularity, count, rng), graph, popularity })
    }

    fn summary(&self) -> String {
        let counts = [self.graph.users.len(), self.graph.edges.len(), self.operations.len()];
        let [users, edges, operations] = counts.map(|count| HumanCount(count as u64));
        format!("{users} users, {edges} edges, {operations} operations.")
    }
}

/// The databases that take turns.
struct Sides {
    ours: Vec<Side>,
    postgres: Option<VersionTables>,
}

pub async fn run(options: &Options) -> Result<Report> {
    run_seeded(options).await.with_context(|| format!("mgbench with seed {}", options.method.seed))
}

async fn run_seeded(options: &Options) -> Result<Report> {
    let (mut bench, rng) = (Bench::new(&options.method)?, &mut Rng::seed_from_u64(options.method.seed));
    let workload @ Workload { graph, popularity, operations } = &Workload::new(&options.size, rng)?;
    let mut sides = Sides::load(options, graph, &mut bench).await?;

    let (alone, together) = operations.split_at(operations.len().div_ceil(SINGLE_CLIENT_SHARE));
    sides.write("writes, one client", Pace::Alone, alone, &mut bench).await?;
    sides.write("writes", Pace::Together, together, &mut bench).await?;
    sides.settle(operations.len(), &mut bench).await?;

    let queries = options.queries as usize;
    for shape in Shape::ALL {
        for _ in 0..options.method.runs {
            let draws = Draw::among(&popularity.classes(), shape.share_of(queries), rng);
            sides.read(shape.name(), |model| shape.reads(&draws, model), &mut bench).await?;
        }
    }
    let users = DEPTHS.map(|(_, versions)| sides.ours[0].model.user_with(versions));
    for _ in 0..options.method.runs {
        for ((phase, _), (id, _)) in DEPTHS.iter().zip(users) {
            let draws = Draw::among(&[&[id]], queries, rng);
            sides.read(phase, |model| Shape::UserAsOf.reads(&draws, model), &mut bench).await?;
        }
    }

    let name = format!("Q1 with {} versions, against {}", HumanCount(users[0].1 as u64), users[1].1);
    let draws = Draw::among(&popularity.classes(), 30, rng);
    for side in &mut sides.ours {
        let slowdown = bench.ratio((DEPTHS[1].0, &side.name), (DEPTHS[0].0, &side.name));
        bench.note((&name, &side.name), slowdown, "times as slow");
        side.count_requests(&draws, &mut bench).await?;
    }
    let reference =
        if sides.postgres.is_some() { Some(POSTGRES) } else { (sides.ours.len() > 1).then_some(YOREDB) };
    Ok(bench.report("mgbench", workload.summary(), reference))
}

impl Sides {
    async fn load(options: &Options, graph: &Graph, bench: &mut Bench) -> Result<Self> {
        let mut sides = Self { ours: Vec::new(), postgres: None };
        if let Some(Baseline::Postgres) = options.baseline {
            sides.postgres = Some(VersionTables::load(options.postgres_bin.as_deref(), graph, bench).await?);
        }
        for variant in [None].into_iter().chain(options.beside.iter().copied().map(Some)) {
            let name = variant.map_or(YOREDB.to_owned(), |variant| variant.to_string());
            if sides.ours.iter().all(|side| side.name != name) {
                sides.ours.push(Side::load(name, &options.target, variant, graph, bench).await?);
            }
        }
        Ok(sides)
    }

    async fn write(&mut self, phase: &str, pace: Pace, writes: &[Write], bench: &mut Bench) -> Result<()> {
        for part in bench.parts(writes) {
            for side in &mut self.ours {
                side.write(phase, pace, part, bench).await?;
            }
            if let Some(postgres) = &mut self.postgres {
                postgres.write(phase, pace, part, bench).await?;
            }
        }
        Ok(())
    }

    async fn settle(&mut self, operations: usize, bench: &mut Bench) -> Result<()> {
        for side in &mut self.ours {
            side.settle(operations, bench).await?;
        }
        match &mut self.postgres {
            Some(postgres) => postgres.settle(operations, bench).await,
            None => Ok(()),
        }
    }

    /// One run on each side, of the reads that `reads` makes for its history.
    async fn read(
        &mut self,
        phase: &str,
        reads: impl Fn(&Model) -> Vec<Read>,
        bench: &mut Bench,
    ) -> Result<()> {
        for side in &mut self.ours {
            side.read(phase, &reads(&side.model), bench).await?;
        }
        match &mut self.postgres {
            Some(postgres) => postgres.read(phase, &reads(&postgres.model), bench).await,
            None => Ok(()),
        }
    }
}
