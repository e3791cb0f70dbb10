//! The routes of the API as typed calls: queries, explicit transactions and administration.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{Client, Result};

const SLOTS: u64 = 1024;

/// A statement with its parameters. A bare string converts into one.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Query {
    pub query: String,
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub params: Map<String, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_of: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout_ms: Option<u64>,
}

impl Query {
    pub fn new(text: impl Into<String>) -> Self {
        Self { query: text.into(), ..Self::default() }
    }

    pub fn param(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.params.insert(name.to_owned(), value.into());
        self
    }

    /// Starts the statement under a transaction time: an ISO 8601 string or epoch milliseconds.
    pub fn as_of(mut self, time: impl Into<Value>) -> Self {
        self.as_of = Some(time.into());
        self
    }

    pub fn timeout_ms(mut self, timeout_ms: u64) -> Self {
        self.timeout_ms = Some(timeout_ms);
        self
    }
}

impl<T: Into<String>> From<T> for Query {
    fn from(text: T) -> Self {
        Self::new(text)
    }
}

/// The result of a statement or a commit. Times are the server's strings, fit to be passed back.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Answer {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_time: Option<String>,
    /// Absent unless the transaction changed something.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit_time: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub stats: BTreeMap<String, u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Fields that this client does not know.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

impl Answer {
    /// The value of a result with exactly one row and one column.
    pub fn single(&self) -> Option<&Value> {
        match self.rows.as_slice() {
            [row] if row.len() == 1 => row.first(),
            _ => None,
        }
    }

    /// A write counter such as `nodesCreated`; 0 where the server left it out.
    pub fn stat(&self, name: &str) -> u64 {
        self.stats.get(name).copied().unwrap_or(0)
    }
}

/// Microseconds since 1970 for a time that the server printed.
pub fn parse_time(text: &str) -> Option<i64> {
    text.parse().ok().map(Timestamp::as_microsecond)
}

/// Prints microseconds since 1970 as the server does, held to the years -9999 to 9999.
pub fn format_time(micros: i64) -> String {
    let limit = if micros < 0 { Timestamp::MIN } else { Timestamp::MAX };
    format!("{:.6}", Timestamp::from_microsecond(micros).unwrap_or(limit))
}

/// An explicit transaction. It is not tied to the client or the connection that began it.
#[derive(Clone, Debug)]
pub struct Transaction {
    pub id: String,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Cluster {
    pub coordinators: Vec<Replica>,
    pub shards: Vec<Shard>,
    pub history: History,
    /// By the names of their flags.
    #[serde(default)]
    pub settings: BTreeMap<String, String>,
    pub resharding: Option<Resharding>,
    #[serde(default)]
    pub restoring: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Resharding {
    /// The shards that the slots are spread over.
    pub shards: Vec<u64>,
    pub leaving: Option<u64>,
    pub slots_left: u64,
    /// Why the last move failed.
    pub setback: Option<String>,
}

impl Resharding {
    /// Whether `cluster` has come to what this was begun for.
    pub fn is_done_in(&self, cluster: &Cluster) -> bool {
        let part = SLOTS / self.shards.len().max(1) as u64;
        let is_settled = |shard: &Shard| match self.shards.contains(&shard.id) {
            true => (part..=part + 1).contains(&shard.slots),
            false => shard.slots == 0 && Some(shard.id) != self.leaving,
        };
        cluster.resharding.is_none() && cluster.shards.iter().all(is_settled)
    }
}

/// What a check of the cluster has read, and found wrong.
#[derive(Clone, Debug, Deserialize)]
pub struct Checked {
    pub through: Option<String>,
    pub vertices: u64,
    pub edges: u64,
    pub versions: u64,
    pub replicas: u64,
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Shard {
    pub id: u64,
    pub slots: u64,
    pub vertices: u64,
    pub edges: u64,
    pub unmigrated_versions: u64,
    pub replicas: Vec<Replica>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Replica {
    pub rpc: String,
    pub leader: bool,
    pub up: bool,
    /// Whether it votes, and has caught up.
    pub ready: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct History {
    pub backend: String,
    pub bytes: u64,
    /// The earliest time that can be read, if history has a retention.
    pub horizon: Option<String>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Migration {
    pub migrated_versions: u64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Compaction {
    pub migrated_versions: u64,
    pub history_bytes: u64,
}

impl Client {
    /// Runs a statement as one transaction.
    pub async fn query(&mut self, query: impl Into<Query>) -> Result<Answer> {
        self.post("/v1/query", &query.into()).await
    }

    pub async fn begin(&mut self) -> Result<Transaction> {
        let answer: Value = self.post("/v1/transactions", &json!({})).await?;
        match &answer["id"] {
            Value::String(id) => Ok(Transaction { id: id.clone() }),
            Value::Number(id) => Ok(Transaction { id: id.to_string() }),
            _ => Err(self.malformed("the new transaction has no id")),
        }
    }

    pub async fn query_in(&mut self, transaction: &Transaction, query: impl Into<Query>) -> Result<Answer> {
        self.post(&format!("/v1/transactions/{}/query", transaction.id), &query.into()).await
    }

    pub async fn commit(&mut self, transaction: &Transaction) -> Result<Answer> {
        self.post(&format!("/v1/transactions/{}/commit", transaction.id), &json!({})).await
    }

    pub async fn rollback(&mut self, transaction: &Transaction) -> Result<()> {
        self.delete::<IgnoredAny>(&format!("/v1/transactions/{}", transaction.id)).await.map(drop)
    }

    pub async fn cluster(&mut self) -> Result<Cluster> {
        self.get("/v1/cluster").await
    }

    pub async fn migrate(&mut self) -> Result<Migration> {
        self.post("/v1/admin/migrate", &json!({})).await
    }

    pub async fn compact(&mut self) -> Result<Compaction> {
        self.post("/v1/admin/compact", &json!({})).await
    }

    /// Begins to even the shards out, or to empty the one that is `leaving`.
    pub async fn reshard(
        &mut self,
        leaving: Option<u16>,
        bytes_per_second: Option<u64>,
    ) -> Result<Resharding> {
        match leaving {
            None => self.post("/v1/admin/rebalance", &json!({"bytesPerSecond": bytes_per_second})).await,
            Some(shard) => {
                self.post(
                    "/v1/admin/drain-shard",
                    &json!({"shard": shard, "bytesPerSecond": bytes_per_second}),
                )
                .await
            }
        }
    }

    pub async fn remove_replica(&mut self, rpc: &str) -> Result<()> {
        self.post::<IgnoredAny>("/v1/admin/remove-replica", &json!({"rpc": rpc})).await.map(drop)
    }

    pub async fn check(&mut self) -> Result<Checked> {
        self.post("/v1/admin/check", &json!({})).await
    }

    /// Changes a setting, and returns them all.
    pub async fn set(&mut self, name: &str, value: &str) -> Result<BTreeMap<String, String>> {
        self.post("/v1/admin/set", &json!({"name": name, "value": value})).await
    }

    /// The sum of a metric over its labels, or `None` where `/metrics` does not list it.
    pub async fn metric(&mut self, name: &str) -> Result<Option<f64>> {
        let page = self.get_text("/metrics").await?;
        let samples = page.lines().filter_map(|line| {
            let rest = line.strip_prefix(name).filter(|rest| rest.starts_with([' ', '{']))?;
            rest.rsplit('}').next()?.split_whitespace().next()?.parse::<f64>().ok()
        });
        Ok(samples.reduce(|sum, sample| sum + sample))
    }
}
