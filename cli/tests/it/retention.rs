//! Retention, on both tiers: what is refused, what stays readable, and that space comes back.

use std::path::Path;

use serde_json::json;
use yoredb_loadgen::client::{Client, Query, format_time, parse_time};

use crate::concurrency::statements::{commit_time, number, read_time, run};
use crate::concurrency::wait_until;
use crate::database::{Database, NO_GC, yoredb};
use crate::tikv::{address, double};

pub fn size_of_files(directory: &Path) -> u64 {
    let size = |entry: std::fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() => size_of_files(&entry.path()),
        // A journal is a sparse file.
        found => {
            found.map_or(0, |found| found.len().min(std::os::unix::fs::MetadataExt::blocks(&found) * 512))
        }
    };
    std::fs::read_dir(directory).into_iter().flatten().flatten().map(size).sum()
}

async fn horizon(client: &mut Client) -> i64 {
    client.cluster().await.unwrap().history.horizon.map_or(i64::MIN, |time| parse_time(&time).unwrap())
}

async fn now(client: &mut Client) -> i64 {
    read_time(&run(client, "RETURN 1").await)
}

/// A lot of history that will expire, an elder that was made before it, and when that was.
async fn write_the_old_days(client: &mut Client) -> i64 {
    let born = commit_time(&run(client, "CREATE (:Elder {v: 1})-[:KNOWS]->(:Friend)").await);
    run(client, "UNWIND range(1, 20000) AS n CREATE (:Filler {text: toString(rand())})").await;
    run(client, "MATCH (f:Filler) DELETE f").await;
    client.migrate().await.unwrap();
    born
}

async fn expires(mut database: Database, stored_bytes: impl Fn(&Database) -> u64) {
    let mut client = database.client();
    let born = write_the_old_days(&mut client).await;
    let (cut, before) = (now(&mut client).await, stored_bytes(&database));

    // Short enough to pass the old days at once, and then for ever, which leaves the horizon where it is.
    client.set("retention", "1ms").await.unwrap();
    wait_until("the horizon has passed", async || horizon(&mut client).await > cut).await;
    client.set("retention", "forever").await.unwrap();
    let (kept_from, meanwhile) = (horizon(&mut client).await, now(&mut client).await);
    run(&mut client, "MATCH (e:Elder)-[k]->(f) SET e.v = 2 DELETE k, f").await;
    run(&mut client, "CREATE INDEX FOR (e:Elder) ON (e.v)").await;
    client.compact().await.unwrap();
    let after = stored_bytes(&database);
    assert!(after < before / 10, "{after} of {before} bytes are left");

    database.crash().await;
    let mut client = database.client();
    crate::indexes::wait_until_indexes_cover_all_time(&mut client).await;
    assert_eq!(horizon(&mut client).await, kept_from);
    let elder = "MATCH (e:Elder {v: 1})-->(:Friend) RETURN tt(e).from";
    for time in [kept_from, meanwhile] {
        let answer = run(&mut client, Query::new(elder).as_of(format_time(time))).await;
        assert_eq!(answer.rows, [[json!(format_time(born))]]);
    }
    assert_eq!(number(&mut client, "MATCH (n) FOR TT ALL RETURN count(*)").await, 3);
    for clause in ["AS OF $t", "FROM $t", "BETWEEN $t AND NOW"] {
        let query =
            Query::new(format!("MATCH (n) FOR TT {clause} RETURN n")).param("t", format_time(kept_from - 1));
        let error = client.query(query).await.unwrap_err();
        let error = error.server().unwrap();
        assert_eq!((error.status, &*error.code, error.retryable), (410, "HistoryExpired", false));
        assert!(error.message.contains(&format_time(kept_from)), "{}", error.message);
    }
}

#[tokio::test]
async fn embedded_history_expires() {
    expires(Database::start(2, NO_GC).await, |database| size_of_files(&database.data().join("history")))
        .await;
}

#[tokio::test]
async fn history_in_tikv_expires() {
    let double = double();
    let database = Database::start(2, &[&["--history", &address(&double)], NO_GC].concat()).await;
    expires(database, |_| double.stored_bytes()).await;
}

#[tokio::test]
async fn space_comes_back_by_itself() {
    let database = Database::start(2, NO_GC).await;
    let mut client = database.client();
    write_the_old_days(&mut client).await;
    let before = client.cluster().await.unwrap().history.bytes;
    let said = yoredb(&["admin", "set", "retention", "1s", "--url", database.server.url()]);
    assert_eq!(said.unwrap(), "retention is now 1s.\n");
    wait_until("history has shrunk", async || client.cluster().await.unwrap().history.bytes < before / 10)
        .await;
    assert_eq!(number(&mut client, "MATCH (n) FOR TT ALL RETURN count(*)").await, 2);
}

#[tokio::test]
async fn a_transaction_that_outlives_the_retention_can_be_tried_again() {
    let database = Database::start(1, NO_GC).await;
    let mut client = database.client();
    run(&mut client, "CREATE (:A {v: 1})").await;
    let (reader, writer) = (client.begin().await.unwrap(), client.begin().await.unwrap());
    client.query_in(&writer, "MATCH (a:A) CREATE (:B {v: a.v})").await.unwrap();
    let changed = commit_time(&run(&mut client, "MATCH (a:A) SET a.v = 2").await);
    client.set("retention", "1ms").await.unwrap();
    wait_until("the horizon has passed", async || horizon(&mut client).await > changed).await;
    client.compact().await.unwrap();
    for outcome in [client.query_in(&reader, "MATCH (a:A) RETURN a.v").await, client.commit(&writer).await] {
        assert_eq!(outcome.unwrap_err().code(), Some("Conflict"));
    }
}

#[tokio::test]
async fn nothing_is_backfilled_before_the_horizon() {
    let database = Database::start(2, &["--retention", "90d"]).await;
    let mut client = database.client();
    let today = now(&mut client).await;
    let import = |days_ago: i64| {
        let file = database.dir.path().join("events.csv");
        let time = format_time(today - days_ago * 86_400_000_000);
        std::fs::write(&file, format!("a,b,t\n1,2,{time}\n2,3,{}\n", format_time(today - 1_000_000)))
            .unwrap();
        let columns = ["--from", "a", "--to", "b", "--time", "t", "--url", database.server.url()];
        yoredb(&[&["import", "events", file.to_str().unwrap()], &columns[..]].concat())
    };
    assert!(import(91).unwrap_err().contains("retention horizon"));
    assert!(run(&mut client, "SHOW CONSTRAINTS").await.rows.is_empty());
    import(89).unwrap();
    assert_eq!(number(&mut client, "MATCH ()-[e]->() FOR TT ALL RETURN count(e)").await, 2);
}

#[tokio::test]
async fn a_setting_outlives_a_restart_unless_a_flag_names_it() {
    let mut database = Database::start(1, &["--gc-interval", "1h"]).await;
    let mut client = database.client();
    for (name, value) in [("gc-interval", "2h"), ("anchor-interval", "8")] {
        assert_eq!(client.set(name, value).await.unwrap()[name], value);
    }
    for (name, value) in [("retention", "soon"), ("shards", "2"), ("history", "tikv://")] {
        assert_eq!(client.set(name, value).await.unwrap_err().code(), Some("BadRequest"));
    }
    database.restart().await;
    let settings = json!(database.client().cluster().await.unwrap().settings);
    let expected =
        json!({"anchor-interval": "8", "gc-interval": "1h", "history": "embedded", "retention": "forever"});
    assert_eq!(settings, expected);
}
