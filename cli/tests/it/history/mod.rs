//! Valid time, and the tools for working with history.

mod bitemporal;
mod erasure;
mod feed;
mod grid;
mod journeys;
mod replay;
mod tools;

use serde_json::Value;
use yoredb_loadgen::client::{Client, Query};

use crate::concurrency::statements::run;
use crate::past::sorted;

async fn rows(client: &mut Client, query: impl Into<Query>) -> Vec<Vec<Value>> {
    run(client, query.into()).await.rows
}

/// Runs a write that changes something, and gives its commit time.
async fn commit(client: &mut Client, query: impl Into<Query>) -> String {
    run(client, query.into()).await.commit_time.unwrap()
}

/// The code of the error that a statement gets.
async fn refusal(client: &mut Client, query: impl Into<Query>) -> String {
    client.query(query).await.unwrap_err().code().unwrap().to_owned()
}
