//! The limits on statements and transactions, ending one from outside, and the log of slow ones.

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query};
use yoredb_loadgen::server::Launcher;

use super::running;
use crate::bolt::ENDLESS;
use crate::bolt::connection::{COMMIT, Connection, serve};
use crate::cluster::testbed::poll_until;
use crate::database::{BINARY, Database, refusal};
use crate::security::{WITH_ADMIN, add_user, log_in};

/// One expression, which never waits for anything.
const SPINNING: &str = "WITH range(1, 10000) AS l \
    RETURN reduce(x = 0, a IN l | reduce(y = 0, b IN l | reduce(z = 0, c IN l | z + a + b + c)))";

async fn terminate(client: &mut Client, ids: Vec<Value>) {
    let answer =
        client.query(Query::new("TERMINATE TRANSACTIONS $ids").param("ids", ids.clone())).await.unwrap();
    let outcomes: Vec<_> = answer.rows.iter().map(|row| &row[..2]).collect();
    assert_eq!(json!(outcomes), json!(ids.iter().map(|id| json!([id, true])).collect::<Vec<_>>()));
}

#[tokio::test]
async fn runaways_leave_even_one_thread_to_the_others_and_can_be_terminated() {
    let dir = tempfile::tempdir().unwrap();
    let launcher =
        Launcher::new(BINARY, dir.path()).env("TOKIO_WORKER_THREADS", "1").args(["--query-timeout", "1h"]);
    let server = launcher.start().await.unwrap();
    let mut client = server.client();
    for query in [SPINNING, ENDLESS, &format!("CREATE (:Lost) WITH 1 AS one {ENDLESS}")] {
        let (mut runaway, text) = (server.client(), query.to_owned());
        let outcome = tokio::spawn(async move { runaway.query(&text).await });
        let ids = running(&mut client, &query[..4], 1).await;
        client.query("MERGE (:Served)").await.unwrap();
        terminate(&mut client, ids).await;
        refusal(outcome.await.unwrap(), "Terminated");
    }
    assert_eq!(json!(client.query("MATCH (n) RETURN labels(n)").await.unwrap().rows), json!([[["Served"]]]));
}

#[tokio::test]
async fn an_idle_transaction_that_is_terminated_commits_nothing() {
    let (database, address) = serve(&[]).await;
    let (mut client, mut bolt) = (database.client(), Connection::open(&address).await);
    let transaction = client.begin().await.unwrap();
    client.query_in(&transaction, "CREATE ()").await.unwrap();
    bolt.begin().await;
    bolt.query("CREATE ()").await;

    let idle = "SHOW TRANSACTIONS YIELD transactionId AS id, status WHERE status = 'idle' RETURN collect(id)";
    let ids = client.query(idle).await.unwrap().single().unwrap().as_array().unwrap().clone();
    assert_eq!(ids.len(), 2);
    terminate(&mut client, ids).await;
    refusal(client.commit(&transaction).await, "Terminated");
    bolt.send(COMMIT, json!([])).failure("Terminated").await;

    // A schema command commits by itself.
    bolt.begin().await;
    let ids = client.query(idle).await.unwrap().single().unwrap().as_array().unwrap().clone();
    terminate(&mut client, ids).await;
    bolt.run("CREATE INDEX FOR (n:N) ON (n.x)").failure("Terminated").await;
    assert_eq!(bolt.query("MATCH (n) RETURN count(n)").await, json!([[0]]));
    assert_eq!(bolt.query("TERMINATE TRANSACTION 'none' YIELD terminated").await, json!([[false]]));
    assert_eq!(client.query("SHOW TRANSACTIONS").await.unwrap().rows.len(), 1);
    refusal(client.query("TERMINATE TRANSACTION 7").await, "TypeError");
}

