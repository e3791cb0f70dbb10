//! `mgbench`, a workload after AeonG's T-mgBench: load a social graph, change it one transaction at a
//! time, migrate the history, and query the past.
//!
//! The seed fixes the graph and the operations. Their order is the server's to decide, so the model is
//! rebuilt from the commit times in its answers. Every answer is checked; a wrong one fails the run.

mod check;
mod graph;
mod model;
mod options;
mod reads;
#[cfg(test)]
mod tests;
mod writes;

use std::time::Instant;

use anyhow::{Context, Result};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::client::Client;
use crate::report::{Footprint, Report};
use crate::target::Target;
use graph::Graph;
use model::{Model, Outcome};
pub use options::Options;
use reads::Shape;
use writes::{Popularity, Write};

/// A generator whose sequence is the same on every platform.
type Rng = Xoshiro256PlusPlus;

const OPERATIONS: f64 = 320_000.0;
/// One operation in this many runs with a single client.
const SINGLE_CLIENT_SHARE: usize = 10;

pub async fn run(options: &Options) -> Result<Report> {
    run_seeded(options).await.with_context(|| format!("mgbench with seed {}", options.seed))
}

async fn run_seeded(options: &Options) -> Result<Report> {
    let rng = &mut Rng::seed_from_u64(options.seed);
    let graph = match &options.graph {
        Some(dir) => Graph::read(dir, rng)?,
        None => Graph::generate(options.graph_scale, rng)?,
    };
    let popularity = Popularity::new(&graph, rng)?;
    let count = ((OPERATIONS * options.history_scale).round() as usize).max(2);
    let operations = writes::operations(&graph, &popularity, count, rng);

    let target = Target::open(&options.target).await?;
    let driver = target.driver(options.quiet);
    let admin = &mut Client::new(&target.url)?;
    admin.query("CREATE CONSTRAINT IF NOT EXISTS FOR (u:User) REQUIRE u.id IS UNIQUE").await?;

    let (mut phases, mut outcomes) = (Vec::new(), Vec::new());
    let mut write = async |name: &str, clients: usize, writes: &[Write]| {
        let record = |write: &Write, answer| {
            outcomes.push(Outcome::new(write.clone(), &answer)?);
            Ok(())
        };
        driver.measure(name, clients, writes, record).await
    };
    let clients = usize::from(options.clients);
    phases.push(write("load (batches)", 1, &writes::load(&graph)).await?);
    admin.compact().await?;
    let after_load = target.usage().await?;
    let (alone, together) = operations.split_at(count.div_ceil(SINGLE_CLIENT_SHARE));
    phases.push(write("writes, one client", 1, alone).await?);
    phases.push(write("writes, all clients", clients, together).await?);

    let before_migration = target.usage().await?;
    let compacting = Instant::now();
    admin.compact().await?;
    let compact_seconds = compacting.elapsed().as_secs_f64();
    let after_migration = target.usage().await?;

    let model = Model::replay(outcomes)?;
    for shape in Shape::ALL {
        let reads = shape.reads(options.queries as usize, &popularity, model.timeline(), rng);
        let check = |read: &_, answer| check::verify(&model, read, &answer);
        phases.push(driver.measure(shape.name(), clients, &reads, check).await?);
    }

    let footprint =
        after_load.zip(before_migration).zip(after_migration).map(|((loaded, before), after)| Footprint {
            disk_bytes_per_operation: (after.disk_bytes as f64 - loaded.disk_bytes as f64) / count as f64,
            after_load: loaded,
            before_migration: before,
            after_migration: after,
        });
    Ok(Report {
        seed: options.seed,
        users: graph.users.len(),
        edges: graph.edges.len(),
        operations: count,
        commits: model.timeline().len() - 1,
        phases,
        compact_seconds,
        footprint,
    })
}
