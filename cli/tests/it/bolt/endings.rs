//! Work that is cut short: by `RESET`, by a client that goes away, by a limit, and by a server that stops.

use rustix::process::Signal;
use serde_json::json;

use super::connection::*;
use super::{ENDLESS, TORRENT};

const OPEN: &str = "yoredb_open_transactions";
const COUNT: &str = "MATCH (n) RETURN count(n)";

#[tokio::test]
async fn reset_overtakes_and_cancels() {
    let (_database, address) = serve(&["--query-timeout", "1h"]).await;
    let mut bolt = Connection::open(&address).await;
    let endless_write = ENDLESS.replace("RETURN count(a + b + c)", "WITH count(a + b + c) AS n CREATE ()");
    for (is_explicit, query, expected) in [
        (true, ENDLESS, "Terminated"),
        (false, ENDLESS, "Terminated"),
        (false, &endless_write, "OutcomeUnknown"),
    ] {
        if is_explicit {
            bolt.begin().await;
            bolt.query("CREATE ()").await;
        }
        // The answer to this is sent once the session waits for the statement behind it.
        bolt.send(TELEMETRY, json!([0]));
        bolt.run(query).send(PULL, json!([{"n": -1}])).run("CREATE ()").success().await;
        let reply = bolt.send(RESET, json!([])).reply().await;
        assert!(matches!(&reply, Reply::Failure(code, _) if code == expected), "{reply:?}");
        assert_eq!([bolt.reply().await, bolt.reply().await], [Reply::Ignored, Reply::Ignored]);
        bolt.success().await;
        assert_eq!(bolt.query(COUNT).await, json!([[0]]));
    }

    bolt.run(TORRENT).send(PULL, json!([{"n": -1}])).success().await;
    assert_eq!(bolt.reply().await, Reply::Record(json!([1])));
    bolt.send(RESET, json!([]));
    while matches!(bolt.reply().await, Reply::Record(_)) {}
    bolt.success().await;
    assert_eq!(bolt.query("RETURN 1").await, json!([[1]]));
}

#[tokio::test]
async fn a_client_that_goes_away_leaves_nothing() {
    let (database, address) = serve(&["--query-timeout", "1h", "--transaction-idle", "1h"]).await;
    let mut bolt = Connection::open(&address).await;
    bolt.begin().await;
    bolt.query("CREATE ()").await;
    bolt.send(TELEMETRY, json!([0])).run(ENDLESS).send(COMMIT, json!([])).success().await;
    wait_for_metric(&database, OPEN, 1.0).await;
    drop(bolt);
    wait_for_metric(&database, OPEN, 0.0).await;
    wait_for_metric(&database, r#"yoredb_connections{protocol="bolt"}"#, 0.0).await;
    assert_eq!(database.client().query(COUNT).await.unwrap().rows, [[0]]);
}

#[tokio::test]
async fn a_transaction_ends_at_its_timeout_and_when_it_idles() {
    let (database, address) = serve(&["--query-timeout", "1h", "--transaction-idle", "2s"]).await;
    let mut bolt = Connection::open(&address).await;
    bolt.send(RUN, json!([ENDLESS, {}, {"tx_timeout": 50}])).failure("TransactionTimedOut").await;

    bolt.send(BEGIN, json!([{"tx_timeout": 1000}])).success().await;
    wait_for_metric(&database, OPEN, 0.0).await;
    assert!(bolt.run("CREATE ()").failure("TransactionTimedOut").await.contains("longer timeout"));

    bolt.begin().await;
    bolt.query("CREATE ()").await;
    wait_for_metric(&database, OPEN, 0.0).await;
    assert!(bolt.send(COMMIT, json!([])).failure("TransactionTimedOut").await.contains("--transaction-idle"));

    // A client that has stopped reading is idle too.
    bolt.begin().await;
    bolt.run(&format!("{TORRENT}, '{}'", "x".repeat(10_000))).send(PULL, json!([{"n": -1}])).flush().await;
    wait_for_metric(&database, OPEN, 0.0).await;
    assert_eq!(database.client().query(COUNT).await.unwrap().rows, [[0]]);
}

#[tokio::test]
async fn a_stopping_server_lets_transactions_in_use_finish() {
    let (mut database, address) = serve(&[]).await;
    let (mut idle, mut busy, mut forgotten) = (
        Connection::open(&address).await,
        Connection::open(&address).await,
        Connection::open(&address).await,
    );
    for bolt in [&mut forgotten, &mut busy] {
        bolt.begin().await;
        bolt.query("CREATE ()").await;
    }
    database.server.signal(Signal::TERM).unwrap();
    assert_eq!(idle.reply().await, Reply::Closed);
    busy.query("CREATE ()").await;
    busy.send(COMMIT, json!([])).success().await;
    assert_eq!([busy.reply().await, forgotten.reply().await], [Reply::Closed, Reply::Closed]);
    assert!(database.server.wait_for_exit().await.unwrap().success());
    let server = database.launcher.start().await.unwrap();
    assert_eq!(server.client().query(COUNT).await.unwrap().rows, [[2]]);
}
