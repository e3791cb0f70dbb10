//! Requests in and out of turn.

use serde_json::json;
use yoredb_loadgen::client::Client;

use super::TORRENT;
use super::connection::*;
use crate::database::yoredb;

#[tokio::test]
async fn a_connection_is_greeted_as_its_version_demands() {
    let (database, address) = serve(&[]).await;
    let (mut old, choice) = Connection::offering(&address, 4, 4).await;
    assert_eq!((choice, old.reply().await), ([0; 4], Reply::Closed));

    let (mut first, choice) = Connection::offering(&address, 5, 0).await;
    let hello = first.send(HELLO, json!([{"scheme": "basic", "principal": "any"}])).success().await;
    assert_eq!((choice, &hello["server"]), ([0, 0, 0, 5], &json!("Neo4j/5.26.0 (YoreDB 0.1)")));
    assert_eq!(first.query("CREATE () RETURN 1").await, json!([[1]]));

    first.run("MATCH (n) FOR TT AS OF 1 RETURN n").send(DISCARD, json!([{"n": -1}])).success().await;
    assert_eq!(first.success().await["notifications"][0]["severity"], "WARNING");

    let mut later = Connection::open(&address).await;
    later.send(TELEMETRY, json!([2])).success().await;
    later.send(LOGOFF, json!([])).success().await;
    later.send(LOGON, json!([{"scheme": "bearer", "credentials": "any"}])).success().await;
    assert_eq!(later.query("RETURN 1").await, json!([[1]]));
    later.send(LOGOFF, json!([])).success().await;
    assert!(
        matches!(later.run("RETURN 1").reply().await, Reply::Failure(_, why) if why.contains("before LOGON"))
    );
    assert_eq!(later.reply().await, Reply::Closed);
    assert_eq!(first.send(GOODBYE, json!([])).reply().await, Reply::Closed);

    let misdirected = Client::new(&address).unwrap().query("RETURN 1").await.unwrap_err();
    assert!(misdirected.to_string().contains("port for Bolt"), "{misdirected}");
    let unmade = database.dir.path().join("unmade");
    let flags = ["serve", "--http", "127.0.0.1:0", "--bolt", &address, "--data", unmade.to_str().unwrap()];
    let error = yoredb(&flags).unwrap_err();
    assert!(error.contains(&address) && error.contains("--bolt off") && !unmade.exists(), "{error}");
}

#[tokio::test]
async fn all_that_follows_a_failure_is_ignored_and_the_transaction_is_undone() {
    let (_database, address) = serve(&[]).await;
    let (mut bolt, all) = (Connection::open(&address).await, json!([{"n": -1}]));
    bolt.send(BEGIN, json!([{}])).send_bytes(&[]).run("CREATE ()").send(PULL, all.clone()).send_bytes(&[]);
    bolt.run("RETURN 1 / 0").send(PULL, all.clone()).run("CREATE ()").send(PULL, all).send(COMMIT, json!([]));
    for _ in 0..3 {
        bolt.success().await;
    }
    assert!(matches!(bolt.reply().await, Reply::Failure(code, _) if code == "ArithmeticError"));
    for _ in 0..4 {
        assert_eq!(bolt.reply().await, Reply::Ignored);
    }
    bolt.send(RESET, json!([])).success().await;
    assert_eq!(bolt.query("MATCH (n) RETURN count(n)").await, json!([[0]]));
}

#[tokio::test]
async fn a_long_pipeline_is_answered_in_order() {
    let (_database, address) = serve(&[]).await;
    let mut bolt = Connection::open(&address).await;
    for number in 0..500 {
        bolt.send(RUN, json!(["RETURN $n", {"n": number}, {}])).send(PULL, json!([{"n": 10}]));
    }
    for number in 0..500 {
        assert_eq!(bolt.success().await["fields"], json!(["$n"]));
        assert_eq!(bolt.rows().await.0, json!([[number]]));
    }
}

