//! A tier that is down costs only what needs it, and one that is wiped or foreign is never an empty past.

use yoredb_loadgen::client::{Client, Result};
use yoredb_loadgen::server::Launcher;
use yoredb_tikv_double::{Config, Double, Health};

use super::{Rounds, address, backlog, double, relaunch};
use crate::concurrency::statements::metric;
use crate::concurrency::wait_until;
use crate::database::{BINARY, Database, NO_GC};

fn code<T>(result: Result<T>) -> String {
    result.err().and_then(|error| error.code().map(str::to_owned)).unwrap_or_else(|| "ok".into())
}

async fn migrated(double: &Double, flags: &[&str]) -> (Database, Rounds) {
    let database = Database::start(2, &[&["--history", &address(double)], NO_GC, flags].concat()).await;
    let (mut client, mut rounds) = (database.client(), Rounds::default());
    rounds.add(&mut client, 5).await;
    assert!(client.migrate().await.unwrap().migrated_versions > 0);
    (database, rounds)
}

async fn wait_for_drain(client: &mut Client) {
    client.set("gc-interval", "50ms").await.unwrap();
    wait_until("the backlog has drained", async || backlog(client).await == 0).await;
}

async fn outlives(health: Health) {
    let double = double();
    let (mut database, mut rounds) = migrated(&double, &[]).await;
    double.set_health(health);
    database.restart().await;
    let mut client = database.client();
    client.get_text("/health/ready").await.unwrap();

    rounds.add(&mut client, 3).await;
    rounds.check(&mut client, 5..8).await;
    let (mut reader, mut operator) = (database.client(), database.client());
    let (read, migration) = tokio::join!(reader.query(rounds.question(1)), operator.migrate());
    assert_eq!([code(read), code(migration)], ["HistoryUnavailable"; 2]);
    let waiting = backlog(&mut client).await;
    assert!(waiting >= 3 * Rounds::COUNTERS as u64);
    assert_eq!(metric(&mut client, "yoredb_unmigrated_versions").await, waiting);

    double.set_health(Health::Up);
    wait_for_drain(&mut client).await;
    rounds.check_all(&mut client).await;
    assert_eq!(client.cluster().await.unwrap().history.backend, "tikv");
}

#[tokio::test]
async fn a_server_starts_and_commits_while_tikv_is_down() {
    outlives(Health::Down).await;
}

#[tokio::test]
async fn a_server_starts_and_commits_while_tikv_is_silent() {
    outlives(Health::Silent).await;
}

#[tokio::test]
async fn a_database_that_is_founded_while_tikv_is_down_keeps_its_history_there() {
    let double = double();
    double.set_health(Health::Down);
    let database = Database::start(2, &["--history", &address(&double), "--gc-interval", "50ms"]).await;
    let (mut client, mut rounds) = (database.client(), Rounds::default());
    rounds.add(&mut client, 3).await;
    assert_eq!(code(client.migrate().await), "HistoryUnavailable");

    double.set_health(Health::Up);
    wait_for_drain(&mut client).await;
    assert!(double.stored_bytes() > 0);
    rounds.check_all(&mut client).await;
}

#[tokio::test]
async fn a_wiped_tikv_is_refused_until_it_is_put_back() {
    let double = double();
    let (mut database, mut rounds) = migrated(&double, &[]).await;
    let contents = double.contents();
    double.wipe();
    let mut client = database.client();
    assert_eq!(code(client.query(rounds.question(1)).await), "DataCorrupt");
    rounds.add(&mut client, 1).await;
    assert_eq!(code(client.migrate().await), "DataCorrupt");
    assert_eq!(code(client.query(rounds.question(1)).await), "DataCorrupt");

    database.server.kill();
    let refusal = database.launcher.start().await.unwrap_err().to_string();
    assert!(refusal.contains("--history") && refusal.contains("emptied"), "{refusal}");
    database.server = relaunch(&database, NO_GC).start().await.unwrap();
    let mut client = database.client();
    rounds.check(&mut client, [5]).await;

    double.restore(contents);
    client.migrate().await.unwrap();
    rounds.check_all(&mut client).await;
}

#[tokio::test]
async fn another_tikv_or_another_clusters_prefix_is_refused() {
    let (double, other) = (double(), double());
    let (mut database, rounds) = migrated(&double, &[]).await;
    assert_eq!(code(database.client().set("history", &address(&other)).await), "DataCorrupt");
    assert_eq!(code(database.client().set("history", "embedded").await), "ArgumentError");
    database.server.kill();
    relaunch(&database, &["--history", &address(&other)]).start().await.unwrap_err();

    // Another way to the same keys is no other place.
    let one_member = address(&double).split(',').next().unwrap().to_owned();
    database.server = relaunch(&database, NO_GC).start().await.unwrap();
    assert_eq!(database.client().set("history", &one_member).await.unwrap()["history"], one_member);
    rounds.check_all(&mut database.client()).await;

    let stranger = |history: String| {
        Launcher::new(BINARY, database.dir.path().join("stranger")).args(["--history", &history])
    };
    let refusal = stranger(address(&double)).start().await.unwrap_err().to_string();
    assert!(refusal.contains("belongs to cluster"), "{refusal}");
    let neighbour = stranger(address(&double) + "/neighbour").start().await.unwrap();
    let mut theirs = Rounds::default();
    theirs.add(&mut neighbour.client(), 2).await;
    neighbour.client().migrate().await.unwrap();
    theirs.check_all(&mut neighbour.client()).await;
    rounds.check_all(&mut database.client()).await;
    assert_eq!(other.stored_bytes(), 0);
}

#[tokio::test]
async fn an_older_copy_of_the_data_directory_does_not_write_a_second_past() {
    let double = double();
    let (mut database, mut rounds) = migrated(&double, &[]).await;
    database.server.stop().await.unwrap();
    let copy = database.dir.path().join("copy");
    assert!(
        std::process::Command::new("cp")
            .arg("-a")
            .args([&database.data(), &copy])
            .status()
            .unwrap()
            .success()
    );
    database.server = database.launcher.start().await.unwrap();
    rounds.add(&mut database.client(), 1).await;
    database.client().migrate().await.unwrap();

    let older = Launcher::new(BINARY, copy).start().await.unwrap();
    Rounds::default().add(&mut older.client(), 1).await;
    assert_eq!(code(older.client().migrate().await), "DataCorrupt");
    database.restart().await;
    rounds.check_all(&mut database.client()).await;
}

#[tokio::test]
async fn mutual_tls_and_a_keyspace_are_used() {
    let double = Double::start(Config { tls: true, keyspaces: vec!["graphs".into()] });
    let (files, history) = (double.certificates().unwrap(), address(&double) + "?keyspace=graphs");
    let [ca, cert, key] = [&files.ca, &files.cert, &files.key].map(|path| path.to_str().unwrap());
    let flags = ["--history", &history, "--tikv-ca", ca, "--tikv-cert", cert, "--tikv-key", key];
    let mut database = Database::start(1, &flags).await;
    let mut rounds = Rounds::default();
    rounds.add(&mut database.client(), 2).await;
    database.client().migrate().await.unwrap();
    database.restart().await;
    rounds.check_all(&mut database.client()).await;

    database.server.kill();
    let plain = relaunch(&database, &[]).start().await.unwrap();
    assert_eq!(code(plain.client().query(rounds.question(0)).await), "HistoryUnavailable");
    let refusal = relaunch(&database, &flags[..4]).start().await.unwrap_err().to_string();
    assert!(refusal.contains("--tikv-cert"), "{refusal}");
}
