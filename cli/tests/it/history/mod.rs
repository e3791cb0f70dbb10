//! Valid time, and the tools for working with history.

mod bitemporal;
mod erasure;
mod feed;
mod grid;
mod guide;
mod journeys;
mod replay;
mod tools;

use serde_json::Value;
use yoredb_loadgen::client::{Client, Query};

use crate::concurrency::statements::run;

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

fn sorted(mut rows: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    rows.sort_by_cached_key(|row| Value::from(row.clone()).to_string());
    rows
}
