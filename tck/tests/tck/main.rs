//! The openCypher Technology Compatibility Kit, through a real coordinator on several shards.
//!
//! Every scenario is run as it is written. One that only reads is then run again with `asOf`: once the
//! graph has been changed, and once it has been deleted and its history migrated.
//!
//! `YOREDB_TEST_DATA` names a folder whose `tck` is the kit. `YOREDB_TCK_ONLY` keeps the scenarios whose
//! names contain it.

mod census;
mod notation;
mod run;
mod scenario;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use yoredb::alone::{Alone, Options};
use yoredb_coordinator::Limits;
use yoredb_history::History;
use yoredb_shard::TikvAccess;

use crate::run::Runner;
use crate::scenario::Scenario;

const SCENARIOS: usize = 3_897;
const SHARDS: u16 = 4;
/// Its table of failures is the only list of them.
const MANUAL: &str = include_str!("../../../docs/opencypher.md");

/// The scenarios that it lists, each with whether it fails on every machine.
fn listed_failures() -> BTreeMap<String, bool> {
    let section = MANUAL.split("\n## ").find(|section| section.starts_with("Scenarios that fail")).unwrap();
    let cells = section.lines().filter_map(|line| line.strip_prefix("| `")?.split_once('`'));
    cells.map(|(name, reason)| (name.to_owned(), !reason.starts_with(" | Depends on"))).collect()
}

async fn open(data: &std::path::Path) -> Alone {
    let limits = Limits { query_timeout: Duration::from_secs(300), ..Limits::within(8 << 30) };
    let options = Options { data, shards: Some(SHARDS), flags: &[], limits, tikv: TikvAccess::default() };
    let history = data.join("history");
    Alone::open(options, |dir| History::open_embedded(&history, dir.cluster(), Default::default()))
        .await
        .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the kit in YOREDB_TEST_DATA"]
async fn every_scenario_passes_unless_the_manual_lists_it() {
    let kit =
        PathBuf::from(std::env::var_os("YOREDB_TEST_DATA").expect("YOREDB_TEST_DATA is not set")).join("tck");
    let mut scenarios = Scenario::load_all(&kit);
    assert_eq!(scenarios.len(), SCENARIOS);
    let only = std::env::var("YOREDB_TCK_ONLY").unwrap_or_default();
    scenarios.retain(|scenario| scenario.name.contains(&only));
    assert!(!scenarios.is_empty(), "no scenario's name contains `{only}`");

    let dir = tempfile::tempdir().unwrap();
    let cluster = open(dir.path()).await;
    let (mut runner, mut failed) = (Runner::new(cluster.database.clone()), BTreeSet::new());
    let running = async {
        for scenario in &scenarios {
            if let Err(reason) = runner.run(scenario).await {
                println!("FAILED {}: {}\n{reason}\n", scenario.name, scenario.title);
                failed.insert(scenario.name.clone());
            }
        }
    };
    tokio::select! {
        () = running => {}
        () = cluster.maintain() => panic!("the cluster stopped"),
    }
    cluster.close().await;

    let passed = scenarios.len() - failed.len();
    println!(
        "{passed} of {} scenarios pass, {} of them also in the past",
        scenarios.len(),
        runner.passed_in_the_past
    );
    let mut listed = listed_failures();
    failed.retain(|name| listed.remove(name).is_none());
    assert!(failed.is_empty(), "these fail, and should pass: {failed:?}");
    listed.retain(|name, always| *always && name.contains(&only));
    assert!(listed.is_empty(), "the manual lists scenarios that pass: {listed:?}");
}