#[tokio::test]
async fn a_user_who_takes_every_place_is_refused_more_and_others_are_not() {
    let database =
        Database::start(1, &[&["--max-queries", "2", "--query-timeout", "1h"], &WITH_ADMIN[..]].concat())
            .await;
    let mut admin = log_in(database.client(), "admin");
    add_user(&mut admin, "other", "reader").await;
    let hogs = [(); 2].map(|()| log_in(database.client(), "admin"));
    let hogs = hogs.map(|mut hog| tokio::spawn(async move { hog.query(ENDLESS).await }));
    poll_until("both run", async || admin.metric("yoredb_running_queries").await.unwrap() == Some(2.0)).await;

    assert!(refusal(admin.query("RETURN 1").await, "Overloaded").contains("--max-queries"));
    log_in(database.client(), "other").query("RETURN 1").await.unwrap();
    let ids = running(&mut admin, "UNWIND", 2).await;
    terminate(&mut admin, ids).await;
    for hog in hogs {
        refusal(hog.await.unwrap(), "Terminated");
    }
    admin.query("RETURN 1").await.unwrap();
    assert_eq!(admin.metric("yoredb_refusals_total").await.unwrap(), Some(1.0));
}

#[tokio::test]
async fn a_transaction_is_bounded_in_size_and_in_age() {
    let database = Database::start(1, &["--transaction-size", "1MiB"]).await;
    let (mut client, batch) = (database.client(), "UNWIND range(1, 1200) AS n CREATE (:N {n: n})");
    let transaction = client.begin().await.unwrap();
    client.query_in(&transaction, batch).await.unwrap();
    assert!(
        refusal(client.query_in(&transaction, batch).await, "LimitExceeded").contains("--transaction-size")
    );
    assert!(
        refusal(client.query("UNWIND range(1, 10000) AS n CREATE ()").await, "LimitExceeded")
            .contains("--transaction-size")
    );

    let database = Database::start(1, &["--transaction-age", "1s"]).await;
    let mut client = database.client();
    let transaction = client.begin().await.unwrap();
    let endless = client.query(Query::new(ENDLESS).timeout_ms(3_600_000)).await;
    assert!(refusal(endless, "LimitExceeded").contains("--transaction-age"));
    assert!(refusal(client.commit(&transaction).await, "LimitExceeded").contains("--transaction-age"));
}

#[tokio::test]
async fn the_deepest_nesting_that_can_be_allowed_fits_the_stack() {
    let database = Database::start(2, &["--max-nesting", "500"]).await;
    let mut client = database.client();
    client.query("CREATE (:N {x: 1})").await.unwrap();
    for (open, close) in
        [("abs(", ")"), ("(1 + ", ")"), ("CASE WHEN true THEN ", " END"), ("reduce(a = 0, b IN [1] | ", ")")]
    {
        let nested = |depth| {
            format!("MATCH (n:N) WHERE {}n.x{} > 0 RETURN count(n)", open.repeat(depth), close.repeat(depth))
        };
        let mut depth = 501;
        while let Err(error) = client.query(&nested(depth)).await {
            assert!(refusal(Err::<(), _>(error), "LimitExceeded").contains("--max-nesting"));
            depth -= 5;
        }
        assert!((200..500).contains(&depth), "{open} nests {depth} deep");
    }
}

#[tokio::test]
async fn a_slow_query_is_logged_as_json_without_its_parameters() {
    let database = Database::start(1, &["--slow-query", "20ms", "--log-format", "json"]).await;
    let query = format!("WITH $card AS card {ENDLESS}");
    let slow = Query::new(&query).param("card", "4111-secret").timeout_ms(50);
    refusal(database.client().query(slow).await, "Timeout");
    poll_until("it is logged", async || database.server.stderr().contains("$card")).await;

    let log = database.server.stderr();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let line = lines.iter().find(|line| line["query"] == query).unwrap();
    assert!(
        line["outcome"] == "Timeout" && line["duration_ms"].as_u64() >= Some(50) && !log.contains("secret"),
        "{log}"
    );
}
