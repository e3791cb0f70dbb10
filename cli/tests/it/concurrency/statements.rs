//! Running statements that are expected to succeed, and reading their answers.

use serde_json::Value;
use yoredb_loadgen::client::{Answer, Client, Query, Result, parse_time};

pub async fn run(client: &mut Client, query: impl Into<Query>) -> Answer {
    let query = query.into();
    client.query(query.clone()).await.unwrap_or_else(|error| panic!("{query:?}: {error}"))
}

/// The one integer that `query` returns.
pub async fn number(client: &mut Client, query: impl Into<Query>) -> i64 {
    integer(run(client, query).await.single().unwrap())
}

/// Runs `query` in an explicit transaction.
pub async fn transact(client: &mut Client, query: Query) -> Result<Answer> {
    let txn = client.begin().await?;
    let Answer { rows, stats, .. } = client.query_in(&txn, query).await?;
    Ok(Answer { rows, stats, ..client.commit(&txn).await? })
}

pub fn is_conflict<T>(result: &Result<T>) -> bool {
    result.as_ref().is_err_and(|error| error.code() == Some("Conflict"))
}

/// A counter, which is 0 until it is first listed.
pub async fn metric(client: &mut Client, name: &str) -> u64 {
    client.metric(name).await.unwrap().unwrap_or(0.0) as u64
}

pub fn integer(value: &Value) -> i64 {
    value.as_i64().unwrap_or_else(|| panic!("{value} is not an integer"))
}

pub fn commit_time(answer: &Answer) -> i64 {
    parse_time(answer.commit_time.as_deref().expect("the write changed nothing")).unwrap()
}

pub fn read_time(answer: &Answer) -> i64 {
    parse_time(answer.read_time.as_deref().unwrap()).unwrap()
}
