//! The change feed: no gap and no repeat, whoever dies and however slow a reader is.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Feed, Query};

use super::{commit, rows};
use crate::cluster::testbed::{Testbed, poll_until};
use crate::database::{Database, NO_GC};

async fn all(mut feed: Feed) -> Vec<Value> {
    let mut commits = Vec::new();
    while let Some(commit) = feed.next_commit().await.unwrap() {
        commits.push(commit);
    }
    commits
}

#[tokio::test]
async fn commits_come_whole_with_their_meta_and_a_reader_that_stalls_holds_nothing_back() {
    let mut database = Database::start(4, NO_GC).await;
    let mut client = database.client();
    assert_eq!(all(database.client().changes(None, false).await.unwrap()).await, [] as [Value; 0]);
    let mut stalled = database.client().changes(None, true).await.unwrap();

    let request = json!({"query": "UNWIND range(1, 20000) AS i CREATE ({i: i, text: $text})", "params": {"text": "x".repeat(500)}, "meta": {"ticket": [7]}});
    let first: Value = client.post("/v1/query", &request).await.unwrap();
    let mut times = vec![first["commitTime"].as_str().unwrap().to_owned()];
    for _ in 0..3 {
        times.push(
            commit(&mut client, "MATCH (n) WHERE n.i <= 6000 SET n.round = coalesce(n.round, 0) + 1").await,
        );
    }
    assert_eq!(client.compact().await.unwrap().migrated_versions, 18_000);

    for (time, count) in times.iter().zip([20_000, 6_000, 6_000, 6_000]) {
        let line = stalled.next_commit().await.unwrap().unwrap();
        assert_eq!((&line["commitTime"], line["changes"].as_array().unwrap().len()), (&json!(time), count));
        assert_eq!(line["meta"], if count == 20_000 { json!({"ticket": [7]}) } else { Value::Null });
    }
    let logged = rows(
        &mut client,
        "CALL temporal.commits() YIELD meta, changes RETURN meta.ticket[0], changes LIMIT 1",
    )
    .await;
    assert_eq!(logged, [[7, 20_000]]);
    assert_eq!(all(database.client().changes(Some(&times[2]), false).await.unwrap()).await.len(), 1);

    for (query, code) in
        [("since=soon", "ArgumentError"), ("since=2999-01-01", "FutureTime"), ("from=1", "BadRequest")]
    {
        assert_eq!(client.get_text(&format!("/v1/changes?{query}")).await.unwrap_err().code(), Some(code));
    }
    let (stopped, last) = tokio::join!(database.server.stop(), stalled.next_commit());
    assert!(stopped.unwrap().success());
    assert_eq!(last.unwrap_err().code(), Some("Unavailable"));
}

#[tokio::test]
async fn a_reader_whose_commits_have_expired_is_told() {
    let database = Database::start(2, &["--retention", "1s"]).await;
    let time = commit(&mut database.client(), "CREATE ()").await;
    poll_until("the commit to expire", async || {
        let opened = database.client().changes(Some(&time), false).await;
        opened.is_err_and(|error| error.code() == Some("HistoryExpired"))
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_misses_nothing_while_leaders_die() {
    let mut bed = Testbed::start(&[]).await;
    let (urls, is_done) = (bed.coordinator_urls(), AtomicBool::new(false));
    let any = || Client::new(&urls[rand::random_range(0..urls.len())]).unwrap();
    let write = async || {
        let mut acknowledged = Vec::new();
        while !is_done.load(Ordering::Relaxed) {
            match any().query(Query::new("CREATE (:A)-[:R]->(:B)").timeout_ms(2_000)).await {
                Ok(answer) => acknowledged.push(json!(answer.commit_time)),
                Err(_) => tokio::time::sleep(std::time::Duration::from_millis(20)).await,
            }
        }
        acknowledged
    };
    let follow = async {
        let mut seen = Vec::<Value>::new();
        loop {
            let Ok(mut feed) = any().changes(seen.last().and_then(Value::as_str), true).await else {
                continue;
            };
            while let Ok(Some(line)) = feed.next_commit().await {
                if line["changes"][0]["after"]["labels"] == json!(["End"]) {
                    return seen;
                }
                assert_eq!(line["changes"].as_array().unwrap().len(), 3);
                seen.push(line["commitTime"].clone());
            }
        }
    };
    let disturb = async {
        for group in bed.groups() {
            let leader = bed.leader(group).await.unwrap();
            bed.kill(leader);
            bed.leader(group).await.unwrap();
            bed.start(leader).unwrap();
            bed.wait_until_ready().await.unwrap();
        }
        is_done.store(true, Ordering::Relaxed);
    };
    let writing = async {
        let (first, second, ()) = tokio::join!(write(), write(), disturb);
        commit(&mut any(), "CREATE (:End)").await;
        [first, second].concat()
    };
    let (acknowledged, seen) = tokio::join!(writing, follow);
    // A write whose outcome was unknown may have committed after the last one.
    let query =
        "MATCH (a:A), (end:End) WHERE tt(a).from < tt(end).from RETURN tt(a).from AS time ORDER BY time";
    assert_eq!(rows(&mut any(), query).await.concat(), seen);
    assert!(!acknowledged.is_empty() && acknowledged.iter().all(|time| seen.contains(time)));
}
