//! Indexes on vertices and edges. One that is made late answers for earlier times, at first by scanning and then
//! by itself.

use std::time::Duration;

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time};

use crate::concurrency::statements::{commit_time, number, run};
use crate::database::{Database, NO_GC};
use crate::profile::Profile;
use crate::tikv::fresh_place;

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

/// Checks the rows of `query`, and that `operator` has found them with no scan and little history.
async fn assert_sought(client: &mut Client, operator: &str, query: Query, expected: Value) {
    assert_eq!(json!(run(client, query.clone()).await.rows), expected, "{query:?}");
    let profile = Profile::of(client, query).await;
    assert!(!profile.details(operator).contains("scanned instead"), "{profile:?}");
    assert!(profile.figure(operator, "historyRecords") < 40, "{profile:?}");
}

/// Ranges and prefixes, in the present and in a past that is partly older than the indexes.
async fn ranges_are_served(flags: &[&str]) {
    let mut database = Database::start(3, &[NO_GC, flags].concat()).await;
    let client = &mut database.client();
    let stem = "x".repeat(100);
    let create = "UNWIND range(1, 600) AS n \
                  CREATE (:Item {no: n, first: n, odd: n % 2, name: $stem + toString(n)})-[:SOLD {at: n}]->()";
    let early = commit_time(&run(client, Query::new(create).param("stem", &*stem)).await);
    let shift = "MATCH (i:Item)-[s:SOLD]->() SET i.no = i.no + 1000, s.at = s.at + 1000";
    run(client, shift).await;
    for command in [
        "CREATE CONSTRAINT FOR (i:Item) REQUIRE i.no IS UNIQUE",
        "CREATE INDEX FOR (i:Item) ON (i.odd, i.first)",
        "CREATE INDEX FOR (i:Item) ON (i.name)",
        "CREATE INDEX FOR ()-[s:SOLD]-() ON (s.at)",
    ] {
        run(client, command).await;
    }
    wait_until_indexes_cover_all_time(client).await;
    let middle = commit_time(&run(client, shift).await);
    run(client, "MATCH (i:Item) WHERE i.first IN [4, 599] DETACH DELETE i").await;
    run(client, shift).await;

    for _ in 0..2 {
        let client = &mut database.client();
        for (time, base, kept) in [(Some(early), 0, true), (Some(middle), 2000, true), (None, 3000, false)] {
            let ask = |pattern: &str| {
                let query = Query::new(format!("MATCH {pattern} RETURN i.first ORDER BY i.first"));
                let query = query.param("base", base).param("stem", &*stem);
                time.into_iter().fold(query, |query, time| query.as_of(format_time(time)))
            };
            let but = |gone: i64, all: &[i64]| {
                json!(all.iter().filter(|n| kept || **n != gone).map(|n| [n]).collect::<Vec<_>>())
            };
            for (operator, pattern, expected) in [
                (
                    "IndexRangeSeek",
                    "(i:Item) WHERE i.no > $base + 2 AND i.no <= $base + 5",
                    but(4, &[3, 4, 5]),
                ),
                ("IndexRangeSeek", "(i:Item) WHERE i.odd = 0 AND i.first < 7", but(4, &[2, 4, 6])),
                ("IndexRangeSeek", "(i:Item) WHERE i.odd = 1 AND i.first >= 597", but(599, &[597, 599])),
                ("RelationshipIndexSeek", "(i)-[s:SOLD]->() WHERE s.at < $base + 4.5", but(4, &[1, 2, 3, 4])),
                ("RelationshipIndexSeek", "(i)-[s:SOLD {at: $base + 599}]->()", but(599, &[599])),
            ] {
                assert_sought(client, operator, ask(pattern), expected).await;
            }
            // The tier cannot tell keys apart that begin with the same 64 bytes, so this may read more of it.
            let long = ask("(i:Item) WHERE i.name STARTS WITH $stem + '59' AND i.first > 596");
            assert_eq!(json!(run(client, long).await.rows), but(599, &[597, 598, 599]));
        }
        let ever =
            "MATCH ()-[s:SOLD]->() WHERE s.at > 599 AND s.at < 1002 FOR TT ALL RETURN s.at ORDER BY s.at";
        assert_sought(client, "RelationshipIndexSeek", Query::new(ever), json!([[600], [1001]])).await;
        client.compact().await.unwrap();
        database.restart().await;
    }
}

#[tokio::test]
async fn ranges_are_served_from_memory_and_embedded_history() {
    ranges_are_served(&[]).await;
}

#[tokio::test]
async fn ranges_are_served_from_tikv() {
    let (place, _server) = fresh_place();
    ranges_are_served(&["--history", &place]).await;
}

#[tokio::test]
async fn a_backfill_keeps_up_edge_indexes_and_obeys_their_constraints() {
    let database = Database::start(3, NO_GC).await;
    let client = &mut database.client();
    run(client, "CREATE CONSTRAINT line FOR ()-[c:CALL]-() REQUIRE c.line IS UNIQUE").await;
    let shown = run(client, "SHOW CONSTRAINTS YIELD name, entityType").await;
    assert_eq!(shown.rows, [["line", "RELATIONSHIP"]]);

    let at = |second: i64| format_time(1_600_000_000_000_000 + second * 1_000_000);
    let call = |from: i64, line: i64, time: i64, until: Option<i64>| json!({ "from": from, "to": 0, "time": at(time), "until": until.map(at), "properties": { "line": line } });
    let mut backfill = async |events: Value, ends: Value| {
        let body = json!({ "label": "Phone", "type": "CALL", "events": events, "ends": ends });
        client.post::<Value>("/v1/backfill", &body).await.map_err(|error| error.code().unwrap().to_owned())
    };
    let refusal = Err("ConstraintViolation".to_owned());
    assert_eq!(backfill(json!([call(1, 7, 1, Some(3)), call(2, 7, 2, None)]), json!([])).await, refusal);
    // A line is free again in the instant that its call ends.
    let receipt = backfill(json!([call(1, 7, 1, Some(3)), call(2, 7, 3, Some(9))]), json!([])).await.unwrap();
    assert_eq!(backfill(json!([call(3, 7, 8, None)]), receipt["ends"].clone()).await, refusal);
    backfill(json!([call(3, 7, 9, None), call(4, 8, 9, None)]), receipt["ends"].clone()).await.unwrap();

    for (second, callers) in [(0, json!([])), (2, json!([[1]])), (3, json!([[2]])), (9, json!([[3]]))] {
        let caller = Query::new("MATCH (p)-[:CALL {line: 7}]->() RETURN p.id").as_of(at(second));
        assert_sought(client, "RelationshipIndexSeek", caller, callers).await;
    }
    run(client, "DROP CONSTRAINT line").await;
    run(client, "MATCH ()-[c:CALL]->() SET c.line = 7").await;
    assert_eq!(number(client, "MATCH ()-[c:CALL {line: 7}]->() RETURN count(c)").await, 2);
}
