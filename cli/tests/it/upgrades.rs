//! Data that each released format has written must open, whole, in every later version.
//!
//! An archive in `tests/formats` has the directory of a `serve`, those of a cluster that has been resharded, a backup,
//! and the answers that all gave. It is never changed. With `YOREDB_TEST_WRITE_FORMAT=1`, the archive of a new format
//! is written first.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use yoredb_common::FORMAT_VERSION;
use yoredb_loadgen::client::{Client, Login};
use yoredb_loadgen::cluster::{Group, LocalCluster, Shape};
use yoredb_loadgen::server::Launcher;

use crate::backup::restore;
use crate::database::{BINARY, Database, NO_GC, command};
use crate::past::{Past, assert_same, assert_sound};

const PASSWORD: &str = "a password of format one";

fn archive(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/{format}.tar.gz"))
}

fn tar(args: &[&str], archive: &Path, dir: &Path, names: &[&str]) {
    assert!(
        Command::new("tar")
            .args(args)
            .arg(archive)
            .arg("-C")
            .arg(dir)
            .args(names)
            .status()
            .unwrap()
            .success()
    );
}

/// One coordinator, and shards 0 to 2 of one replica.
fn cluster_in(dir: &Path) -> LocalCluster {
    let mut cluster = LocalCluster::new(BINARY, &dir.join("cluster"), Shape::replicated(2, 1)).unwrap();
    cluster.add(Group::Shard(2));
    cluster
}

/// Leaves some of each directory's data in checkpoints and history, and some only in its log.
async fn write(archive: &Path) {
    let scratch = tempfile::tempdir().unwrap();
    let dir = scratch.path();
    let mut server = Launcher::new(BINARY, dir.join("serve")).shards(2).args(NO_GC).start().await.unwrap();
    let (client, url, backup) =
        (&mut server.client(), server.url().to_owned(), dir.join("backup").display().to_string());
    let mut past = Past::write(client).await;
    command(&url, &["backup", &backup]).await.unwrap().unwrap();
    client.compact().await.unwrap();
    past.0
        .extend(client.query("MATCH (p:Person) WHERE p.no < 9 SET p.late = true").await.unwrap().commit_time);
    command(&url, &["backup", &backup]).await.unwrap().unwrap();
    fs::write(
        dir.join("answers.json"),
        json!({"times": past.0, "answers": past.answers(client).await}).to_string(),
    )
    .unwrap();
    client
        .post::<Value>("/v1/admin/users", &json!({"name": "admin", "password": PASSWORD, "role": "admin"}))
        .await
        .unwrap();
    server.stop().await.unwrap();

    let mut cluster = cluster_in(dir);
    cluster.start_all().await.unwrap();
    let url = cluster.layout.nodes[0].url();
    restore(&url, &dir.join("backup"), &[]).await.unwrap();
    command(&url, &["admin", "rebalance"]).await.unwrap().unwrap();
    cluster.client(0).compact().await.unwrap();
    command(&url, &["admin", "drain-shard", "0"]).await.unwrap().unwrap();
    fs::remove_dir_all(cluster.remove(1).data).unwrap();
    cluster.kill_all().unwrap();
    tar(
        &["--sparse", "--owner=0", "--group=0", "-czf"],
        archive,
        dir,
        &["answers.json", "backup", "cluster", "serve"],
    );
}

#[tokio::test]
async fn what_every_format_has_written_still_opens() {
    if std::env::var_os("YOREDB_TEST_WRITE_FORMAT").is_some() && !archive(FORMAT_VERSION).exists() {
        write(&archive(FORMAT_VERSION)).await;
    }
    for format in 1..=FORMAT_VERSION {
        let scratch = tempfile::tempdir().unwrap();
        let dir = scratch.path();
        tar(&["-xzf"], &archive(format), dir, &[]);
        let mut kept: Value = serde_json::from_slice(&fs::read(dir.join("answers.json")).unwrap()).unwrap();
        let past = Past(serde_json::from_value(kept["times"].take()).unwrap());
        let assert_whole = async |mut client: Client| {
            assert_same(&past.answers(&mut client).await, kept["answers"].as_array().unwrap());
            client.query("MATCH (p:Person) SET p.upgraded = true").await.unwrap();
            client.compact().await.unwrap();
            assert_sound(&mut client).await;
        };

        let server = Launcher::new(BINARY, dir.join("serve")).start().await.unwrap();
        assert_whole(server.client().with(&Login::new("admin", PASSWORD))).await;

        let empty = Database::start(3, &[]).await;
        restore(empty.server.url(), &dir.join("backup"), &[]).await.unwrap();
        assert_whole(empty.client()).await;

        let mut cluster = cluster_in(dir);
        cluster.remove(1);
        cluster.start_all().await.unwrap();
        assert_whole(cluster.client(0)).await;
    }
}
