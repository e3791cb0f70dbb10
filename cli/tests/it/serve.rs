//! Starting `yoredb serve`: the demo, and what it refuses to start on.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use yoredb_loadgen::client::Query;
use yoredb_loadgen::server::Launcher;

use crate::database::{BINARY, Database, NO_GC, yoredb};

async fn refusal(launcher: &Launcher) -> String {
    let message = launcher.start().await.expect_err("it should not start").to_string();
    assert!(message.contains("exit status: 1") && !message.contains("panicked"), "{message}");
    message
}

fn files(dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[tokio::test]
async fn the_demo_shows_its_fraud_however_often_it_runs() {
    let mut database = Database::start(4, &["--demo"]).await;
    for _ in 0..2 {
        let line = database.server.wait_for_line("curl ").await.unwrap();
        assert!(line.starts_with(&format!("curl {}/v1/query", database.server.url())), "{line}");
        let body: Value = serde_json::from_str(line.split('\'').nth(3).unwrap()).unwrap();
        let mut client = database.client();
        let answer: Value = client.post("/v1/query", &body).await.unwrap();
        assert_eq!(answer["rows"], json!([[1001, "watch", 8400, "Singapore", "Lisbon"]]));
        assert_eq!(answer.get("warnings"), None);
        assert_eq!(client.query("MATCH (n) FOR TT ALL RETURN count(*)").await.unwrap().rows, [[12]]);
        database.restart().await;
    }
}

#[tokio::test]
async fn the_demo_leaves_a_database_with_data_alone() {
    let mut database = Database::start(2, &[]).await;
    database.client().query("CREATE (:Mine)").await.unwrap();
    database.launcher = database.launcher.args(["--demo"]);
    database.restart().await;
    database.server.wait_for_line("left as it is").await.unwrap();
    assert_eq!(database.client().query("MATCH (n) RETURN count(n)").await.unwrap().rows, [[1]]);
    assert!(database.client().query("SHOW INDEXES").await.unwrap().rows.is_empty());
}

#[tokio::test]
async fn what_is_in_use_or_does_not_fit_is_refused() {
    let mut database = Database::start(2, &[]).await;
    assert!(refusal(&database.launcher).await.contains("in use"));

    let (address, unmade) =
        (database.server.url().trim_start_matches("http://"), database.dir.path().join("unmade"));
    let error = yoredb(&["serve", "--http", address, "--data", unmade.to_str().unwrap()]).unwrap_err();
    assert!(error.contains(address) && error.contains("--http") && !unmade.exists(), "{error}");

    database.server.stop().await.unwrap();
    let message = refusal(&Launcher::new(BINARY, database.data()).shards(3)).await;
    assert!(message.contains("--shards 2, not 3"), "{message}");
    let message = refusal(&Launcher::new(BINARY, database.dir.path())).await;
    assert!(message.contains(database.dir.path().to_str().unwrap()), "{message}");
    let server = Launcher::new(BINARY, database.data()).start().await.unwrap();
    assert_eq!(server.client().cluster().await.unwrap().shards.len(), 2);
}

#[tokio::test]
async fn damage_is_named_and_never_read_as_an_empty_past() {
    let mut database = Database::start(2, NO_GC).await;
    let mut client = database.client();
    client.query("UNWIND range(1, 200) AS n CREATE ({n: n})").await.unwrap();
    client.query("MATCH (a) SET a.n = 0").await.unwrap();
    client.compact().await.unwrap();
    client.query("CREATE ({n: 0})").await.unwrap();
    database.server.stop().await.unwrap();

    let ours = |path: &PathBuf| !path.starts_with(database.data().join("history"));
    let ours: Vec<PathBuf> = files(&database.data()).into_iter().filter(ours).collect();
    assert!(ours.len() >= 6, "{ours:?}");
    for path in ours {
        let (whole, name) = (fs::read(&path).unwrap(), path.file_name().unwrap().to_str().unwrap());
        let mut damaged = whole.clone();
        damaged[whole.iter().rposition(|byte| *byte != 0).unwrap() / 2] ^= 0x55;
        fs::write(&path, damaged).unwrap();
        let message = refusal(&database.launcher).await;
        assert!(message.contains(name), "{name}: {message}");
        fs::write(&path, whole).unwrap();
    }

    let (history, aside) = (database.data().join("history"), database.dir.path().join("aside"));
    fs::rename(&history, &aside).unwrap();
    assert!(refusal(&database.launcher).await.contains("the history tier: it lacks"));
    fs::remove_dir_all(&history).unwrap();
    fs::rename(&aside, &history).unwrap();

    let server = database.launcher.start().await.unwrap();
    let versions = server.client().query("MATCH (a) FOR TT ALL RETURN count(*), sum(a.n)").await.unwrap();
    assert_eq!(versions.rows, [[401, 20_100]]);
}

#[tokio::test]
async fn compaction_frees_the_log_while_writes_go_on() {
    let database = Database::start(4, NO_GC).await;
    let (mut client, mut writer) = (database.client(), database.client());
    let log_bytes = || -> u64 {
        files(&database.data().join("log"))
            .iter()
            .filter_map(|path| path.metadata().ok())
            .map(|file| file.len())
            .sum()
    };
    client
        .query(
            Query::new("UNWIND range(1, 40) AS n CREATE ({text: $text})").param("text", "x".repeat(100_000)),
        )
        .await
        .unwrap();
    assert!(log_bytes() > 4_000_000);
    let writing = async {
        loop {
            writer.query("CREATE ()").await.unwrap();
        }
    };
    tokio::select! {
        compacted = client.compact() => assert!(compacted.is_ok()),
        () = writing => {}
    }
    assert!(log_bytes() < 2_000_000, "{} bytes", log_bytes());
}
