//! Running one cluster, on a runtime of its own whose clock moves only when every task waits for it.
//!
//! Blocking work holds that clock, so no timeout depends on how busy the machine is.

use std::cell::OnceCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use tokio::time::{Instant, sleep, timeout};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::journal::{Journal, Tally};
use super::world::{Setup, World};

/// As much as a server gives its threads.
const STACK_BYTES: usize = 8 << 20;
const LONGEST_RUN: Duration = Duration::from_secs(1800);
/// How long anything may take that must happen in the end.
pub const PATIENCE: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

thread_local! {
    /// That of the run which this thread works for.
    static JOURNAL: OnceCell<Arc<Journal>> = const { OnceCell::new() };
}

pub struct Report {
    pub tally: Tally,
    /// What went wrong, and the story of the run.
    pub failure: Option<(String, String)>,
}

impl Report {
    #[track_caller]
    pub fn assert_passed(self) {
        if let Some((why, story)) = self.failure {
            panic!("{story}\n\n{why}");
        }
    }
}

/// Runs `scenario` in a world whose machines are all still off.
pub fn simulate(setup: Setup, scenario: impl AsyncFnOnce(&Arc<World>) -> Result<()> + Send) -> Report {
    report_panics();
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        thread.spawn_scoped(scope, || run(setup, scenario)).unwrap().join().unwrap()
    })
}

fn run(setup: Setup, scenario: impl AsyncFnOnce(&Arc<World>) -> Result<()>) -> Report {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let journal = runtime.block_on(async { Arc::new(Journal::new()) });
    JOURNAL.with(|own| drop(own.set(journal.clone())));
    let _logging = tracing::subscriber::set_default(logger(journal.clone()));

    let world = World::new(setup, journal.clone());
    let running = async {
        let outcome = timeout(LONGEST_RUN, Box::pin(scenario(&world))).await;
        journal.count("simulated seconds", journal.began.elapsed().as_secs() as usize);
        outcome.unwrap_or_else(|_| Err(anyhow!("the run did not end")))
    };
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| runtime.block_on(running)));
    // A complaint comes first, since it tends to be the cause of all else.
    let why = journal.first_complaint().or(outcome.ok().and_then(Result::err).map(|why| format!("{why:#}")));
    let report = Report { tally: journal.tally(), failure: why.map(|why| (why, journal.story())) };
    runtime.block_on(async { world.dismantle() });
    report
}

/// Makes a panic fail its run, even in a task that nobody waits for.
fn report_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            let _ = JOURNAL.try_with(|own| own.get().map(|journal| journal.complain(panic)));
            print(panic);
        }));
    });
}

fn logger(journal: Arc<Journal>) -> impl tracing::Subscriber {
    let wanted = std::env::var("YOREDB_TEST_LOG").unwrap_or_else(|_| "yoredb=info".to_owned());
    let targets: Targets = wanted.parse().expect("YOREDB_TEST_LOG lists targets and levels");
    let lines = tracing_subscriber::fmt::layer().without_time().with_target(false).with_ansi(false);
    tracing_subscriber::registry()
        .with(lines.with_writer(journal))
        .with(targets.with_target(env!("CARGO_CRATE_NAME"), tracing::Level::INFO))
}

/// Tries `attempt` until it succeeds, and gives up with its last error.
pub async fn eventually<T>(mut attempt: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt().await {
            Ok(value) => return Ok(value),
            Err(error) if Instant::now() >= deadline => bail!("after {PATIENCE:?}, {error:#}"),
            Err(_) => sleep(POLL_INTERVAL).await,
        }
    }
}

pub const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
