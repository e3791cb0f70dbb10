//! Random portion writes and reverts, against a model that has the graph at every pair of transaction time and valid time.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time};

use super::grid::{CELLS, Content, Grid, Slice};
use super::{replay, rows, sorted};
use crate::cluster::testbed::Testbed;
use crate::database::{Database, NO_GC};
use crate::model::deployment::Deployment;
use crate::model::seed::seeds;
use crate::tikv::fresh_place;

/// Each commit's time, and the graph from then on.
#[derive(Default)]
struct History(Vec<(String, Grid)>);

impl History {
    /// Writes once, or a few times in one transaction.
    async fn write(&mut self, step: usize, client: &mut Client, rng: &mut StdRng) {
        let before = self.0.last().map(|(_, grid)| grid.clone()).unwrap_or_default();
        let (mut grid, transaction, mut reverted) = (before.clone(), client.begin().await.unwrap(), None);
        for nth in 0..if rng.random_bool(0.2) { 3 } else { 1 } {
            reverted = (self.0.len() > 10 && rng.random_bool(0.06))
                .then(|| &self.0[rng.random_range(self.0.len() / 2..self.0.len())]);
            let statement = match reverted {
                Some((time, then)) => {
                    grid = then.clone();
                    format!("CALL temporal.revert('{time}')")
                }
                None => grid.write(3 * step + nth, rng),
            };
            let answer = client.query_in(&transaction, &*statement).await;
            if grid.has_a_stranded_edge() {
                return assert_eq!(answer.unwrap_err().code(), Some("ConstraintViolation"), "{statement}");
            }
            answer.unwrap_or_else(|error| panic!("{statement}: {error}"));
        }
        let time = client.commit(&transaction).await.unwrap().commit_time;
        assert_eq!(time.is_some(), grid.slices() != before.slices(), "step {step}");
        if let Some((then, _)) = reverted {
            assert_eq!(
                rows(client, format!("CALL temporal.diff('{then}', NOW) YIELD op RETURN count(*)")).await,
                [[0]]
            );
        }
        self.0.extend(time.map(|time| (time, grid)));
    }

    /// A slice as queries show it, with the commits that wrote and replaced it.
    fn row(&self, at: usize, key: usize, slice: Slice) -> Vec<Value> {
        let lacks =
            |commit: &usize| self.0[*commit].1.0.get(&key).is_none_or(|it| !it.slices().contains(&slice));
        let (since, until) = ((0..at).rfind(lacks).map_or(0, |it| it + 1), (at..self.0.len()).find(lacks));
        let bound = |cell: usize| (!cell.is_multiple_of(CELLS)).then(|| format_time(cell as i64 * 1000));
        let (from, to, Content { v, .. }) = slice;
        let tt = json!({"from": self.0[since].0, "to": until.map(|commit| &self.0[commit].0)});
        vec![json!(key), json!(v), json!({"from": bound(from), "to": bound(to)}), tt]
    }

    async fn check(&self, client: &mut Client, rng: &mut StdRng, every: usize) {
        let slices =
            "CALL () { MATCH (x:V) RETURN x UNION MATCH ()-[x]->() RETURN x } RETURN x.k, x.v, vt(x), tt(x)";
        let mut all = BTreeSet::new();
        for (at, (time, grid)) in self.0.iter().enumerate() {
            let expected =
                sorted(grid.slices().into_iter().map(|(key, slice)| self.row(at, key, slice)).collect());
            all.extend(expected.iter().map(|row| json!(row).to_string()));
            if at % every == 0 || at == self.0.len() - 1 {
                assert_eq!(
                    sorted(rows(client, Query::new(format!("FOR VT ALL {slices}")).as_of(&**time)).await),
                    expected,
                    "{time}"
                );
                check_instants(client, time, grid).await;
                check_range(client, time, grid, rng).await;
            }
        }
        let found = sorted(rows(client, format!("FOR TT ALL {slices}")).await);
        assert!(found.iter().map(|row| json!(row).to_string()).eq(all), "{found:?}");
    }
}

