//! `snapshot`: what reading the whole graph as of a time costs, with little and with much history around it.
//!
//! Two databases are backfilled with edges that come and go at the same rate, so both have graphs of one size at every
//! time, and one goes on for ten times as long. Each is then read in turn, at times spread over a stretch in the middle
//! of its history. The stretches are equally long, or the cache would hold all that is read of one and not of the other.

use std::fmt;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use indicatif::HumanCount;
use serde::Serialize;
use serde_json::{Value, json};

use crate::TargetOptions;
use crate::bench::median;
use crate::client::{Client, Query, parse_time};
use crate::cores::Cores;
use crate::target::Target;

/// The first event is at the start of 2020, and each further one a second later.
const START_MS: i64 = 1_577_836_800_000;
const EVENTS_PER_REQUEST: i64 = 10_000;
const READ: &str = "MATCH (a)-[r]->() RETURN a.id, r.n";

#[derive(Args, Clone, Debug)]
pub struct Options {
    /// The server to start, which inherits the YOREDB_* variables [default: the yoredb beside this program]
    #[arg(long, env = "YOREDB_SERVER_BINARY", value_name = "FILE")]
    pub server_binary: Option<PathBuf>,
    /// Edges in the graph at any time; there are a hundredth as many vertices
    #[arg(long, env = "YOREDB_EDGES", default_value_t = 20_000, value_parser = value_parser!(i64).range(100..=1_000_000))]
    pub edges: i64,
    /// Reads of each database
    #[arg(long, env = "YOREDB_QUERIES", default_value_t = 21, value_parser = value_parser!(i64).range(1..))]
    pub queries: i64,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub edges: i64,
    pub ended_edges: [i64; 2],
    pub median_ms: [f64; 2],
    pub ratio: f64,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Each read gave the {} edges of its time.\n", HumanCount(self.edges as u64))?;
        for (ended, millis) in self.ended_edges.iter().zip(self.median_ms) {
            writeln!(out, "{:>12} ended edges: {millis:.1} ms", HumanCount(*ended as u64).to_string())?;
        }
        write!(out, "\nTen times the history costs {:.2} times as much.", self.ratio)
    }
}

pub async fn run(options: &Options) -> Result<Report> {
    let Options { edges, queries, .. } = *options;
    let target = TargetOptions { server_binary: options.server_binary.clone(), ..TargetOptions::default() };
    let (ended_edges, mut databases) = ([3 * edges, 30 * edges], Vec::new());
    for ended in ended_edges {
        let mut target = Target::open(&target, &[], Cores::default()).await?;
        load(&mut target.admin, edges, ended).await?;
        databases.push((target, Vec::new()));
    }
    for query in 0..queries {
        for ((Target { admin: client, .. }, millis), ended) in databases.iter_mut().zip(ended_edges) {
            millis.push(read(client, edges, (ended - edges) / 2 + 2 * edges * query / queries).await?);
        }
    }
    let median_ms = [0, 1].map(|database| median(databases[database].1.iter().copied()).unwrap_or_default());
    Ok(Report { edges, ended_edges, median_ms, ratio: median_ms[1] / median_ms[0] })
}

fn time_of(event: i64) -> i64 {
    START_MS + 1000 * event
}

/// Writes `count` edges, each of which ends as the `edges`-th after it begins.
async fn load(client: &mut Client, edges: i64, count: i64) -> Result<()> {
    let mut ends = Vec::<Value>::new();
    for first in (0..count).step_by(EVENTS_PER_REQUEST as usize) {
        let last = count.min(first + EVENTS_PER_REQUEST);
        let event = |n: i64| {
            let (from, to) = (n % (edges / 100), n * 7 % (edges / 100));
            json!({"time": time_of(n), "until": time_of(n + edges), "from": from, "to": to, "properties": {"n": n}})
        };
        let is_due = |end: &mut Value| end["time"].as_str().and_then(parse_time) < Some(time_of(last) * 1000);
        let due = ends.extract_if(.., is_due).collect();
        ends.extend(backfill(client, (first..last).map(event).collect(), due).await?);
    }
    backfill(client, Vec::new(), ends).await?;
    client.compact().await?;
    Ok(())
}

/// Gives the ends that lie beyond these events.
async fn backfill(client: &mut Client, events: Vec<Value>, ends: Vec<Value>) -> Result<Vec<Value>> {
    let request = json!({"label": "Node", "type": "EVENT", "events": events, "ends": ends});
    let mut receipt: Value = client.post("/v1/backfill", &request).await?;
    Ok(serde_json::from_value(receipt["ends"].take())?)
}

/// Reads the graph as it was at an event, and says how many milliseconds that took.
async fn read(client: &mut Client, edges: i64, event: i64) -> Result<f64> {
    let (started, mut found) = (Instant::now(), Vec::new());
    let mut rows = client.query_stream(Query::new(READ).as_of(time_of(event))).await?;
    while let Some(row) = rows.next_row().await? {
        found.push(row[1].as_i64());
    }
    let elapsed = started.elapsed();
    found.sort_unstable();
    ensure!(
        found.into_iter().eq((event - edges + 1..=event).map(Some)),
        "the graph as of event {event} is wrong"
    );
    Ok(elapsed.as_secs_f64() * 1000.0)
}