#[tokio::test]
async fn a_bad_request_fails_and_the_connection_goes_on() {
    let (_database, address) = serve(&["--request-size", "10KiB"]).await;
    let mut bolt = Connection::open(&address).await;
    for (tag, fields, words) in [
        (COMMIT, json!([]), "outside a transaction"),
        (ROLLBACK, json!([]), "outside a transaction"),
        (PULL, json!([{"n": 1}]), "not open"),
        (PULL, json!([{"n": 0}]), "positive"),
        (HELLO, json!([{}]), "has logged on"),
        (RUN, json!(["RETURN 1"]), "1 fields"),
        (RUN, json!([1, {}, {}]), "string"),
        (0x55, json!([]), "0x55"),
        (RUN, json!(["RETURN $p", {"p": "x".repeat(11_000)}, {}]), "--request-size"),
    ] {
        let message = bolt.send(tag, fields).failure("Invalid").await;
        assert!(message.contains(words), "{message}");
    }
    let nested = [&[0xb3, RUN, 0x80, 0xa1, 0x80][..], &[0x91; 9000]].concat();
    assert!(bolt.send_bytes(&nested).failure("Invalid").await.contains("nested"));
    bolt.begin().await;
    bolt.send(BEGIN, json!([{}])).failure("Invalid").await;
    bolt.run("RETURN 1").success().await;
    bolt.run("RETURN 2").failure("Invalid").await;
    assert_eq!(bolt.query("RETURN 3").await, json!([[3]]));
}

#[tokio::test]
async fn open_results_are_pulled_by_id_and_keep_the_graph_of_their_turn() {
    let (_database, address) = serve(&["--query-memory", "32MiB"]).await;
    let mut bolt = Connection::open(&address).await;
    bolt.query("UNWIND range(1, 5000) AS n CREATE ({v: 1})").await;
    bolt.begin().await;
    let before = bolt.run("MATCH (n) RETURN n.v").success().await["qid"].clone();
    let numbers = bolt.run("UNWIND range(1, 5) AS n RETURN n").success().await["qid"].clone();
    bolt.query("MATCH (n) SET n.v = 2").await;
    let (rows, metadata) = bolt.send(PULL, json!([{"n": 2, "qid": numbers}])).rows().await;
    assert_eq!((rows, metadata), (json!([[1], [2]]), json!({"has_more": true})));
    assert_eq!(bolt.send(PULL, json!([{"n": -1, "qid": before}])).rows().await.0, json!(vec![[1]; 5000]));
    assert_eq!(bolt.send(DISCARD, json!([{"n": 2, "qid": numbers}])).success().await["has_more"], true);
    let (rows, metadata) = bolt.send(PULL, json!([{"n": 1, "qid": numbers}])).rows().await;
    assert_eq!((rows, &metadata["type"], metadata.get("bookmark")), (json!([[5]]), &json!("r"), None));

    // A read that is discarded stops, and its transaction goes on. So does one that is open at the commit.
    bolt.run(TORRENT).success().await;
    assert_eq!(bolt.send(DISCARD, json!([{"n": -1}])).success().await["type"], "r");
    bolt.run("CREATE ({v: 2}) RETURN 1").success().await;
    bolt.run(TORRENT).success().await;
    bolt.send(COMMIT, json!([])).success().await;
    assert_eq!(bolt.query("MATCH (n) RETURN n.v, count(*)").await, json!([[2, 5001]]));

    bolt.begin().await;
    bolt.run(&format!("{TORRENT}, '{}'", "x".repeat(1000))).success().await;
    assert!(bolt.run("RETURN 1").failure("LimitExceeded").await.contains("--query-memory"));
}

#[tokio::test]
async fn a_routing_table_names_the_address_that_works() {
    let listed = async |address: &str, context| {
        let table = Connection::open(address).await.send(ROUTE, json!([context, [], {}])).success().await;
        let servers = table["rt"]["servers"].as_array().unwrap().clone();
        assert!(
            servers.len() == 3 && servers.iter().all(|role| role["addresses"] == servers[0]["addresses"])
        );
        servers[0]["addresses"].clone()
    };
    let (_database, address) = serve(&[]).await;
    assert_eq!(
        listed(&address, json!({"address": "mapped.example:17687"})).await,
        json!(["mapped.example:17687"])
    );
    assert_eq!(listed(&address, json!(null)).await, json!([address]));
    let (_database, address) = serve(&["--bolt-advertise", "db.example:1"]).await;
    assert_eq!(listed(&address, json!({"address": address})).await, json!(["db.example:1"]));
}
