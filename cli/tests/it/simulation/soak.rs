//! Runs that are drawn from seeds: a few with every `cargo test`, and any number with
//!
//! ```text
//! YOREDB_TEST_SEEDS=200 cargo test --workspace --test it simulation::soak -- --nocapture
//! ```

use std::sync::Arc;
use std::thread;

use anyhow::Result;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::journal::Tally;
use super::load::withstand;
use super::run::simulate;
use super::schedule::{Schedule, play};
use super::world::World;

const DEFAULT_SEEDS: u64 = 4;
/// With 68, a deposed leader kept a lock.
const KEPT_SEEDS: [u64; 1] = [68];
/// What runs must get round to, or they show less than they seem to.
const WORK: [&str; 5] = [
    "checkpoints",
    "history records written",
    "log segments purged",
    "snapshots installed",
    "tripwires fired",
];

async fn follow(schedule: &Schedule, world: &Arc<World>) -> Result<()> {
    let starting = world.machines.iter().zip(&schedule.starts).map(async |(machine, start)| {
        sleep(*start).await;
        machine.switch_on(world);
    });
    tokio::join!(join_all(starting), play(&schedule.while_forming, world)).1?;
    world.await_ready().await?;
    world.journal.note("the cluster has formed");

    let enduring = withstand(world, schedule.demand, async |load| {
        if !schedule.demand.has_imports {
            load.await_progress().await?;
        }
        let importing = async {
            sleep(schedule.imports_end).await;
            load.end_imports();
        };
        tokio::join!(importing, play(&schedule.under_load, world)).1
    });
    enduring.await.map(drop)
}

/// Runs all the seeds, however many fail, and returns their totals.
fn run_seeds(seeds: impl Iterator<Item = u64> + Send) -> Tally {
    let (seeds, totals, failures) = (Mutex::new(seeds), Mutex::new(Tally::default()), Mutex::new(Vec::new()));
    let next = || seeds.lock().next();
    let work = || {
        while let Some(seed) = next() {
            let schedule = Schedule::of(seed);
            let report = simulate(schedule.setup.clone(), async |world| follow(&schedule, world).await);
            totals.lock().absorb(&report.tally);
            totals.lock().add("seeds", 1);
            if let Some((why, story)) = report.failure {
                println!("==== seed {seed}\n{schedule}\n{story}\n\nseed {seed} failed: {why}\n");
                failures
                    .lock()
                    .push(format!("YOREDB_TEST_SEED={seed}: {}", why.lines().next().unwrap_or("")));
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    let (totals, failures) = (totals.into_inner(), failures.into_inner());
    println!("{totals}");
    assert!(failures.is_empty(), "replay these failures with\n{}", failures.join("\n"));
    totals
}

#[test]
fn random_faults_break_no_guarantee() {
    let setting = |name: &str| {
        std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} is no number")))
    };
    let first: Option<u64> = setting("YOREDB_TEST_SEED");
    let count = setting("YOREDB_TEST_SEEDS").unwrap_or(if first.is_some() { 1 } else { DEFAULT_SEEDS });
    let totals = run_seeds((0..count).map(|offset| first.unwrap_or(1).wrapping_add(offset)));
    if count >= DEFAULT_SEEDS {
        WORK.iter().for_each(|work| assert!(totals.of(work) > 0, "there were no {work}"));
    }
}

#[test]
fn seeds_that_have_found_a_fault_pass() {
    run_seeds(KEPT_SEEDS.into_iter());
}
