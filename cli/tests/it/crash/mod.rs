//! `kill -9` loses nothing that was acknowledged, and leaves nothing half done.
//!
//! The server is killed at random moments, and at each step that a test build can pause at.

mod backfill;
mod load;

use yoredb_loadgen::client::Client;
use yoredb_loadgen::server::Launcher;

use crate::database::{BINARY, Database};

/// A server that stops at its `nth` arrival at `point`. It runs freely after a restart.
async fn start_pausing(flags: &[&str], point: &str, nth: u64) -> Database {
    let dir = tempfile::tempdir().unwrap();
    let launcher = Launcher::new(BINARY, dir.path().join("data")).shards(4).args(flags);
    let server = launcher.clone().env("YOREDB_PAUSE_AT", format!("{point}:{nth}")).start().await.unwrap();
    Database { server, launcher, dir }
}

async fn wait_for_pause(database: &mut Database, point: &str) {
    database.server.wait_for_line(&format!("paused at {point}")).await.unwrap();
}

/// Migration and compaction work, and leave nothing behind in memory.
async fn assert_upkeep_works(client: &mut Client) {
    client.migrate().await.unwrap();
    let shards = client.cluster().await.unwrap().shards;
    assert!(shards.iter().all(|shard| shard.unmigrated_versions == 0), "{shards:?}");
    client.compact().await.unwrap();
}
