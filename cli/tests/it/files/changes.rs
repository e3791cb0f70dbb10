//! A history that is exported as changes imports again to an equal history.

use std::io::Write;
use std::process::Command;

use flate2::write::GzEncoder;
use serde_json::json;
use yoredb_loadgen::client::Query;
use yoredb_loadgen::server::Launcher;

use super::round_trip::{fill, graph};
use super::{rows, run, run_at, save, saved, size};
use crate::cluster::testbed::poll_until;
use crate::concurrency::statements::{commit_time, read_time};
use crate::database::{BINARY, Database, refusal};
use crate::past::{Past, assert_same, assert_sound, feed};

fn history(database: &Database) -> String {
    run(database, "export --history --format changes --out -").unwrap()
}

/// Without the last two lines, which name the cluster.
fn commits(history: &str) -> Vec<&str> {
    history.lines().rev().skip(2).collect()
}

#[tokio::test]
async fn every_commit_comes_back_with_its_time_its_ids_and_its_types() {
    let (source, copy) = (Database::start(3, &[]).await, Database::start(2, &[]).await);
    let past = Past::write(&mut source.client()).await;
    fill(&source).await;
    let extremes = "CREATE ({no: 6, long: duration({months: -9223372036854775807, days: 9223372036854775807, \
                    seconds: 9223372036854775807}), short: duration('PT-0.000000001S'), last: date('9999-12-31'), \
                    odd: time('23:59:59.5+05:45:30'), large: 1e21, most: 9223372036854775807})";
    source.client().query(extremes).await.unwrap();
    let out = copy.dir.path().join("history.jsonl");
    let report = run(&source, &format!("export --history --format changes --out {}", out.display())).unwrap();
    let exported = feed(&mut source.client()).await;
    assert!(report.starts_with(&format!("Exported {} commits", exported.len())), "{report}");

    assert!(run(&copy, "import changes history.jsonl --dry-run").unwrap().contains("Nothing was written"));
    run(&copy, "import changes history.jsonl").unwrap();
    assert_same(&feed(&mut copy.client()).await, &exported);
    assert_same(&past.answers(&mut copy.client()).await, &past.answers(&mut source.client()).await);
    assert!(graph(&copy, "NOW").await == graph(&source, "NOW").await);
    assert!(commits(&history(&copy)) == commits(&saved(&copy, "history.jsonl")));
    let schema = "SHOW INDEXES YIELD name, entityType, labelsOrTypes, properties, owningConstraint";
    assert_eq!(rows(&copy, schema).await, rows(&source, schema).await);
    assert_sound(&mut copy.client()).await;
    refusal(copy.client().query("CREATE (:Person {no: 2})").await, "ConstraintViolation");
    assert!(run(&copy, "import changes history.jsonl").unwrap_err().contains("not empty"));
}

#[tokio::test]
async fn a_file_may_be_saved_again_but_neither_cut_nor_edited() {
    let (source, copy) = (Database::start(1, &[]).await, Database::start(1, &[]).await);
    save(&copy, "h", history(&source));
    assert!(run(&copy, "import changes h --dry-run").unwrap().contains("commits    0"));
    for statement in ["CREATE (:P {name: 'Zoë'})-[:K]->(:P {n: 7.0})", "MATCH (p:P) SET p.seen = true"] {
        source.client().query(statement).await.unwrap();
    }
    let (text, fed) = (history(&source), source.client().get_text("/v1/changes").await.unwrap());
    let lines = Vec::from_iter(text.lines());
    for (damaged, cause) in [
        (String::new(), "h: it is empty"),
        (fed, "The change feed will not do"),
        (text.replace("\"version\":1", "\"version\":2"), "Use a newer YoreDB"),
        (lines[..3].join("\n"), "its last line, with the checksum, is missing"),
        (text[..text.find("seen").unwrap()].to_owned(), "line 3 has been cut short"),
        (text.replace("\"n\":7.0", "\"n\":7"), "checksum does not match"),
        (text.replace(lines[1], ""), "checksum does not match"),
        (text.replace(lines[2], lines[1]), "line 3: this commit is not later"),
        (text.replace("\"update\"", "\"upsert\""), "line 3, column"),
        (text.replace("\"update\"", "\"delete\""), "line 3: change 1: its slices"),
        (text.replace("\"n\":7.0", "\"n\":{\"date\":\"soon\"}"), "property `n`"),
        (text.repeat(2), "line 6: more follows"),
    ] {
        save(&copy, "h", damaged);
        let error = run(&copy, "import changes h").unwrap_err();
        assert!(error.contains(cause) && error.contains("Nothing was written"), "{cause}: {error}");
    }
    assert_eq!(size(&copy).await, json!([0, 0]));

    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n\r\n"));
    let mut packed = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    save(&copy, "h", packed.finish().unwrap());
    run(&copy, "import changes h").unwrap();
    assert_same(&feed(&mut copy.client()).await, &feed(&mut source.client()).await);

    for (flags, cure) in
        [("--history --format csv", "--format changes"), ("--as-of 5 --format changes", "--history")]
    {
        assert!(run(&source, &format!("export {flags} --out x")).unwrap_err().contains(cure));
    }
}

