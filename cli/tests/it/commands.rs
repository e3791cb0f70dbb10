//! The client commands and the load generator, against a real server.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use yoredb_loadgen::client::Query;

use crate::database::{Database, NO_GC, yoredb};

pub fn run(database: &Database, args: &[&str]) -> Result<String, String> {
    yoredb(&[args, &["--url", database.server.url()]].concat())
}

pub fn import(database: &Database, file: &Path, flags: &str) -> Result<String, String> {
    let flags: Vec<&str> = flags.split(' ').collect();
    run(database, &[&["import", "events", file.to_str().unwrap()], &flags[..]].concat())
}

pub fn file(database: &Database, text: &str) -> PathBuf {
    let path = database.dir.path().join("events.csv");
    fs::write(&path, text).unwrap();
    path
}

/// The numbers of vertices and edges as of `time`.
async fn size(database: &Database, time: impl Into<Value>) -> Vec<Value> {
    let query =
        "OPTIONAL MATCH (n) WITH count(n) AS vertices OPTIONAL MATCH ()-[r]->() RETURN vertices, count(r)";
    database.client().query(Query::new(query).as_of(time)).await.unwrap().rows.remove(0)
}

#[tokio::test]
async fn query_and_admin_print_results_and_fail_loudly() {
    let database = Database::start(2, NO_GC).await;
    let created = run(
        &database,
        &["query", "CREATE (:P {n: $n, s: $s})", "--param", "n=7", "--param", "s=a,b", "--format", "json"],
    );
    let created: Value = serde_json::from_str(&created.unwrap()).unwrap();
    run(&database, &["query", "MATCH (p:P) SET p.n = 8"]).unwrap();

    let read = ["query", "MATCH (p:P) RETURN p.n AS n, p.s AS s", "--format", "csv"];
    assert_eq!(run(&database, &read).unwrap(), "n,s\n8,\"a,b\"\n");
    let then = run(&database, &[&read[..], &["--as-of", created["commitTime"].as_str().unwrap()]].concat());
    assert_eq!(then.unwrap(), "n,s\n7,\"a,b\"\n");
    assert!(run(&database, &["query", "MATCH (p:P) RETURN p"]).unwrap().contains("(:P {n: 8"));
    let error = run(&database, &["query", "MATCH (p) RETURN q"]).unwrap_err();
    assert!(error.contains("SyntaxError") && error.contains('^'), "{error}");

    assert!(run(&database, &["admin", "status"]).unwrap().contains("History: embedded"));
    assert!(run(&database, &["admin", "migrate"]).unwrap().starts_with("Migrated 1 version"));
    assert!(run(&database, &["admin", "compact"]).unwrap().starts_with("Migrated 0 versions"));
}

const FLAGS: &str = "--from a --to b --time start --until end --label P --type CALLED";

#[tokio::test]
async fn imported_events_become_the_past() {
    let mut database = Database::start(4, &[]).await;
    // Out of order, and long enough for ends to fall in later requests than their starts.
    let edges: Vec<(i64, i64, i64, i64)> =
        (0..25_000).map(|n| (n % 97, n % 89 + 50, 1_600_000_000 + n * 7919 % 20_000, n % 5 * 4000)).collect();
    let row = |(a, b, start, lasts): &(i64, i64, i64, i64)| {
        let end = if *lasts == 0 { String::new() } else { (start + lasts).to_string() };
        format!("{a},{b},{start},{end},{lasts}\n")
    };
    let events =
        file(&database, &format!("a,b,start,end,lasts\n{}", edges.iter().map(row).collect::<String>()));
    import(&database, &events, FLAGS).unwrap();

    for _ in 0..2 {
        for second in [-1, 0, 3, 9_999, 19_999, 25_000, 40_000].map(|offset| 1_600_000_000 + offset) {
            let begun = edges.iter().filter(|(_, _, start, _)| *start <= second);
            let vertices: std::collections::HashSet<i64> =
                begun.clone().flat_map(|(a, b, ..)| [*a, *b]).collect();
            let live = begun.filter(|(_, _, start, lasts)| *lasts == 0 || second < start + lasts).count();
            assert_eq!(size(&database, second * 1000).await, [vertices.len(), live], "at {second}");
        }
        let first =
            "MATCH (:P {id: 0})-[c:CALLED]->(b) FOR TT AS OF 1600000000000 RETURN b.id, c.lasts, tt(c).from";
        assert_eq!(
            database.client().query(first).await.unwrap().rows,
            [[json!(50), json!(0), json!("2020-09-13T12:26:40.000000Z")]]
        );
        database.client().compact().await.unwrap();
        database.restart().await;
    }
}

