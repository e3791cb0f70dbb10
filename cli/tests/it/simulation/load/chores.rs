//! An operator's work: schema commands from every coordinator at once, migrations and compactions.

use anyhow::{Result, ensure};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;
use yoredb_loadgen::client::ServerError;

use super::Load;
use crate::simulation::run::{eventually, millis};
use crate::simulation::world::REPLICAS;

pub(super) const TIDYING: &str = "migrations and compactions";

/// None can be refused: `churn` merges its items by key, so there are never two with one.
const COMMANDS: [&str; 6] = [
    "CREATE INDEX colours IF NOT EXISTS FOR (i:Item) ON (i.colour)",
    "CREATE INDEX colours IF NOT EXISTS FOR (i:Item) ON (i.colour)",
    "DROP INDEX colours IF EXISTS",
    "CREATE CONSTRAINT keys IF NOT EXISTS FOR (i:Item) REQUIRE i.key IS UNIQUE",
    "CREATE CONSTRAINT keys IF NOT EXISTS FOR (i:Item) REQUIRE i.key IS UNIQUE",
    "DROP CONSTRAINT keys IF EXISTS",
];
/// All coordinators begin a command at the same multiples of this, if they are free.
const SCHEMA_INTERVAL_MS: u64 = 2000;

pub(super) async fn change_schema(load: &Load, coordinator: usize) {
    let mut rng = StdRng::seed_from_u64(load.demand.seed ^ (coordinator as u64 + 1) << 40);
    while load.wants_chores() {
        let command = COMMANDS[rng.random_range(0..COMMANDS.len())];
        let _ =
            load.attempt("schema commands", coordinator, async |client| client.query(command).await).await;
        let now_ms = load.world.journal.began.elapsed().as_millis() as u64;
        sleep(millis(SCHEMA_INTERVAL_MS - now_ms % SCHEMA_INTERVAL_MS)).await;
    }
}

pub(super) async fn tidy(load: &Load) {
    let mut rng = StdRng::seed_from_u64(load.demand.seed ^ 1 << 48);
    while load.wants_chores() {
        sleep(millis(rng.random_range(200..2000))).await;
        let (coordinator, compacts) = (rng.random_range(0..REPLICAS), rng.random());
        let tidying = load.attempt(TIDYING, coordinator, async |client| {
            if compacts { client.compact().await.map(drop) } else { client.migrate().await.map(drop) }
        });
        let _ = tidying.await;
    }
}

pub(super) fn is_lack_of_space(error: &ServerError) -> bool {
    error.code == "StorageFailure" && error.message.contains("no space left")
}

/// Waits until every index that is left is complete, and covers all time.
pub(super) async fn await_indexes(load: &Load) -> Result<()> {
    eventually(async || {
        for row in load.insist("SHOW INDEXES".into()).await?.rows {
            ensure!(row[5] == "ONLINE" && row[6].is_null(), "an index is half built: {row:?}");
        }
        Ok(())
    })
    .await
}
