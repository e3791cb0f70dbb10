//! A server under `--memory-limit` stays under it, whatever it is sent.
#![cfg(target_os = "linux")]

use futures_util::future::join_all;
use serde_json::json;
use yoredb_loadgen::client::Query;

use crate::cluster::testbed::poll_until;
use crate::database::{Database, refusal};

const LIMIT_MIB: usize = 320;

async fn start(flags: &[&str]) -> Database {
    Database::start(
        2,
        &[&["--memory-limit", &format!("{LIMIT_MIB}MiB"), "--query-timeout", "10m"], flags].concat(),
    )
    .await
}

fn assert_stayed_under(database: &Database) {
    let status = std::fs::read_to_string(format!("/proc/{}/status", database.server.pid())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    let peak_mib = peak.trim().parse::<usize>().unwrap() >> 10;
    assert!(peak_mib < LIMIT_MIB, "it has taken {peak_mib} MiB");
}

#[tokio::test]
async fn greedy_requests_fail_alone_and_together_while_small_ones_are_served() {
    let database = start(&[]).await;
    let mut client = database.client();
    let hoard = "UNWIND range(1, 10000) AS a UNWIND range(1, 10000) AS b";
    let greedy = [
        "RETURN size(range(1, 100000000000))".to_owned(),
        "RETURN reduce(s = 'x', n IN range(1, 60) | s + s)".to_owned(),
        format!("{hoard} RETURN size(collect({{a: a, b: b}}))"),
        format!("{hoard} RETURN a, b ORDER BY b"),
        format!("{hoard} RETURN count(DISTINCT [a, b])"),
        format!("{hoard} RETURN '{}'", "x".repeat(1000)),
        format!("{hoard} CREATE (:N {{a: a, b: b}})"),
        "WITH range(1, 100000) AS shared UNWIND range(1, 5000) AS n CREATE (:N) RETURN shared".to_owned(),
    ];
    for query in &greedy {
        let message = refusal(client.query(query).await, "LimitExceeded");
        assert!(
            ["--query-memory", "--transaction-size", "--memory-limit"]
                .iter()
                .any(|flag| message.contains(flag)),
            "{message}"
        );
    }
    let maps = Query::new("RETURN size($maps)").param("maps", vec![json!({"a": 1}); 1_000_000]);
    assert!(refusal(client.query(maps).await, "LimitExceeded").contains("--memory-limit"));

    let flood =
        join_all(greedy.iter().cycle().take(40).map(async |query| database.client().query(query).await));
    let polite = async {
        loop {
            client.query("MATCH (n:N) RETURN count(n)").await.unwrap();
        }
    };
    let outcomes = tokio::select! {
        outcomes = flood => outcomes,
        never = polite => never,
    };
    let codes: Vec<_> = outcomes.iter().map(|outcome| outcome.as_ref().unwrap_err().code()).collect();
    assert!(codes.iter().all(|code| matches!(code, Some("Overloaded" | "LimitExceeded"))), "{outcomes:?}");
    assert!(codes.contains(&Some("Overloaded")));
    client.query("CREATE ()").await.unwrap();
    assert_stayed_under(&database);
}

#[tokio::test]
async fn small_transactions_that_are_left_open_cannot_fill_the_memory() {
    let database = start(&["--transaction-idle", "1h"]).await;
    let (mut client, small) =
        (database.client(), Query::new("CREATE ({text: $text})").param("text", "x".repeat(200_000)));
    let outcome = loop {
        let filling = async {
            let transaction = client.begin().await?;
            client.query_in(&transaction, small.clone()).await
        };
        if let refused @ Err(_) = filling.await {
            break refused;
        }
        assert_stayed_under(&database);
    };
    assert!(refusal(outcome, "Overloaded").contains("--memory-limit"));
    client.query("RETURN 1").await.unwrap();
}

#[tokio::test]
async fn a_full_shard_refuses_writes_and_takes_them_again_once_there_is_room() {
    let database = start(&["--gc-interval", "1d"]).await;
    let mut client = database.client();
    let batch = |number: usize| {
        let text = "UNWIND range(1, 20) AS n CREATE (:N {batch: $batch, text: $text + n})";
        Query::new(text).param("batch", number).param("text", "x".repeat(100_000))
    };
    let mut batches = 0;
    let outcome = loop {
        match client.query(batch(batches)).await {
            Ok(_) => batches += 1,
            refused => break refused,
        }
    };
    assert!(refusal(outcome, "Overloaded").contains("--memory-limit") && batches > 30, "{batches}");
    let count = client.query("MATCH (n:N) RETURN count(n)").await.unwrap();
    assert_eq!(count.single(), Some(&json!(20 * batches)));

    for number in 0..batches / 2 {
        client
            .query(Query::new("MATCH (n:N {batch: $batch}) DELETE n").param("batch", number))
            .await
            .unwrap();
        client.migrate().await.unwrap();
    }
    poll_until("there is room", async || client.query(batch(0)).await.is_ok()).await;
    assert_stayed_under(&database);
}
