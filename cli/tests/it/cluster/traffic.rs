//! What has to pass between nodes unharmed: streams, errors, and messages above gRPC's usual 4 MiB.

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time};
use yoredb_loadgen::cluster::Group;

use super::testbed::{BRISK_GC, Testbed};
use crate::concurrency::statements::{commit_time, number, run};

const EVENTS: i64 = 30_000;
const LARGE_BYTES: usize = 5 << 20;

#[tokio::test]
async fn a_relayed_transaction_streams_and_fails_like_any_other() {
    let mut bed = Testbed::start(BRISK_GC).await;
    let (holder, relay) = (&mut bed.client(0), &mut bed.client(1));
    let txn = holder.begin().await.unwrap();
    relay.query_in(&txn, "CREATE (:Draft)").await.unwrap();
    let rows =
        relay.query_stream_in(&txn, "MATCH (:Draft) UNWIND range(1, 50000) AS n RETURN n").await.unwrap();
    let answer = rows.finish().await.unwrap();
    assert_eq!(answer.columns, ["n"]);
    assert!(answer.read_time.is_some() && answer.rows.into_iter().eq((1..=50_000).map(|n| [n])));

    let late_failure = "UNWIND range(50000, 0, -1) AS n RETURN 50000 / n";
    let mut rows = relay.query_stream_in(&txn, late_failure).await.unwrap();
    assert_eq!(rows.next_row().await.unwrap().unwrap(), [1]);
    let relayed = rows.finish().await.unwrap_err();
    assert_eq!(relayed.code(), holder.query(late_failure).await.unwrap_err().code(), "{relayed}");
    assert_eq!(relay.commit(&txn).await.unwrap_err().code(), Some("NotFound"));

    let (txn, mistake) = (holder.begin().await.unwrap(), "MATCH (p)\nRETURN q");
    let (relayed, direct) =
        (relay.query_in(&txn, mistake).await.unwrap_err(), holder.query(mistake).await.unwrap_err());
    assert_eq!(relayed.server().unwrap(), direct.server().unwrap());

    let txn = holder.begin().await.unwrap();
    relay.query_in(&txn, "CREATE (:Draft)").await.unwrap();
    relay.rollback(&txn).await.unwrap();
    assert_eq!(holder.commit(&txn).await.unwrap_err().code(), Some("NotFound"));

    let txn = holder.begin().await.unwrap();
    relay.query_in(&txn, "CREATE (:Draft)").await.unwrap();
    bed.kill(0);
    let error = relay.commit(&txn).await.unwrap_err();
    assert!(matches!(error.code(), Some("Unavailable" | "OutcomeUnknown")), "{error}");
    bed.start_all().await.unwrap();
    assert_eq!(holder.commit(&txn).await.unwrap_err().code(), Some("NotFound"));
    assert_eq!(number(relay, "MATCH (d:Draft) RETURN count(d)").await, 0);
}

fn event_time(event: i64) -> String {
    format_time((1_600_000_000 + event) * 1_000_000)
}

async fn assert_large_past(client: &mut Client, text: &str, written: i64) {
    for event in [0, EVENTS / 2, EVENTS - 1] {
        let calls = Query::new("MATCH ()-[c:CALLED]->() RETURN count(c)").as_of(event_time(event));
        assert_eq!(number(client, calls).await, event + 1);
    }
    let read = Query::new("MATCH (d:Document) RETURN d.text").as_of(format_time(written));
    assert!(run(client, read).await.single().unwrap() == text);
}

#[tokio::test]
async fn large_imports_statements_and_snapshots_get_through() {
    let mut bed = Testbed::start(BRISK_GC).await;
    // Through a follower, so that the batch has to travel to the leader too.
    let leader = bed.leader(Group::Control).await.unwrap();
    let (client, relay) = (&mut bed.client(bed.fellows(leader)[0]), &mut bed.client(leader));
    let note = "n".repeat(2 * LARGE_BYTES / EVENTS as usize);
    let event =
        |n| json!({"time": event_time(n), "from": n % 997, "to": n % 991, "properties": {"note": note}});
    let events: Vec<_> = (0..EVENTS).map(event).collect();
    client
        .post::<Value>("/v1/backfill", &json!({"label": "User", "type": "CALLED", "events": events}))
        .await
        .unwrap();

    let text: String = (0..LARGE_BYTES).map(|_| rand::random_range('a'..='z')).collect();
    let txn = client.begin().await.unwrap();
    let create = Query::new("CREATE (d:Document {text: $text}) RETURN d.text").param("text", &*text);
    assert!(relay.query_in(&txn, create).await.unwrap().single().unwrap() == &*text);
    let written = commit_time(&relay.commit(&txn).await.unwrap());
    let rewritten =
        run(client, "MATCH (d:Document) SET d.text = '' WITH d MATCH ()-[c]->() SET c.seen = true").await;
    assert_eq!(rewritten.stat("propertiesSet"), EVENTS as u64 + 1);
    assert_large_past(client, &text, written).await;

    client.compact().await.unwrap();
    for group in [Group::Shard(0), Group::Shard(1)] {
        let wiped = bed.layout.members(group)[0];
        bed.wipe(wiped).unwrap();
    }
    bed.start_all().await.unwrap();
    assert_large_past(relay, &text, written).await;
    bed.audit().await;
}
