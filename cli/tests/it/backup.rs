//! `yoredb backup` and `yoredb restore`.

use std::fs;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time};
use yoredb_loadgen::cluster::Shape;
use yoredb_loadgen::server::Launcher;

use crate::cluster::load::under_load;
use crate::cluster::testbed::{BRISK_GC, Testbed, poll_until};
use crate::concurrency::statements::{commit_time, number, read_time, run};
use crate::database::{BINARY, Database, command, refusal, yoredb};
use crate::past::{Past, assert_same, assert_sound, feed, sorted_rows};
use crate::tikv::{address, double};

async fn back_up(url: &str, dir: &Path) -> Result<String, String> {
    command(url, &["backup", dir.to_str().unwrap()]).await.unwrap()
}

pub async fn restore(url: &str, dir: &Path, flags: &[&str]) -> Result<String, String> {
    command(url, &[&["restore", dir.to_str().unwrap()], flags].concat()).await.unwrap()
}

fn manifest(dir: &Path) -> Value {
    serde_json::from_slice(&fs::read(dir.join("manifest.json")).unwrap()).unwrap()
}

/// Every version of everything, with the ends that lie after `through` left open.
async fn all_versions(client: &mut Client, through: &str) -> Vec<Value> {
    let mut versions = Vec::new();
    for pattern in ["(x)", "()-[x]->()", "()<-[x]-()"] {
        let text = format!(
            "MATCH {pattern} FOR TT BETWEEN 0 AND $t RETURN id(x), tt(x).from, vt(x), properties(x), \
             CASE WHEN tt(x).to <= datetime($t) THEN tt(x).to END"
        );
        versions.extend(
            sorted_rows(client, Query::new(text).param("t", through)).await.into_iter().map(Value::from),
        );
    }
    versions
}

#[tokio::test]
async fn a_backup_taken_under_load_and_amid_moves_restores_into_another_shape_and_tier() {
    let mut bed = Testbed::shaped(Shape::replicated(2, 1), BRISK_GC).await;
    bed.start_all().await.unwrap();
    let (dir, url, original) = (bed.dir.path().join("backup"), bed.layout.nodes[0].url(), &mut bed.client(0));
    let past = Past::write(original).await;
    under_load(&mut bed, async |bed, load| {
        back_up(&url, &dir).await.unwrap();
        bed.add_shard(2).await;
        let moving = bed.command(&["admin", "rebalance"]);
        while !moving.is_finished() {
            load.advance("between backups").await;
            back_up(&url, &dir).await.unwrap();
        }
        moving.await.unwrap().unwrap();
    })
    .await;
    let manifest = manifest(&dir);
    let through = manifest["through"].as_str().unwrap();
    assert!(manifest["files"].as_array().unwrap().len() > 1);
    assert!(
        yoredb(&["backup", "--verify", dir.to_str().unwrap()]).unwrap().starts_with("The backup is whole")
    );

    let double = double();
    let mut copy = Database::start(5, &["--history", &address(&double)]).await;
    restore(copy.server.url(), &dir, &[]).await.unwrap();
    copy.client().migrate().await.unwrap();
    copy.crash().await;
    let restored = &mut copy.client();
    assert_same(&past.answers(restored).await, &past.answers(original).await);
    assert_same(&all_versions(restored, through).await, &all_versions(original, through).await);
    let log = Query::new(
        "CALL temporal.changes(null, $t) YIELD commitTime, op, before, after RETURN commitTime, op, id(before), id(after)",
    );
    assert!(
        run(restored, log.clone().param("t", through)).await.rows
            == run(original, log.param("t", through)).await.rows
    );
    let schema = "SHOW INDEXES YIELD name, labelsOrTypes, properties";
    assert_eq!(sorted_rows(restored, schema).await, sorted_rows(original, schema).await);
    assert_sound(restored).await;

    let last_serial = number(restored, "MATCH (n) FOR TT ALL RETURN max(id(n) % 8796093022208)").await;
    assert!(number(restored, "CREATE (n) RETURN id(n) % 8796093022208").await > last_serial);
    refusal(restored.query("CREATE (:Person {no: 2})").await, "ConstraintViolation");
    assert!(restore(copy.server.url(), &dir, &[]).await.unwrap_err().contains("not empty"));
    assert!(back_up(copy.server.url(), &dir).await.unwrap_err().contains("holds a backup of cluster"));
}

