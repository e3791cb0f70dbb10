//! Imports that are cut off at the worst moment: a commit has been made, and its answer is lost.

use serde_json::json;

use super::relay::{Answer, Moment};
use super::{lines, rows, run, run_at, save, size};
use crate::cluster::testbed::poll_until;
use crate::database::Database;

/// Runs a command, and hangs up in place of the answer to the `nth` request that holds `mark`.
fn run_and_cut(database: &Database, command: &str, mark: &str, nth: usize) -> String {
    let command = |url: &str| run_at(database, url, command);
    Moment { mark, nth }.relay(database.server.url(), || Answer::IsLost, command).unwrap_err()
}

#[tokio::test]
async fn nodes_and_relationships_are_made_once() {
    let mut database = Database::start(2, &[]).await;
    // Their ids are not stored, so only the import can tell which node an edge means.
    save(&database, "n.csv", lines(":ID,n", 10_500, |n| format!("k{n},{n}")));
    save(&database, "e.csv", lines("src,dst", 10_499, |n| format!("k{n},k{}", n + 1)));
    let (import, resume) = (
        "import csv --nodes n.csv --relationships e.csv",
        "import csv --resume --nodes n.csv --relationships e.csv",
    );
    assert!(run(&database, resume).unwrap_err().contains("nothing to resume"));

    let error = run_and_cut(&database, import, "/commit ", 1);
    assert!(
        error.contains("0 of 20,999 rows were imported, and perhaps") && error.contains("--resume"),
        "{error}"
    );
    assert_eq!(size(&database).await, json!([10_000, 0]));
    assert!(run(&database, import).unwrap_err().contains("--resume"));
    run_and_cut(&database, resume, "/commit ", 2);
    assert_eq!(size(&database).await, json!([10_500, 10_000]));

    database.crash().await;
    assert!(run(&database, resume).unwrap().contains("after 20,500 rows"));
    assert_eq!(size(&database).await, json!([10_500, 10_499]));
    let chain = "MATCH (a)-->(b) WHERE b.n = a.n + 1 RETURN count(DISTINCT a)";
    assert_eq!(rows(&database, chain).await, json!([[10_499]]));
    assert!(run(&database, resume).unwrap_err().contains("nothing to resume"));
}

#[tokio::test]
async fn a_backfill_goes_on_with_the_edges_that_were_open() {
    let database = Database::start(2, &[]).await;
    // Ten events to a second. Some end within the first request, some after it, and some never.
    let until = |n: usize| {
        [String::new(), (n / 10 + 2).to_string(), (2_000 + n % 7).to_string()][(n % 50).min(3) % 3].clone()
    };
    save(
        &database,
        "log.csv",
        lines("a,b,t,u", 10_100, |n| format!("{},{},{},{}", n / 10 % 99, n / 10 % 97, n / 10 + 1, until(n))),
    );
    let import = "import events log.csv --from a --to b --time t --until u";
    assert!(run_and_cut(&database, import, "POST /v1/backfill", 1).contains("--resume"));
    assert!(run(&database, import).unwrap_err().contains("--resume"));
    save(&database, "other.csv", "a,b,t,u\n1,2,5,\n");
    let other = run(&database, &format!("{} --resume", import.replace("log.csv", "other.csv")));
    assert!(other.unwrap_err().contains("nothing to resume"));

    assert!(run(&database, &format!("{import} --resume")).unwrap().contains("resumed"));
    let periods = "MATCH ()-[r]->() FOR TT ALL RETURN count(*), count(tt(r).to), sum(tt(r).to.epochSeconds)";
    let ends = Vec::from_iter((0..10_100).filter_map(|n| until(n).parse::<u64>().ok()));
    assert_eq!(rows(&database, periods).await, json!([[10_100, ends.len(), ends.iter().sum::<u64>()]]));
}

#[tokio::test]
async fn events_in_valid_time_are_made_once() {
    let database = Database::start(2, &[]).await;
    save(&database, "log.csv", lines("a,b,t", 5_100, |n| format!("{},{},{n}", n % 50, n % 51)));
    let import = "import events log.csv --from a --to b --time t --axis vt";
    run_and_cut(&database, import, "/commit ", 1);
    assert!(run(&database, &format!("{import} --resume")).unwrap().contains("after 5,000 events"));
    assert_eq!(size(&database).await, json!([51, 5_100]));

    run_and_cut(&database, import, "/commit ", 1);
    rows(&database, "MATCH (n:Node {id: 7}) FOR VT ALL DETACH DELETE n").await;
    assert!(run(&database, &format!("{import} --resume")).unwrap_err().contains("has been deleted"));
}

#[tokio::test]
async fn another_log_is_not_taken_for_the_rest_of_a_backfill() {
    let database = Database::start(1, &[]).await;
    save(&database, "1.csv", "a,b,t\n1,2,1586773700\n1,3,1586773800\n");
    save(&database, "2.csv", "a,b,t\n8,9,1586773800\n4,5,1586773900\n");
    run(&database, "import events 1.csv --from a --to b --time t").unwrap();
    let error = run(&database, "import events 2.csv --from a --to b --time t --resume").unwrap_err();
    assert!(error.contains("row 2") && error.contains("but not this one"), "{error}");
}

#[tokio::test]
async fn what_has_been_committed_is_never_forgotten() {
    let database = Database::start(1, &[]).await;
    rows(&database, "CREATE CONSTRAINT FOR (c:Card) REQUIRE c.id IS UNIQUE").await;
    rows(&database, "CREATE (:Card {id: 7})").await;
    // The first commit makes the node, and completes no row.
    save(&database, "c.csv", "id,:VALID_FROM,:VALID_TO\n7,2026-01-01,2026-02-01\n7,2026-02-01,\n");
    let import = "import csv --nodes Card=c.csv";
    assert!(run(&database, import).unwrap_err().contains("0 of 2 rows were imported. To go on"));
    assert!(run(&database, import).unwrap_err().contains("begun before"));
    database.client().set("retention", "1s").await.unwrap();
    poll_until("the import's commit has expired", async || {
        run(&database, import).unwrap_err().contains("cannot say how far it got")
    })
    .await;
    assert_eq!(size(&database).await, json!([2, 0]));
}

#[tokio::test]
async fn a_script_goes_on_after_its_last_commit() {
    let database = Database::start(1, &[]).await;
    let script = "CREATE (:A); CREATE INDEX FOR (a:A) ON (a.p);\n:begin\nCREATE (:B); CREATE (:C);\n:commit\nCREATE (:D);";
    save(&database, "load.cypher", script);
    assert!(run_and_cut(&database, "import cypher load.cypher", "CREATE (:B)", 1).contains("--resume"));
    run_and_cut(&database, "import cypher load.cypher --resume", "/commit ", 1);
    assert!(
        run(&database, "import cypher load.cypher --resume").unwrap().contains("resumed after 4 statements")
    );
    let labels = "MATCH (n) RETURN labels(n)[0] AS label ORDER BY label";
    assert_eq!(rows(&database, labels).await, json!([["A"], ["B"], ["C"], ["D"]]));
}
