//! `growth`: what ten times the history and ten times the graph cost.
//!
//! Four servers take turns. Their history is updates alone, since other operations would change the graph's size too.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::{Args, value_parser};
use rand::SeedableRng;

use super::graph::Graph;
use super::options::QUERIES;
use super::reads::{Draw, Shape};
use super::side::{LOAD, Side};
use super::writes::{self, Popularity};
use super::{OPERATIONS, Scale};
use crate::bench::{Bench, Pace, median};
use crate::report::Report;
use crate::{Method, Rng, TargetOptions};

const BARE: &str = "no history";
const BASE: &str = "base";
const LONG: &str = "10× history";
const WIDE: &str = "10× graph";
/// Each with the factors of its graph and its history.
const SIDES: [(&str, f64, f64); 4] =
    [(BARE, 1.0, 0.0), (BASE, 1.0, 1.0), (LONG, 1.0, 10.0), (WIDE, 10.0, 1.0)];
const UPDATES: f64 = 0.8 * OPERATIONS;
/// Bounds the answers that are held at once.
const RUN_UPDATES: usize = 256_000;

#[derive(Args, Clone, Debug)]
pub struct Options {
    /// The server to start, which inherits the YOREDB_* variables [default: the yoredb beside this program]
    #[arg(long, env = "YOREDB_SERVER_BINARY", value_name = "FILE")]
    pub server_binary: Option<PathBuf>,
    /// Multiplies the base of 10,000 users, 121,716 edges and 256,000 updates: graph=X,history=Y, or one number
    #[arg(long, env = "YOREDB_SCALE", default_value = "1")]
    pub scale: Scale,
    /// Reads in each run
    #[arg(long, env = "YOREDB_QUERIES", default_value_t = QUERIES, value_parser = value_parser!(u32).range(1..))]
    pub queries: u32,
    #[command(flatten)]
    pub method: Method,
}

pub async fn run(options: &Options) -> Result<Report> {
    let (mut bench, mut sides) = (Bench::new(&options.method)?, Vec::new());
    let target = TargetOptions { server_binary: options.server_binary.clone(), ..TargetOptions::default() };
    let (Scale { graph: graph_scale, history: history_scale }, seed) = (options.scale, options.method.seed);
    let mut batches = Vec::new();
    for (name, graph, history) in SIDES {
        let rng = &mut Rng::seed_from_u64(seed);
        let graph = Graph::generate(graph_scale * graph, rng)?;
        let popularity = Popularity::new(&graph, rng)?;
        let updates: Vec<_> =
            (0..(UPDATES * history_scale * history) as usize).map(|_| popularity.update(rng)).collect();
        let mut side = Side::load(name.to_owned(), &target, None, &graph, &mut bench).await?;
        for part in updates.chunks(RUN_UPDATES) {
            side.write("updates", Pace::Together, part, &mut bench).await?;
        }
        side.settle(updates.len(), &mut bench).await?;
        batches.push(writes::load(&graph).len() as f64);
        sides.push((side, popularity));
    }

    let (now, past) = (Shape::UserNow.name(), Shape::UserAsOf.name());
    for shape in [Shape::UserNow, Shape::UserAsOf] {
        for run in 1..=options.method.runs {
            for (side, popularity) in &mut sides {
                let rng = &mut Rng::seed_from_u64(seed.wrapping_add(run.into()));
                let draws = Draw::among(&popularity.classes(), options.queries as usize, rng);
                side.read(shape.name(), &shape.reads(&draws, &side.model), &mut bench).await?;
            }
        }
    }

    let mut restarts = [const { Vec::new() }; SIDES.len()];
    for _ in 0..options.method.runs {
        for ((side, _), seconds) in sides.iter_mut().zip(&mut restarts) {
            let started = Instant::now();
            side.target.restart(&[], bench.cores).await?;
            seconds.push(started.elapsed().as_secs_f64());
        }
    }
    for ((name, ..), seconds) in SIDES.iter().zip(&restarts) {
        bench.note(("restart", name), median(seconds.iter().map(|seconds| seconds * 1e3)), "ms");
    }

    let ([_, base_restarts, _, wide_restarts], memory) = (&restarts, |side: usize| sides[side].0.settled_mb);
    let ratios = [
        ("Q1, now, against no history", LONG, bench.ratio((now, BARE), (now, LONG))),
        ("Q1, against the base", LONG, bench.ratio((past, BASE), (past, LONG))),
        ("memory, against the base", LONG, memory(2).zip(memory(1)).map(|(long, base)| long / base)),
        ("Q1, now, against the base", WIDE, bench.ratio((now, BASE), (now, WIDE))),
        ("Q1, against the base", WIDE, bench.ratio((past, BASE), (past, WIDE))),
        (
            "load, against the base",
            WIDE,
            bench.ratio((LOAD, BASE), (LOAD, WIDE)).map(|it| it * batches[3] / batches[1]),
        ),
        (
            "restart, against the base",
            WIDE,
            median(wide_restarts.iter().zip(base_restarts).map(|(wide, base)| wide / base)),
        ),
    ];
    ratios.into_iter().for_each(|(name, side, ratio)| bench.note((name, side), ratio, "times the cost"));
    let summary = format!(
        "The base is mgbench's graph at scale {graph_scale}, and its updates at scale {history_scale}."
    );
    Ok(bench.report("growth", summary, Some(BASE)))
}