#[tokio::test]
async fn a_cluster_is_restored_as_of_a_time_and_what_was_erased_later_stays_erased() {
    let original = Database::start(3, &[]).await;
    let (client, dir) = (&mut original.client(), original.dir.path().join("backup"));
    let past = Past::write(client).await;
    back_up(original.server.url(), &dir).await.unwrap();
    run(client, "MATCH (p:Person {no: 2}) CALL temporal.erase(id(p)) YIELD nodes RETURN nodes").await;
    assert!(back_up(original.server.url(), &dir).await.unwrap().starts_with("Backed up 1 new commits"));
    assert!(back_up(original.server.url(), &dir).await.unwrap().starts_with("Backed up 0 new commits"));

    let whole = Database::start(1, &[]).await;
    restore(whole.server.url(), &dir, &[]).await.unwrap();
    assert_same(&feed(&mut whole.client()).await, &feed(client).await);

    let mut bed = Testbed::shaped(Shape { coordinators: 1, shards: 2, replicas: 2 }, &[]).await;
    bed.start_all().await.unwrap();
    let (url, restored, time) = (bed.layout.nodes[0].url(), &mut bed.client(0), &*past.0[4]);
    // This takes a block of ids that the backup has used too.
    let txn = restored.begin().await.unwrap();
    restored.query_in(&txn, "CREATE ()").await.unwrap();
    assert!(
        restore(&url, &dir, &["--as-of", "2999-01-01"]).await.unwrap_err().contains("the backup ends at")
    );
    restore(&url, &dir, &["--as-of", time]).await.unwrap();
    refusal(restored.commit(&txn).await, "Conflict");
    assert_same(&all_versions(restored, time).await, &all_versions(client, time).await);
    assert_eq!(feed(restored).await.len(), 5);
    assert_eq!(run(restored, "SHOW CONSTRAINTS").await.rows.len(), 2);
    assert!(number(restored, "CREATE (n) RETURN id(n) % 8796093022208").await >= 1 << 14);
    assert_sound(restored).await;
}

#[tokio::test]
async fn a_damaged_or_newer_backup_is_refused_before_anything_is_written() {
    let (original, empty) = (Database::start(1, &[]).await, Database::start(1, &[]).await);
    let dir = original.dir.path().join("backup");
    Past::write(&mut original.client()).await;
    back_up(original.server.url(), &dir).await.unwrap();
    run(&mut original.client(), "CREATE ()").await;
    back_up(original.server.url(), &dir).await.unwrap();

    let text = fs::read_to_string(dir.join("manifest.json")).unwrap();
    let last = fs::read(dir.join("commits-000002.gz")).unwrap();
    let flipped = last.iter().enumerate().map(|(place, byte)| byte ^ u8::from(place == 4)).collect();
    for (name, bytes, cause) in [
        ("commits-000002.gz", Some(last[..last.len() - 1].to_vec()), "commits-000002.gz: it has"),
        ("commits-000002.gz", Some(flipped), "checksum does not match"),
        ("commits-000001.gz", None, "damaged"),
        ("manifest.json", None, "no finished backup"),
        ("manifest.json", Some(text[..text.len() / 2].into()), "damaged"),
        (
            "manifest.json",
            Some(text.replace("\"through\": \"2", "\"through\": \"3").into()),
            "checksum does not match",
        ),
        ("manifest.json", Some(text.replace("\"format\": 1", "\"format\": 2").into()), "Use a newer YoreDB"),
    ] {
        let (path, whole) = (dir.join(name), fs::read(dir.join(name)).unwrap());
        bytes.map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes)).unwrap();
        for refused in [
            restore(empty.server.url(), &dir, &[]).await,
            yoredb(&["backup", "--verify", dir.to_str().unwrap()]),
        ] {
            assert!(refused.as_ref().is_err_and(|why| why.contains(cause)), "{cause}: {refused:?}");
        }
        fs::write(path, whole).unwrap();
    }
    assert!(
        back_up(original.server.url(), original.dir.path())
            .await
            .unwrap_err()
            .contains("but no manifest.json")
    );
    assert_eq!(number(&mut empty.client(), "MATCH (n) FOR TT ALL RETURN count(n)").await, 0);
    assert!(restore(empty.server.url(), &dir, &[]).await.unwrap().starts_with("Restored 14 commits"));
}

