//! Edges that the shards count are as many as those that they list, by direct calls and over gRPC.

use yoredb_loadgen::client::{Client, Query, format_time};

use crate::cluster::testbed::Testbed;
use crate::concurrency::statements::{commit_time, run};
use crate::database::{Database, NO_GC};
use crate::profile::Profile;

const QUERIES: [&str; 9] = [
    "MATCH ()-[:A]->() RETURN count(*)",
    "MATCH ()-[r:B|A|B]->() RETURN count(r)",
    "MATCH ()-->() RETURN count(*)",
    "MATCH ()<-[:B]-() RETURN count(*), count(*) + 1",
    "MATCH (:N {no: 0})-[:A]->()-[:A]->() RETURN count(*)",
    "MATCH (:N {no: 1})-[:A]->()<--() RETURN count(*)",
    "MATCH (:N {no: 2})-[*1..2]->()-[:B]->() RETURN count(*)",
    "MATCH (n:N)-[:B]->() RETURN n.no % 7 AS class, count(*) ORDER BY class",
    "MATCH (n:N)<-[r]-() WHERE n.no < 4 RETURN n.no, count(r) ORDER BY n.no",
];
/// Loops and parallel edges are among them, and enough that a shard's commits fill several blocks.
const GROW: &str = "UNWIND range(0, 2999) AS i MATCH (a:N {no: i % 299}), (b:N {no: (i * i + $round) % 300}) \
                    FOREACH (_ IN CASE i % 3 WHEN 0 THEN [] ELSE [1] END | CREATE (a)-[:A {i: i}]->(b)) \
                    FOREACH (_ IN CASE i % 3 WHEN 0 THEN [1] ELSE [] END | CREATE (a)-[:B]->(b))";
const SHRINK: &str = "MATCH (a)-[r]->(b) WHERE (a.no + b.no + $round) % 3 > 0 DELETE r";

/// A transaction that may write lists all that it counts, and so is the reference.
async fn assert_counts_agree(client: &mut Client, times: &[i64]) {
    let txn = client.begin().await.unwrap();
    client.query_in(&txn, "CREATE (:Draft)").await.unwrap();
    for text in QUERIES {
        let past = times.iter().map(|time| Query::new(text).as_of(format_time(*time)));
        for query in past.chain([Query::new(text), Query::new(format!("FOR VT ALL {text}"))]) {
            let expected = client.query_in(&txn, query.clone()).await.unwrap().rows;
            assert_eq!(run(client, query.clone()).await.rows, expected, "{query:?}");
        }
    }
    client.rollback(&txn).await.unwrap();
}

/// Leaves the last round unmigrated, and gives a time from each.
async fn fill(client: &mut Client) -> Vec<i64> {
    run(client, "CREATE CONSTRAINT FOR (n:N) REQUIRE n.no IS UNIQUE").await;
    run(client, "UNWIND range(0, 299) AS no CREATE (:N {no: no})").await;
    let mut times = Vec::new();
    for round in 0..4 {
        client.migrate().await.unwrap();
        let grown = commit_time(&run(client, Query::new(GROW).param("round", round)).await);
        let shrunk = commit_time(&run(client, Query::new(SHRINK).param("round", round)).await);
        times.push([grown, shrunk - 1, shrunk, grown - 1][round]);
    }
    times
}

#[tokio::test]
async fn counts_hold_through_migration_a_revert_an_erasure_and_valid_time() {
    let database = Database::start(2, NO_GC).await;
    let client = &mut database.client();
    let times = fill(client).await;
    assert_counts_agree(client, &times).await;

    // Nothing is listed: the whole graph takes no record of history, and a last hop gives a row for each vertex.
    let then = |text| Query::new(text).as_of(format_time(times[0]));
    assert_eq!(Profile::of(client, then(QUERIES[0])).await.figure("OnShards", "historyRecords"), 0);
    let hops = Profile::of(client, then(QUERIES[4])).await;
    assert!(hops.figure("CountEdges", "rows") <= hops.figure("Expand", "rows"), "{hops:?}");

    run(client, Query::new("CALL temporal.revert($t)").param("t", format_time(times[1]))).await;
    run(client, "MATCH (n:N {no: 3}) CALL temporal.erase(id(n)) YIELD nodes RETURN nodes").await;
    assert_counts_agree(client, &times[1..2]).await;
    client.compact().await.unwrap();
    run(
        client,
        "MATCH (a:N {no: 1}), (b:N {no: 2}) CREATE (a)-[:B]->(b) FOR VT FROM '2001-01-01' TO '2002-01-01'",
    )
    .await;
    assert_counts_agree(client, &times[1..2]).await;
}

#[tokio::test]
async fn counts_hold_between_processes() {
    let bed = Testbed::start(NO_GC).await;
    let client = &mut bed.client(0);
    let times = fill(client).await;
    assert_counts_agree(client, &times[1..2]).await;
}
