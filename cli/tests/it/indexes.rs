//! Indexes that are made late: they answer for earlier times, at first by scanning and then by themselves.

use std::time::Duration;

use serde_json::json;
use yoredb_loadgen::client::Client;

use crate::database::{Database, NO_GC};

async fn indexes_that_lack_their_past(client: &mut Client) -> usize {
    let indexes = client.query("SHOW INDEXES").await.unwrap();
    let column = indexes.columns.iter().position(|name| name == "coversFrom").unwrap();
    indexes.rows.iter().filter(|row| !row[column].is_null()).count()
}

pub async fn wait_until_indexes_cover_all_time(client: &mut Client) {
    let covered = async {
        while indexes_that_lack_their_past(client).await > 0 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), covered).await.expect("the indexes are filled backwards");
}

/// How often history has been asked for something.
async fn history_probes(client: &mut Client) -> f64 {
    let hits = client.metric("yoredb_history_cache_hits_total").await.unwrap().unwrap();
    hits + client.metric("yoredb_history_cache_misses_total").await.unwrap().unwrap()
}

#[tokio::test]
async fn a_late_constraint_learns_its_past_even_across_a_crash() {
    let mut database = Database::start(2, NO_GC).await;
    let mut client = database.client();
    // The key 7 belongs to two vertices at once, to a deleted one, and to one that gets it back.
    for write in [
        "UNWIND range(1, 1500) AS n CREATE (:Phone {no: n, first: n, step: 0})",
        "MATCH (p:Phone) SET p.step = 1, p.no = CASE p.no WHEN 8 THEN 7 ELSE p.no END",
        "MATCH (p:Phone {first: 7}) SET p.step = 2, p.no = -7",
        "MATCH (p:Phone {first: 8}) DELETE p",
        "MATCH (p:Phone {first: 7}) SET p.step = 3, p.no = 7",
    ] {
        client.query(write).await.unwrap();
    }
    database.server.kill();
    let mut server =
        database.launcher.clone().env("YOREDB_PAUSE_AT", "index.past_listed").start().await.unwrap();
    server.client().query("CREATE CONSTRAINT FOR (p:Phone) REQUIRE p.no IS UNIQUE").await.unwrap();
    server.wait_for_line("paused at").await.unwrap();

    let lookup = "MATCH (p:Phone {no: 7}) FOR TT ALL RETURN p.first, p.step ORDER BY p.first, p.step";
    let mut client = server.client();
    client.query("MATCH (p:Phone {no: 7}) SET p.step = 4").await.unwrap();
    client.migrate().await.unwrap();
    let expected = json!([[7, 0], [7, 1], [7, 3], [7, 4], [8, 1]]);
    assert_eq!(indexes_that_lack_their_past(&mut client).await, 1);
    assert_eq!(json!(client.query(lookup).await.unwrap().rows), expected);
    assert!(history_probes(&mut client).await >= 1500.0);

    server.kill();
    database.crash().await;
    wait_until_indexes_cover_all_time(&mut database.client()).await;
    for _ in 0..2 {
        let mut client = database.client();
        let before = history_probes(&mut client).await;
        assert_eq!(json!(client.query(lookup).await.unwrap().rows), expected);
        assert!(history_probes(&mut client).await - before < 20.0);
        client.compact().await.unwrap();
        database.restart().await;
    }
}
