//! Imports and exports beside other clients' writes, and beside a failover.

use serde_json::json;
use yoredb_loadgen::cluster::Group;

use super::relay::{Answer, Moment};
use super::{lines, rows, run, run_at, run_in, save, saved, size};
use crate::cluster::testbed::Testbed;
use crate::database::{Database, yoredb};
use crate::past::{assert_same, assert_sound, feed};

/// Runs a command, and commits `statement` just before the server gets the request of that moment.
fn run_beside(database: &Database, command: &str, moment: Moment<'_>, statement: &str) -> String {
    let url = database.server.url();
    let write = || yoredb(&["query", statement, "--url", url]).map(|_| Answer::Passes).unwrap();
    moment.relay(url, write, |url| run_at(database, url, command)).unwrap()
}

#[tokio::test]
async fn a_batch_that_conflicts_with_another_write_is_sent_again() {
    let database = Database::start(2, &[]).await;
    save(&database, "e.csv", "src,dst\n1,2\n2,3\n");
    let first_commit = Moment { mark: "/commit ", nth: 1 };
    run_beside(
        &database,
        "import csv --label N --relationships e.csv",
        first_commit,
        "CREATE (:N {id: 2, own: true})",
    );
    assert_eq!(size(&database).await, json!([3, 2]));
    assert_eq!(
        rows(&database, "MATCH (a)-->(b)-->(c) RETURN a.id, b.own, c.id").await,
        json!([[1, true, 3]])
    );
}

#[tokio::test]
async fn an_export_of_history_takes_in_an_erasure_that_has_thinned_its_pages() {
    let (source, copy) = (Database::start(2, &[]).await, Database::start(1, &[]).await);
    rows(&source, "CREATE (:P {name: 'forgotten'})-[:K]->(:P {name: 'kept'})").await;
    let erasure = "MATCH (p {name: 'forgotten'}) CALL temporal.erase(id(p)) YIELD nodes RETURN nodes";
    // The first request fixes the time through which the export goes.
    let first_page = Moment { mark: "POST /v1/admin/backup", nth: 2 };
    let report = run_beside(&source, "export --history --format changes --out h", first_page, erasure);
    assert!(report.starts_with("Exported 2 commits"), "{report}");
    assert!(!saved(&source, "h").contains("forgotten"));

    save(&copy, "h", saved(&source, "h"));
    run(&copy, "import changes h").unwrap();
    assert_same(&feed(&mut copy.client()).await, &feed(&mut source.client()).await);
    assert_sound(&mut copy.client()).await;
}

#[tokio::test]
async fn an_import_into_a_cluster_outlasts_the_leader_of_a_shard() {
    let mut bed = Testbed::start(&[]).await;
    let (dir, url) = (bed.dir.path().to_owned(), bed.layout.nodes[0].url());
    std::fs::write(dir.join("n.csv"), lines(":ID,n", 200, |n| format!("k{n},{n}"))).unwrap();
    std::fs::write(dir.join("e.csv"), lines("src,dst", 199, |n| format!("k{n},k{}", n + 1))).unwrap();
    let (import, leader) =
        ("import csv --nodes n.csv --relationships e.csv", bed.leader(Group::Shard(0)).await.unwrap());
    let kill = || {
        bed.kill(leader);
        Answer::Passes
    };
    let mut outcome = Moment { mark: "/commit ", nth: 2 }.relay(&url, kill, |url| run_in(&dir, url, import));
    // Only a commit whose outcome is unknown ends the import.
    if outcome.as_ref().is_err_and(|error| error.contains("perhaps one more batch")) {
        outcome = run_in(&dir, &url, &format!("{import} --resume"));
    }
    outcome.unwrap();

    bed.start(leader).unwrap();
    bed.audit().await;
    let counts = "RETURN COUNT { () }, COUNT { ()-->() }, COUNT { (a)-->(b) WHERE b.n = a.n + 1 }";
    assert_eq!(json!(bed.client(0).query(counts).await.unwrap().rows), json!([[200, 199, 199]]));
}