/// Reads every valid instant in several ways.
async fn check_instants(client: &mut Client, time: &str, grid: &Grid) {
    for cell in 0..CELLS {
        let valid = || grid.0.iter().filter_map(|(key, it)| Some((*key, it.ends, it.cells[cell]?)));
        let keys = |wanted: &dyn Fn(bool, Content) -> bool| {
            Vec::from_iter(
                valid().filter(|(_, ends, content)| wanted(ends.is_some(), *content)).map(|(key, ..)| key),
            )
        };
        let mut hops = Vec::from_iter(valid().filter_map(|(_, ends, _)| ends));
        hops.sort_unstable();
        let expected = [
            json!(keys(&|_, it| it.is_marked)),
            json!(keys(&|is_edge, it| !is_edge && it.v == Some(1))),
            json!(keys(&|is_edge, it| is_edge && it.v > Some(0))),
            json!(hops),
            json!(hops),
            json!(hops.len()),
        ];
        // The last cell holds the transaction time, which is what a query without a clause reads.
        let clause = if cell == CELLS - 1 { String::new() } else { format!("FOR VT AS OF {cell}") };
        let query = format!(
            "{clause} RETURN COLLECT {{ MATCH (x:Marked) RETURN x.k ORDER BY x.k }}, \
             COLLECT {{ MATCH (x:V {{v: 1}}) RETURN x.k ORDER BY x.k }}, \
             COLLECT {{ MATCH ()-[x:E]->() WHERE x.v > 0 RETURN x.k ORDER BY x.k }}, \
             COLLECT {{ MATCH (a:V) WITH a MATCH (a)-->(b) RETURN [a.k, b.k] AS hop ORDER BY hop }}, \
             COLLECT {{ MATCH (b:V) WITH b MATCH (b)<--(a) RETURN [a.k, b.k] AS hop ORDER BY hop }}, \
             head(COLLECT {{ MATCH ()-->() RETURN count(*) }})"
        );
        assert_eq!(rows(client, Query::new(query).as_of(time)).await, [expected], "{time}, cell {cell}");
    }
}

/// A range gives each combination of slices that share a cell in it.
async fn check_range(client: &mut Client, time: &str, grid: &Grid, rng: &mut StdRng) {
    let from = rng.random_range(0..CELLS);
    let (to, mut expected) = (rng.random_range(from + 1..=CELLS), Vec::new());
    for (key, edge, [a, b]) in grid.0.iter().filter_map(|(key, it)| Some((key, it, it.ends?))) {
        for (own, start) in
            edge.slices().into_iter().flat_map(|own| grid.0[&a].slices().into_iter().map(move |it| (own, it)))
        {
            let is_common =
                |end: &Slice| from.max(own.0).max(start.0).max(end.0) < to.min(own.1).min(start.1).min(end.1);
            let ends = grid.0[&b].slices().into_iter().filter(is_common);
            expected
                .extend(ends.map(|end| vec![json!(key), json!(start.2.v), json!(own.2.v), json!(end.2.v)]));
        }
    }
    let query = format!("MATCH (a)-[x]->(b) FOR VT FROM {from} TO {to} RETURN x.k, a.v, x.v, b.v");
    assert_eq!(
        sorted(rows(client, Query::new(query).as_of(time)).await),
        sorted(expected),
        "{time}, {from} to {to}"
    );
}

async fn agrees(deployment: &mut Deployment, rng: &mut StdRng, steps: usize, every: usize) {
    let (mut history, mut client) = (History::default(), deployment.client());
    rows(&mut client, "CREATE CONSTRAINT FOR (x:V) REQUIRE x.k IS UNIQUE").await;
    for step in 0..steps {
        history.write(step, &mut client, rng).await;
        if step == steps / 3 {
            rows(&mut client, "CREATE INDEX FOR (x:V) ON (x.v)").await;
            rows(&mut client, "CREATE INDEX FOR ()-[x:E]-() ON (x.v)").await;
        }
        if step < steps * 3 / 4 && rng.random_bool(0.05) {
            client.migrate().await.unwrap();
        }
    }
    let times = Vec::from_iter(history.0.iter().map(|(time, _)| time.clone()));
    history.check(&mut client, rng, every).await;
    replay::check(&mut client, &times, rng).await;

    client.compact().await.unwrap();
    deployment.crash().await;
    history.check(&mut deployment.client(), rng, every * 3).await;
    replay::check(&mut deployment.client(), &times, rng).await;
}

#[tokio::test]
async fn one_process_agrees_on_both_axes() {
    for seed in seeds() {
        agrees(&mut Deployment::Alone(Database::start(4, NO_GC).await), &mut seed.rng(101), 300, 1).await;
    }
}

#[tokio::test]
async fn history_in_tikv_agrees_on_both_axes() {
    for seed in seeds() {
        let (place, _double) = fresh_place();
        let database = Database::start(3, &["--history", &place, "--gc-interval", "1d"]).await;
        agrees(&mut Deployment::Alone(database), &mut seed.rng(102), 120, 3).await;
    }
}

#[tokio::test]
async fn a_cluster_agrees_on_both_axes() {
    for seed in seeds() {
        agrees(&mut Deployment::Cluster(Testbed::start(NO_GC).await), &mut seed.rng(103), 70, 8).await;
    }
}