#[tokio::test]
async fn a_refused_import_writes_nothing() {
    let database = Database::start(2, &[]).await;
    let attempt = |rows: &str| import(&database, &file(&database, &format!("a,b,start,end\n{rows}")), FLAGS);
    let now = async || database.client().query("RETURN timestamp() + 1").await.unwrap().rows[0][0].clone();

    let refusals = [
        ("1,2,2020-01-01,\n1,2,soon,\n", "row 3"),
        ("1,2,2020-01-01,\n1,2,2020-01-03,2020-01-02\n", "row 3"),
        ("1,2,2020-01-01,\n1,2,2999-01-01,\n", "future"),
        ("1,2,2020-01-01,\n,2,2020-01-02,\n", "row 3"),
    ];
    for (rows, cause) in refusals {
        let error = attempt(rows).unwrap_err();
        assert!(error.contains("events.csv") && error.contains(cause), "{error}");
    }
    assert_eq!(size(&database, now().await).await, [0, 0]);

    // Neither reads nor schema commands close the past, and a second file goes on from the first.
    attempt("1,2,2020-01-01,\n").unwrap();
    database.client().query("CREATE INDEX FOR (p:P) ON (p.id)").await.unwrap();
    attempt("2,3,2020-02-01,\n").unwrap();
    assert!(attempt("3,4,2020-02-01,\n").unwrap_err().contains("2020-02-01"));
    assert_eq!(size(&database, now().await).await, [3, 2]);

    database.client().query("MATCH (p:P {id: 1}) SET p.seen = true").await.unwrap();
    let error = attempt("3,4,2020-03-01,\n").unwrap_err();
    assert!(error.contains("--data") && error.contains("--axis vt"), "{error}");
    let late = json!({"label": "P", "type": "T", "events": [{"time": "2020-03-01", "from": 3, "to": 4}]});
    let refused = database.client().post::<Value>("/v1/backfill", &late).await.unwrap_err();
    assert_eq!(refused.code(), Some("BackfillClosed"));
    assert_eq!(size(&database, now().await).await, [3, 2]);
}

#[tokio::test]
#[ignore = "reads the CollegeMsg data set from YOREDB_TEST_DATA"]
async fn college_messages_have_their_known_past() {
    let data = std::env::var_os("YOREDB_TEST_DATA").expect("YOREDB_TEST_DATA names the folder of data sets");
    let mut database = Database::start(4, &[]).await;
    let flags = "--columns src,dst,time --from src --to dst --time time --label User --type MESSAGED";
    import(&database, &Path::new(&data).join("collegemsg/CollegeMsg.txt.gz"), flags).unwrap();

    for round in 0..3 {
        for (time, expected) in [
            ("'2004-05-01'", [4_929, 522, 78]),
            ("'2004-06-01'", [42_627, 1_524, 180]),
            ("NOW", [59_835, 1_899, 237]),
        ] {
            let query = format!(
                "MATCH ()-[m:MESSAGED]->() FOR TT AS OF {time} WITH count(m) AS edges
                 MATCH (u:User) WITH edges, count(u) AS vertices
                 MATCH (:User {{id: 9}})-[:MESSAGED]->(to) RETURN edges, vertices, count(DISTINCT to)"
            );
            assert_eq!(database.client().query(query.as_str()).await.unwrap().rows, [expected], "{time}");
        }
        if round == 1 {
            database.client().compact().await.unwrap();
        }
        database.crash().await;
    }
}
