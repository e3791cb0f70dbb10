//! What one client may take, and that the others are served meanwhile.

mod connections;
mod memory;
mod statements;

use serde_json::Value;
use yoredb_loadgen::client::Client;

use crate::cluster::testbed::poll_until;

/// Waits until so many statements that start with `start` run, and gives their transactions' ids.
async fn running(client: &mut Client, start: &str, count: usize) -> Vec<Value> {
    let listing = format!("SHOW TRANSACTIONS WHERE currentQuery STARTS WITH '{start}'");
    let mut rows = Vec::new();
    poll_until(&listing, async || {
        rows = client.query(&listing).await.unwrap().rows;
        rows.len() == count
    })
    .await;
    rows.into_iter().map(|mut row| row.swap_remove(0)).collect()
}
