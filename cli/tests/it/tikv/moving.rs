//! Growing from embedded history into TiKV loses nothing, whatever interrupts it.

use yoredb_tikv_double::Health;

use super::{Rounds, address, backlog, double, relaunch};
use crate::concurrency::statements::run;
use crate::concurrency::wait_until;
use crate::database::{Database, NO_GC, yoredb};

async fn with_embedded_history() -> (Database, Rounds) {
    let (database, mut rounds) = (Database::start(3, NO_GC).await, Rounds::default());
    let mut client = database.client();
    rounds.add(&mut client, 4).await;
    client.compact().await.unwrap();
    rounds.add(&mut client, 2).await;
    client.migrate().await.unwrap();
    rounds.add(&mut client, 2).await;
    (database, rounds)
}

/// With the embedded store gone, all history must come from TiKV.
async fn check_without_own_store(database: &mut Database, rounds: &Rounds) {
    database.client().compact().await.unwrap();
    database.server.kill();
    std::fs::remove_dir_all(database.data().join("history")).unwrap();
    database.server = database.launcher.start().await.unwrap();
    rounds.check_all(&mut database.client()).await;
    assert_eq!(database.client().cluster().await.unwrap().history.backend, "tikv");
}

#[tokio::test]
async fn history_moves_while_writes_and_migration_go_on() {
    let (double, (mut database, mut rounds)) = (double(), with_embedded_history().await);
    let mut client = database.client();
    let filler = "UNWIND range(1, 20000) AS n CREATE (:Filler {text: toString(rand())})";
    run(&mut client, filler).await;
    run(&mut client, "MATCH (f:Filler) DELETE f").await;
    let before = client.compact().await.unwrap().history_bytes;
    client.set("gc-interval", "20ms").await.unwrap();

    let (url, history) = (database.server.url().to_owned(), address(&double));
    let moving =
        tokio::task::spawn_blocking(move || yoredb(&["admin", "set", "history", &history, "--url", &url]));
    while !moving.is_finished() {
        rounds.add(&mut client, 1).await;
        rounds.check(&mut client, [0, rounds.times.len() / 2]).await;
    }
    assert_eq!(moving.await.unwrap().unwrap(), format!("history is now {}.\n", address(&double)));
    rounds.add(&mut client, 2).await;
    wait_until("the backlog has drained", async || backlog(&mut client).await == 0).await;

    client.compact().await.unwrap();
    let left = crate::retention::size_of_files(&database.data().join("history"));
    assert!(left < before / 4, "{left} of {before} bytes are left in the embedded store");
    check_without_own_store(&mut database, &rounds).await;
}

#[tokio::test]
async fn a_move_goes_on_by_itself_after_a_crash() {
    for point in ["history_copy.before_mark", "history_move.before_switch"] {
        let (double, (mut database, mut rounds)) = (double(), with_embedded_history().await);
        database.server.kill();
        let pausing = database.launcher.clone().env("YOREDB_PAUSE_AT", point);
        database.server = pausing.args(["--history", &address(&double)]).start().await.unwrap();
        database.server.wait_for_line("paused at").await.unwrap();
        database.crash().await;

        let mut client = database.client();
        rounds.add(&mut client, 1).await;
        wait_until("all shards have moved", async || {
            client.cluster().await.unwrap().history.backend == "tikv"
        })
        .await;
        check_without_own_store(&mut database, &rounds).await;
    }
}

#[tokio::test]
async fn nothing_changes_if_tikv_cannot_be_reached() {
    let (double, (mut database, rounds)) = (double(), with_embedded_history().await);
    double.set_health(Health::Down);
    let refusal = database.client().set("history", &address(&double)).await.unwrap_err();
    assert_eq!(refusal.code(), Some("HistoryUnavailable"));
    assert_eq!(database.client().cluster().await.unwrap().settings["history"], "embedded");

    // A flag is more patient.
    database.server.kill();
    database.server =
        relaunch(&database, &["--history", &address(&double), "--retention", "1d"]).start().await.unwrap();
    let mut client = database.client();
    client.migrate().await.unwrap();
    client.set("retention", "forever").await.unwrap();
    double.set_health(Health::Up);
    wait_until("all shards have moved", async || client.cluster().await.unwrap().history.backend == "tikv")
        .await;
    assert_eq!(client.cluster().await.unwrap().settings["retention"], "forever");
    check_without_own_store(&mut database, &rounds).await;
}

#[tokio::test]
async fn a_move_that_has_begun_cannot_be_turned_elsewhere() {
    let ((double, other), (database, rounds)) = ((double(), double()), with_embedded_history().await);
    let (mut mover, mut client, history) = (database.client(), database.client(), address(&double));
    double.set_latency(std::time::Duration::from_millis(200));
    let turning = async {
        wait_until("the move has begun", async || {
            client.cluster().await.unwrap().settings["history"] == history
        })
        .await;
        let refusal = client.set("history", &address(&other)).await.unwrap_err();
        double.set_latency(std::time::Duration::ZERO);
        refusal
    };
    let (moved, refusal) = tokio::join!(mover.set("history", &history), turning);
    // The second, if this test was so slow that a shard had moved already.
    assert!(matches!(refusal.code(), Some("ArgumentError" | "DataCorrupt")), "{refusal}");
    assert_eq!((moved.unwrap()["history"] == history, other.stored_bytes()), (true, 0));
    rounds.check_all(&mut client).await;
}
