//! What the shards do for a query: fragments, ranges and counts, by direct calls and over gRPC.

use serde_json::json;
use yoredb_loadgen::client::{Client, Query, format_time};
use yoredb_loadgen::cluster::Group;

use crate::cluster::testbed::{Testbed, poll_until};
use crate::concurrency::statements::{commit_time, read_time, run};
use crate::database::{Database, NO_GC};
use crate::profile::Profile;

const PEOPLE: i64 = 3000;
/// Each has a fragment, and one order of rows.
const QUERIES: [&str; 5] = [
    "MATCH (p:Person) WHERE p.age > $age RETURN p ORDER BY p.no DESC LIMIT 7",
    "MATCH (p:Person) WHERE p.age > $age RETURN p.city, count(*), sum(p.no), max(p.born) ORDER BY p.city",
    "MATCH (p:Person)-[k:KNOWS]->() WHERE p.age > $age RETURN p.city, count(*), sum(k.weight) ORDER BY p.city",
    "MATCH (p:Person) WHERE p.no < 5 RETURN {all: [p, [p.none, p.born]]} AS m, count(*) ORDER BY m.all[0].no",
    "MATCH (p:Person) WHERE p.age IN $shape.ages RETURN count(p)",
];

fn ask(text: &str) -> Query {
    Query::new(text).param("age", 60).param("shape", json!({ "ages": [1, null, [2]] }))
}

/// Returns the time of a past in which ages were lower.
async fn fill(client: &mut Client) -> i64 {
    run(client, "CREATE INDEX FOR ()-[k:KNOWS]-() ON (k.since)").await;
    let create = "UNWIND range(1, $people) AS no \
                  CREATE (:Person {no: no, age: no % 90, city: no % 4, born: date('2000-01-01') + duration({days: no})})\
                  -[:KNOWS {weight: no % 3, since: no}]->(:Friend)";
    let past = commit_time(&run(client, Query::new(create).param("people", PEOPLE)).await);
    run(client, "MATCH (p:Person) SET p.age = p.age + 1").await;
    run(client, "MATCH (p:Person) WHERE p.no % 10 = 0 DETACH DELETE p").await;
    client.migrate().await.unwrap();
    past
}

/// A transaction that may write runs no fragment, and so is the reference.
async fn assert_shards_agree_with_the_coordinator(client: &mut Client, shards: i64, past: i64) {
    let txn = client.begin().await.unwrap();
    client.query_in(&txn, "CREATE (:Draft)").await.unwrap();
    for text in QUERIES {
        for (query, is_past) in [(ask(text), false), (ask(text).as_of(format_time(past)), true)] {
            let expected = client.query_in(&txn, query.clone()).await.unwrap().rows;
            assert!(!expected.is_empty());
            assert_eq!(run(client, query.clone()).await.rows, expected, "{query:?}");
            let profile = Profile::of(client, query).await;
            assert_eq!(profile.figure("OnShards", "shards"), shards, "{profile:?}");
            assert!(profile.figure("OnShards", "requests") >= shards, "{profile:?}");
            assert_eq!(profile.figure("OnShards", "historyRecords") > 0, is_past, "{profile:?}");
        }
    }
    client.rollback(&txn).await.unwrap();

    let older = (1..=PEOPLE).filter(|no| no % 90 > 60).count();
    let count = ask("MATCH (p:Person) WHERE p.age > $age RETURN count(*)").as_of(format_time(past));
    assert_eq!(run(client, count).await.rows, [[older]]);
    let range =
        Query::new("MATCH (p)-[k:KNOWS]->() WHERE k.since >= 9 AND k.since < 12 RETURN p.no ORDER BY p.no");
    assert_eq!(run(client, range.clone()).await.rows, [[9], [11]]);
    assert_eq!(run(client, range.clone().as_of(format_time(past))).await.rows, [[9], [10], [11]]);
    assert_eq!(Profile::of(client, range).await.figure("RelationshipIndexSeek", "rows"), 2);

    let error = client.query("MATCH (p:Person) WHERE toUpper(p.no) = 'A' RETURN count(*)").await.unwrap_err();
    assert_eq!(error.code(), Some("TypeError"), "{error}");
}

/// A cached plan gives way to one that starts from the label that has become the rarer.
async fn assert_plans_follow_the_counts(client: &mut Client) {
    for (rare, common, count) in [("A", "B", 200), ("B", "A", 2000)] {
        run(client, format!("UNWIND range(1, {count}) AS n CREATE (:{common})")).await;
        let scans_the_rare = async || {
            let plan = run(client, "EXPLAIN MATCH (n:A:B) RETURN n").await.rows;
            plan.iter().any(|row| row[0] == "LabelScan" && row[1] == format!("(n:{rare})"))
        };
        poll_until(&format!("the plan scans :{rare}"), scans_the_rare).await;
    }
}

#[tokio::test]
async fn shards_in_one_process_run_fragments_and_report_counts() {
    let database = Database::start(4, NO_GC).await;
    let client = &mut database.client();
    let past = fill(client).await;
    assert_shards_agree_with_the_coordinator(client, 4, past).await;
    assert_plans_follow_the_counts(client).await;
}

#[tokio::test]
async fn shards_in_other_processes_do_too_and_need_no_leader_for_the_settled_past() {
    let mut bed = Testbed::start(NO_GC).await;
    let client = &mut bed.client(0);
    let past = fill(client).await;
    assert_shards_agree_with_the_coordinator(client, 2, past).await;
    assert_plans_follow_the_counts(client).await;

    let query = ask(QUERIES[2]).as_of(format_time(past));
    let expected = run(client, query.clone()).await.rows;
    let is_settled = async || {
        let now = read_time(&run(client, "RETURN 1").await);
        read_time(&run(client, query.clone()).await) < now
    };
    poll_until("the past is read without the clock", is_settled).await;
    let survivor = bed.layout.members(Group::Shard(0))[0];
    for fellow in bed.fellows(survivor) {
        bed.kill(fellow);
    }
    assert_eq!(run(client, query).await.rows, expected);
}