#[tokio::test]
async fn with_a_retention_it_begins_with_the_graph_at_the_horizon() {
    let (source, copy) = (Database::start(3, &[]).await, Database::start(2, &[]).await);
    let client = &mut source.client();
    let past = Past::write(client).await;
    let expired = commit_time(&client.query("MATCH (p:Person) SET p.score = -1").await.unwrap());
    let has_passed = async || read_time(&client.query("RETURN 1").await.unwrap()) > expired + 1_100_000;
    poll_until("a second has passed", has_passed).await;
    client.set("retention", "1s").await.unwrap();
    // An export holds the horizon still.
    history(&source);
    let horizon = client.cluster().await.unwrap().history.horizon.unwrap();
    let last = client.query("MATCH (p:Person) WHERE p.no < 20 DETACH DELETE p").await.unwrap();

    save(&copy, "h", history(&source));
    assert!(run(&copy, "import changes h").unwrap().contains("commits    1\n"));
    let (imported, kept) = (&mut copy.client(), Past(vec![horizon, last.commit_time.unwrap()]));
    assert_same(&kept.answers(imported).await, &kept.answers(client).await);
    refusal(imported.query(Query::new("MATCH (n) RETURN n").as_of(&*past.0[0])).await, "HistoryExpired");
    assert_sound(imported).await;
}

#[tokio::test]
async fn an_interrupted_import_goes_on_where_it_stopped() {
    let source = Database::start(2, &[]).await;
    for statement in ["UNWIND range(1, 9000) AS n CREATE (:N {n: n})", "MATCH (n:N) WHERE n.n < 9 DELETE n"] {
        source.client().query(statement).await.unwrap();
    }
    let text = history(&source);
    save(&source, "h", &text);
    let launcher = Launcher::new(BINARY, source.dir.path().join("copy"));
    let mut server = launcher.clone().env("YOREDB_PAUSE_AT", "restore.loaded:1").start().await.unwrap();
    let arguments = ["import", "changes", "h", "--url", server.url()];
    let mut importing = Command::new(BINARY).args(arguments).current_dir(source.dir.path()).spawn().unwrap();
    server.wait_for_line("paused at").await.unwrap();
    importing.kill().and_then(|()| importing.wait()).unwrap();
    server.kill();

    let server = launcher.start().await.unwrap();
    assert!(refusal(server.client().query("RETURN 1").await, "Unavailable").contains("import changes"));
    run_at(&source, server.url(), "import changes h --resume").unwrap();
    let imported = run_at(&source, server.url(), "export --format changes --out -").unwrap();
    assert!(commits(&imported) == commits(&text));
}

#[tokio::test]
async fn a_file_of_the_first_version_still_imports() {
    let (database, file) = (Database::start(2, &[]).await, include_str!("../../formats/changes-1.jsonl"));
    save(&database, "h", file);
    run(&database, "import changes h").unwrap();
    assert_eq!(commits(&history(&database)), commits(file));
    let slices = "MATCH (c:Card) FOR VT ALL RETURN c.limit, c.since.year ORDER BY c.limit";
    assert_eq!(rows(&database, slices).await, json!([[500, 2020], [800, 2020]]));
}
