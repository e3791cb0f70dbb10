//! Clients that run at the same time get what they would have got one after another.
//!
//! [`scripts`] interleaves transactions step by step. The other tests let real races happen, on one shard
//! and on four, while migration runs without pause.

pub mod agreement;
mod arena;
pub mod bank;
mod races;
mod schema;
mod scripts;
pub mod statements;
mod transfers;

use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;

/// The flags for a server that is migrating most of the time.
pub const CONSTANT_GC: &[&str] = &["--gc-interval", "10ms"];
/// How long a test waits for something that takes a moment on an idle machine.
const PATIENCE: Duration = Duration::from_secs(120);

/// Seeded by `YOREDB_TEST_SEED`, or else afresh.
pub fn random() -> StdRng {
    let seed =
        std::env::var("YOREDB_TEST_SEED").map_or_else(|_| rand::random(), |seed| seed.parse().unwrap());
    println!("YOREDB_TEST_SEED={seed}");
    StdRng::seed_from_u64(seed)
}

pub async fn wait_until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < PATIENCE, "timed out waiting until {what}");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}
