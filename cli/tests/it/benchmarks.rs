//! Each benchmark of the load generator, small. They check every answer, and nothing here looks at a speed.

use std::path::PathBuf;

use yoredb_loadgen::mgbench::{self, Baseline, Scale, Size, growth, shapes};
use yoredb_loadgen::report::Report;
use yoredb_loadgen::{Method, TargetOptions, ldbc, snapshot};

use crate::database::BINARY;

const SMALL: Scale = Scale { graph: 0.01, history: 0.005 };

fn target() -> TargetOptions {
    TargetOptions { server_binary: Some(BINARY.into()), ..Default::default() }
}

fn method() -> Method {
    Method { runs: 2, clients: 4, unpinned: true, quiet: true, ..Default::default() }
}

fn small() -> mgbench::Options {
    let size = Size { graph: None, scale: SMALL };
    mgbench::Options { target: target(), size, queries: 100, method: method(), ..Default::default() }
}

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("YOREDB_TEST_DATA").unwrap()).join(name)
}

fn phases_of<'r>(report: &'r Report, side: &str) -> Vec<&'r str> {
    report.phases.iter().filter(|phase| phase.side == side).map(|phase| &*phase.name).collect()
}

fn figure(report: &Report, name: &str, side: &str) -> f64 {
    report.figures.iter().find(|figure| (&*figure.name, &*figure.side) == (name, side)).expect(name).value
}

#[tokio::test]
async fn mgbench_finds_every_answer_right_on_every_variant() {
    let variants = ["small-cache", "unmigrated", "anchor-interval=1", "shards=1"];
    let beside = variants.map(|variant| variant.parse().unwrap()).into();
    let report = mgbench::run(&mgbench::Options { beside, ..small() }).await.unwrap();
    for variant in variants {
        assert_eq!(phases_of(&report, variant), phases_of(&report, "YoreDB"));
    }
    assert!(report.phases.iter().all(|phase| phase.conflicts == 0), "{report}");
    assert_eq!(figure(&report, "requests to shards, Q1", "YoreDB"), 1.0);
    assert_eq!(figure(&report, "requests to shards, whole graph", "YoreDB"), 4.0);
    assert_eq!(report.page().matches("<polyline").count(), report.phases.len());
}

#[tokio::test]
#[ignore = "needs YOREDB_TEST_DATA and PostgreSQL"]
async fn postgres_gives_the_same_answers_on_a_real_graph() {
    let size = Size { graph: Some(data("pokec-small")), scale: Scale { graph: 1.0, ..SMALL } };
    let report = mgbench::run(&mgbench::Options { size, baseline: Some(Baseline::Postgres), ..small() })
        .await
        .unwrap();
    assert!(report.summary.starts_with("10,000 users, 121,716 edges"), "{report}");
    let compared = report.phases.iter().filter(|phase| phase.ratio.is_some()).map(|phase| &*phase.name);
    assert_eq!(compared.collect::<Vec<_>>(), phases_of(&report, "PostgreSQL"));
    assert_eq!(phases_of(&report, "PostgreSQL").len(), 11);
}

#[tokio::test]
async fn shapes_finds_every_count_right() {
    let size = Size { graph: None, scale: SMALL };
    let report =
        shapes::run(&shapes::Options { target: target(), size, queries: 3, method: method() }).await.unwrap();
    let matches: Vec<_> = report.figures.iter().filter(|figure| figure.name.starts_with("matches")).collect();
    assert!(matches.len() == 14 && matches.iter().all(|figure| figure.value > 0.0), "{report}");
}

#[tokio::test]
async fn growth_finds_every_answer_right() {
    let scale = Scale { history: 0.001, ..SMALL };
    let options =
        growth::Options { server_binary: Some(BINARY.into()), scale, queries: 50, method: method() };
    let report = growth::run(&options).await.unwrap();
    assert_eq!(report.figures.iter().filter(|figure| figure.unit == "times the cost").count(), 7, "{report}");
}

/// With the files that the reads look at, which are about a third of the edges.
#[tokio::test]
#[ignore = "needs YOREDB_TEST_DATA"]
async fn reads_of_a_social_network_agree_with_the_model() {
    let files = "Person Post Comment Tag Place Forum Person_knows_Person Person_isLocatedIn_Place Post_hasCreator_Person \
                 Comment_hasCreator_Person Post_hasTag_Tag Comment_replyOf_Post Forum_containerOf_Post \
                 Forum_hasModerator_Person";
    let graph = tempfile::tempdir().unwrap();
    for name in files.split(' ').map(|name| format!("{name}.csv.gz")) {
        std::fs::copy(data("ldbc-sf0.1").join(&name), graph.path().join(&name)).unwrap();
    }
    let (graph, method) = (graph.path().into(), method());
    let options =
        ldbc::Options { target: target(), graph, operations: 4_000, queries: 60, complex: true, method };
    let report = ldbc::run(&options).await.unwrap();
    assert!(report.summary.starts_with("319,562 vertices, 577,170 edges"), "{report}");
    assert!(figure(&report, "checked", "YoreDB") > 2_000.0, "{report}");
}

#[tokio::test]
async fn snapshot_finds_every_graph_right() {
    let options = snapshot::Options { server_binary: Some(BINARY.into()), edges: 400, queries: 3 };
    assert_eq!(snapshot::run(&options).await.unwrap().ended_edges, [1_200, 12_000]);
}
