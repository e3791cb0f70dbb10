//! The load generator's `bank` and `append` find no anomaly in a server that is killed under them.

use std::ops::Range;
use std::time::Duration;

use rand::RngExt;
use yoredb_loadgen::workload::{Operation, Plan, Recorder, Verdict};
use yoredb_loadgen::{append, bank};

use crate::concurrency::statements::metric;
use crate::concurrency::{random, wait_until};
use crate::database::Database;

const SHARDS: u32 = 4;
const GC: &[&str] = &["--gc-interval", "50ms"];
const KILLS: usize = 2;
const CLIENTS: usize = 6;
/// More than `CLIENTS`, so that late answers from the server before cannot make it up.
const COMMITS_PER_LIFE: usize = 60;
/// What conflicts, kills and a slow machine can cause. Any other error is a fault in the server.
pub const EXPECTED_ERRORS: &[&str] =
    &["Conflict", "Interrupted", "NotFound", "OutcomeUnknown", "Timeout", "Unavailable", "Unreachable"];

/// The times between kills, on the clock of the history.
type Lives = Vec<Range<Duration>>;

/// Records a history while the server is killed and restarted. Each life of the server lasts until it has
/// committed across shards and migrated.
async fn record_through_kills<T>(record: impl AsyncFnOnce(&Recorder) -> anyhow::Result<T>) -> (T, Lives) {
    let mut database = Database::start(SHARDS, GC).await;
    let recorder = Recorder::new(Plan {
        seed: random().random(),
        clients: CLIENTS,
        operations: None,
        duration: None,
        request_timeout: Duration::from_secs(60),
        recovery_timeout: Duration::from_secs(120),
    });
    let faults = async {
        let mut lives = Lives::new();
        for life in 0..=KILLS {
            if life > 0 {
                // Another test's server may be given the port that this one leaves.
                recorder.set_urls(&[""; 0]).unwrap();
                database.crash().await;
            }
            let (began, before, mut client) = (recorder.now(), recorder.commits(), database.client());
            recorder.set_urls(&[database.server.url()]).unwrap();
            let has_been_busy = async || {
                recorder.commits() >= before + COMMITS_PER_LIFE
                    && metric(&mut client, "yoredb_commits_total{shards=\"several\"}").await > 0
                    && metric(&mut client, "yoredb_migrated_versions_total").await > 0
            };
            wait_until("transactions have committed and migrated", has_been_busy).await;
            lives.push(began..recorder.now());
        }
        recorder.stop();
        lives
    };
    tokio::join!(async { record(&recorder).await.unwrap() }, faults)
}

fn assert_survived<Request, Reply>(verdict: &Verdict, writes: &[&Operation<Request, Reply>], lives: &Lives) {
    println!("{verdict}");
    verdict.ensure_passed().unwrap();
    for code in verdict.failed.keys().chain(verdict.unknown.keys()) {
        assert!(EXPECTED_ERRORS.contains(&code.as_str()), "a request ended with {code}");
    }
    for life in lives {
        let has_committed =
            writes.iter().any(|write| life.contains(&write.invoked) && life.contains(&write.completed));
        assert!(has_committed, "nothing committed during {life:?}");
    }
}

#[tokio::test]
async fn the_bank_balances_through_kills() {
    let (history, lives) = record_through_kills(async |recorder| bank::record(recorder, 16).await).await;
    let is_write =
        |operation: &&bank::Operation| matches!(operation.outcome, Ok(bank::Reply::Committed { .. }));
    let writes: Vec<_> = history.operations.iter().filter(is_write).collect();
    assert_survived(&bank::check(&history), &writes, &lives);
}

#[tokio::test]
async fn appends_stay_strictly_serializable_through_kills() {
    let (history, lives) = record_through_kills(async |recorder| append::record(recorder, 6).await).await;
    let is_write = |operation: &&append::Operation| operation.outcome.is_ok() && operation.request.is_write();
    let writes: Vec<_> = history.iter().filter(is_write).collect();
    assert_survived(&append::check(&history), &writes, &lives);
}
