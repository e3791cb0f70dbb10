//! Crashes in the middle of a backfill, which rolls forward.

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, Result, format_time};

use super::{assert_upkeep_works, start_pausing, wait_for_pause};
use crate::concurrency::CONSTANT_GC;
use crate::concurrency::agreement::{Index, assert_edges_agree, assert_edges_stored};
use crate::concurrency::statements::{commit_time, run};

const IDS: Index = Index { name: "User_id_unique", label: "User", property: "id" };
const EVENTS_PER_BATCH: i64 = 20;

/// The time of the event with this number. They are a second apart.
fn time(event: i64) -> i64 {
    (1_600_000_000 + event) * 1_000_000
}

/// Event `n` is a call from user `n` to user `n + 1`. An even one ends as the next begins.
async fn send_batch(client: &mut Client, batch: i64) -> Result<Value> {
    let event = |n: i64| {
        let until = (n % 2 == 0).then(|| format_time(time(n + 1)));
        json!({ "time": format_time(time(n)), "from": n, "to": n + 1, "until": until })
    };
    let events: Vec<_> = (batch * EVENTS_PER_BATCH..(batch + 1) * EVENTS_PER_BATCH).map(event).collect();
    client.post("/v1/backfill", &json!({ "label": "User", "type": "CALLED", "events": events })).await
}

async fn assert_backfilled(client: &mut Client, batches: i64) {
    let last = batches * EVENTS_PER_BATCH - 1;
    for now in 0..=last {
        let calls = Query::new("MATCH (a:User)-[:CALLED]->(b) RETURN a.id, b.id ORDER BY a.id");
        let open = (0..=now).filter(|n| n % 2 == 1 || *n == now).map(|n| [n, n + 1]);
        assert_eq!(run(client, calls.as_of(format_time(time(now)))).await.rows, open.collect::<Vec<_>>());
    }
    for now in (EVENTS_PER_BATCH / 2..=last).rev().step_by(9) {
        assert_edges_agree(client, time(now)).await;
        IDS.assert_agrees(client, &(0..=last + 1).collect::<Vec<_>>(), time(now)).await;
    }
}

async fn crash_at(point: &str) {
    let mut database = start_pausing(CONSTANT_GC, point, 2).await;
    let mut client = database.client();
    send_batch(&mut client, 0).await.unwrap();
    tokio::select! {
        answer = send_batch(&mut client, 1) => panic!("the backfill did not pause: {answer:?}"),
        () = wait_for_pause(&mut database, point) => {}
    }
    database.crash().await;

    let mut client = database.client();
    let status: Value = client.get("/v1/backfill").await.unwrap();
    assert_eq!(status["through"], format_time(time(2 * EVENTS_PER_BATCH - 1)));
    assert_backfilled(&mut client, 2).await;
    assert_edges_stored(&mut client, EVENTS_PER_BATCH as usize).await;

    assert_eq!(send_batch(&mut client, 1).await.unwrap_err().code(), Some("ArgumentError"));
    send_batch(&mut client, 2).await.unwrap();
    let wiped = run(&mut client, "MATCH (u:User) DETACH DELETE u").await;
    assert_eq!(wiped.stat("nodesDeleted"), 3 * EVENTS_PER_BATCH as u64 + 1);
    assert_eq!(assert_edges_agree(&mut client, commit_time(&wiped)).await, 0);
    assert_upkeep_works(&mut client).await;
    assert_backfilled(&mut client, 3).await;
}

#[tokio::test]
async fn before_any_shard_has_it() {
    crash_at("backfill.staged").await;
}

#[tokio::test]
async fn before_it_is_settled() {
    crash_at("backfill.before_settle").await;
}
