//! What is stored twice must say the same: the two halves of an edge, and an index and its vertices.

use serde_json::json;
use yoredb_loadgen::client::{Client, Query, format_time};

use super::statements::run;

/// Every edge at `time` is found from its start and from its end. Returns how many there are.
pub async fn assert_edges_agree(client: &mut Client, time: i64) -> usize {
    let mut from = async |walk: &str| {
        let query = Query::new(format!(
            "FOR VT ALL {walk} RETURN DISTINCT id(e) AS edge, id(a), id(b) ORDER BY edge"
        ));
        run(client, query.as_of(format_time(time))).await.rows
    };
    let outgoing = from("MATCH (a) WITH a MATCH (a)-[e]->(b)").await;
    let incoming = from("MATCH (b) WITH b MATCH (b)<-[e]-(a)").await;
    assert_eq!(outgoing, incoming, "the halves of the edges at {}", format_time(time));
    outgoing.len()
}

/// The shards hold `edges` edges. One that has lost a vertex shows here and in no query.
pub async fn assert_edges_stored(client: &mut Client, edges: usize) {
    let stored: u64 = client.cluster().await.unwrap().shards.iter().map(|shard| shard.edges).sum();
    assert_eq!(stored, edges as u64, "the edges that are stored, and those that have both vertices");
}

/// An index on one integer property, by the name that it gets.
#[derive(Clone, Copy)]
pub struct Index {
    pub name: &'static str,
    pub label: &'static str,
    pub property: &'static str,
}

impl Index {
    pub fn create(self) -> String {
        format!("CREATE INDEX {} FOR (n:{}) ON (n.{})", self.name, self.label, self.property)
    }

    pub fn create_unique(self) -> String {
        format!(
            "CREATE CONSTRAINT {} FOR (n:{}) REQUIRE n.{} IS UNIQUE",
            self.name, self.label, self.property
        )
    }

    pub async fn exists(self, client: &mut Client) -> bool {
        run(client, "SHOW INDEXES").await.rows.iter().any(|row| row[0] == self.name)
    }

    /// Looking up `keys`, which cover all that it has ever held, finds what a scan finds at `time`.
    pub async fn assert_agrees(self, client: &mut Client, keys: &[i64], time: i64) {
        let Self { name, label, property } = self;
        let rows = "RETURN key, id(n) AS vertex ORDER BY vertex";
        let seek = format!("UNWIND $keys AS key MATCH (n:{label} {{{property}: key}}) {rows}");
        let scan = format!("MATCH (n:{label}) WITH n, n.{property} AS key WHERE key IS NOT NULL {rows}");
        let mut ask = async |text: String| {
            run(client, Query::new(text).param("keys", keys).as_of(format_time(time))).await
        };
        let plan = json!(ask(format!("EXPLAIN {seek}")).await).to_string();
        assert!(plan.contains(name), "{name} is not used: {plan}");
        assert_eq!(ask(seek).await.rows, ask(scan).await.rows, "{name} at {}", format_time(time));
    }
}