#[tokio::test]
async fn an_interrupted_restore_answers_nothing_until_it_is_run_again() {
    let original = Database::start(2, &[]).await;
    let (client, dir) = (&mut original.client(), original.dir.path().join("backup"));
    let first = run(client, "UNWIND range(1, 9000) AS n CREATE (:N {n: n})").await.commit_time.unwrap();
    run(client, "MATCH (n:N) SET n.n = -n.n").await;
    run(client, "MATCH (n:N) WHERE n.n % 2 = 0 DELETE n").await;
    back_up(original.server.url(), &dir).await.unwrap();

    for point in ["restore.loaded:1", "backfill.staged:2"] {
        let launcher =
            Launcher::new(BINARY, original.dir.path().join(point)).shards(3).args(["--request-size", "4KiB"]);
        let mut server = launcher.clone().env("YOREDB_PAUSE_AT", point).start().await.unwrap();
        let mut restoring = std::process::Command::new(BINARY)
            .arg("restore")
            .arg(&dir)
            .args(["--url", server.url()])
            .spawn()
            .unwrap();
        server.wait_for_line("paused at").await.unwrap();
        restoring.kill().and_then(|()| restoring.wait()).unwrap();
        server.kill();

        let server = launcher.start().await.unwrap();
        let restored = &mut server.client();
        assert!(restored.cluster().await.unwrap().restoring);
        for statement in ["MATCH (n) RETURN count(n)", "CREATE ()", "CREATE INDEX FOR (n:N) ON (n.n)"] {
            assert!(
                refusal(restored.query(statement).await, "Unavailable").contains("`yoredb restore` again")
            );
        }
        assert!(
            restore(server.url(), &dir, &["--as-of", &first]).await.unwrap_err().contains("another restore")
        );
        restore(server.url(), &dir, &[]).await.unwrap();
        let sums = "MATCH (n:N) FOR TT ALL RETURN tt(n), count(*), sum(n.n), sum(id(n) % 1000)";
        assert_eq!(sorted_rows(restored, sums).await, sorted_rows(client, sums).await);
    }
}

#[tokio::test]
async fn with_a_retention_a_backup_begins_at_the_horizon_and_holds_it() {
    let original = Database::start(3, &[]).await;
    let (client, dir) = (&mut original.client(), original.dir.path().join("backup"));
    let past = Past::write(client).await;
    let stale = original.dir.path().join("stale");
    back_up(original.server.url(), &stale).await.unwrap();
    let expired = commit_time(&run(client, "MATCH (p:Person) SET p.score = -1").await);
    let has_passed = async || read_time(&run(client, "RETURN 1").await) > expired + 1_100_000;
    poll_until("a second has passed", has_passed).await;
    client.set("retention", "1s").await.unwrap();
    assert!(
        back_up(original.server.url(), &stale).await.unwrap_err().contains("Back up into a new directory")
    );

    let horizon = client.cluster().await.unwrap().history.horizon.unwrap();
    let last = run(client, "MATCH (p:Person) WHERE p.no < 20 DETACH DELETE p").await.commit_time.unwrap();
    tokio::time::sleep(Duration::from_millis(600)).await;
    assert!(
        back_up(original.server.url(), &dir)
            .await
            .unwrap()
            .contains(&format!("1 new commits from {horizon}"))
    );
    let copy = Database::start(2, &[]).await;
    restore(copy.server.url(), &dir, &[]).await.unwrap();
    let (restored, kept) = (&mut copy.client(), Past(vec![horizon, last]));
    assert_same(&kept.answers(restored).await, &kept.answers(client).await);
    refusal(restored.query(Query::new("MATCH (n) RETURN n").as_of(&*past.0[0])).await, "HistoryExpired");
    assert_sound(restored).await;
}

#[tokio::test]
async fn the_clock_goes_on_above_a_backup_from_the_future() {
    use yoredb_common::{ClusterId, Schema, Timestamp};
    use yoredb_proto::backup::{Head, RestoreRequest, RestoreStep, stamped};

    let mut database = Database::start(1, &[]).await;
    let ahead = read_time(&run(&mut database.client(), "RETURN 1").await) + 3_600_000_000;
    let (horizon, through) = (Timestamp::MIN, Timestamp::from_micros(ahead));
    let head = Head { cluster: ClusterId(1), horizon, through, serials: 0, schema: Schema::default() };
    for wild in [Head { through: Timestamp::MAX, ..head.clone() }, Head { serials: u64::MAX, ..head.clone() }]
    {
        let request = stamped(&RestoreRequest { head: wild, step: RestoreStep::Begin {} });
        database.client().post_bytes("/v1/admin/restore", request).await.unwrap_err();
    }
    for step in [RestoreStep::Begin {}, RestoreStep::Finish { last: horizon }] {
        let request = stamped(&RestoreRequest { head: head.clone(), step });
        database.client().post_bytes("/v1/admin/restore", request).await.unwrap();
    }
    let first = commit_time(&run(&mut database.client(), "CREATE ()").await);
    database.crash().await;
    assert!(
        ahead < first && first < commit_time(&run(&mut database.client(), "CREATE ()").await),
        "{}",
        format_time(first)
    );
    refusal(database.client().post::<Value>("/v1/admin/restore", &json!({})).await, "BadRequest");
}
