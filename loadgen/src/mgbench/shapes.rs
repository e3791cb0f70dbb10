//! `shapes`: generated chains, stars and cycles as of a time, in the manner of T-gMark, and time-increasing paths.

use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use rand::SeedableRng;

use super::pattern::{Form, Pattern, Topology};
use super::reads::Draw;
use super::side::Side;
use super::{Size, Workload};
use crate::bench::{Bench, Pace};
use crate::client::{Answer, Query, format_time};
use crate::driver::Statement;
use crate::report::Report;
use crate::target::YOREDB;
use crate::{Method, Rng, TargetOptions};

/// Each with its number of edges.
const PATTERNS: [(&str, Form, usize); 6] = [
    ("chain", Form::Chain, 2),
    ("chain", Form::Chain, 3),
    ("star", Form::Star, 2),
    ("star", Form::Star, 3),
    ("cycle", Form::Cycle, 3),
    ("cycle", Form::Cycle, 4),
];
const MOST_HOPS: usize = 8;
const PATHS: &str = "MATCH (u:User {id: $id}) CALL temporal.paths(u, {from: $from, maxHops: $hops}) YIELD path RETURN count(*)";

#[derive(Args, Clone, Debug)]
pub struct Options {
    #[command(flatten)]
    pub target: TargetOptions,
    #[command(flatten)]
    pub size: Size,
    /// Queries of each kind in each run
    #[arg(long, env = "YOREDB_QUERIES", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    pub queries: u32,
    #[command(flatten)]
    pub method: Method,
}

/// A query, and the count that it must give.
struct Count(Query, u64);

impl Statement for Count {
    fn query(&self) -> Query {
        self.0.clone()
    }
}

pub async fn run(options: &Options) -> Result<Report> {
    let (mut bench, rng) = (Bench::new(&options.method)?, &mut Rng::seed_from_u64(options.method.seed));
    let workload @ Workload { graph, popularity, operations } = &Workload::new(&options.size, rng)?;
    let mut side = Side::load(YOREDB.to_owned(), &options.target, None, graph, &mut bench).await?;
    for part in bench.parts(operations) {
        side.write("writes", Pace::Together, part, &mut bench).await?;
    }
    side.settle(operations.len(), &mut bench).await?;

    let (model, target) = (&side.model, &mut side.target);
    let mut measure = async |phase: String, counts: Vec<Count>| {
        let check = |Count(_, expected): &Count, answer: Answer| {
            ensure!(
                answer.single().is_some_and(|count| count == expected),
                "{:?} is not {expected}",
                answer.rows
            );
            Ok(())
        };
        for part in bench.parts(&counts) {
            bench
                .run((&phase, YOREDB), Pace::Alone, async |load| target.ask(load, part, check).await)
                .await?;
        }
        let mean = counts.iter().map(|count| count.1).sum::<u64>() as f64 / counts.len() as f64;
        bench.note((&format!("matches, {phase}"), YOREDB), Some(mean), "a query");
        anyhow::Ok(())
    };
    let (topology, queries) =
        (Topology::new(model), options.queries as usize * usize::from(options.method.runs));
    let draws = Draw::among(&popularity.classes(), queries, rng);
    for (name, form, size) in PATTERNS {
        let count = |draw: &Draw| {
            let (pattern, instant) = (Pattern::generate(form, size, rng), draw.instant(model));
            let query = Query::new(pattern.text()).param("id", draw.id).param("t", format_time(instant.from));
            Count(query, topology.count_matches(&pattern, draw.id, instant))
        };
        measure(format!("{name} of {size}"), draws.iter().map(count).collect()).await?;
    }

    // Paths keep to the newest third of the edges. Through all, there would be millions from one user.
    let mut births: Vec<i64> = model.all_edges().map(|(period, _)| period.from).collect();
    births.sort_unstable();
    let from = births.get(births.len() * 2 / 3).copied().unwrap_or_default();
    for hops in 1..=MOST_HOPS {
        let count = |Draw { id, .. }: &Draw| {
            let query =
                Query::new(PATHS).param("id", *id).param("from", format_time(from)).param("hops", hops);
            Count(query, topology.count_paths(*id, from, hops))
        };
        measure(format!("paths to depth {hops}"), draws.iter().map(count).collect()).await?;
    }
    Ok(bench.report("shapes", workload.summary(), None))
}
