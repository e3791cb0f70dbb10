//! `ldbc`: loads a social network made by LDBC's generator, gives it a history, and reads its past.
//!
//! The operations and the wording of the reads are this project's own, so the figures are no LDBC benchmark
//! results. Every answer is checked against one worked out from the files.

mod complex;
mod dataset;
mod history;
mod short;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::builder::BoolishValueParser;
use clap::{Args, value_parser};
use indicatif::HumanCount;
use rand::SeedableRng;
use serde_json::Value;

use self::dataset::{Batch, Dataset};
use self::history::{History, Popularity};
use crate::bench::{Bench, Pace};
use crate::client::Answer;
use crate::driver::Statement;
use crate::report::Report;
use crate::target::{Target, YOREDB};
use crate::{Method, Rng, TargetOptions};

/// A run has one complex read for so many short ones.
const SHORT_PER_COMPLEX: u32 = 300;

type Rows = Vec<Vec<Value>>;

#[derive(Args, Clone, Debug)]
pub struct Options {
    #[command(flatten)]
    pub target: TargetOptions,
    /// A directory of pipe-separated files with neo4j-admin headers, such as Person.csv.gz and Person_knows_Person.csv.gz
    #[arg(long, env = "YOREDB_GRAPH", value_name = "DIR")]
    pub graph: PathBuf,
    /// Operations, one transaction each
    #[arg(long, env = "YOREDB_OPERATIONS", default_value_t = 320_000, value_parser = value_parser!(u32).range(1..))]
    pub operations: u32,
    /// Short reads of each kind in each run; a 300th as many complex ones
    #[arg(long, env = "YOREDB_QUERIES", default_value_t = 3_000, value_parser = value_parser!(u32).range(1..))]
    pub queries: u32,
    /// Adds three indexes, and before the operations times reads in the manner of LDBC's complex ones
    #[arg(long, env = "YOREDB_COMPLEX", value_parser = BoolishValueParser::new())]
    pub complex: bool,
    #[command(flatten)]
    pub method: Method,
}

struct Session {
    bench: Bench,
    target: Target,
    rows_checked: usize,
}

pub async fn run(options: &Options) -> Result<Report> {
    let mut data =
        Dataset::read(&options.graph).with_context(|| format!("cannot read {}", options.graph.display()))?;
    let [vertices, edges] = [data.vertices.len(), data.edges.len()].map(|count| HumanCount(count as u64));
    let (bench, rng) = (Bench::new(&options.method)?, &mut Rng::seed_from_u64(options.method.seed));
    let (popularity, runs) = (Popularity::new(&data, rng)?, u32::from(options.method.runs));
    let mut session =
        Session { target: Target::open(&options.target, &[], bench.cores).await?, bench, rows_checked: 0 };
    session.load(&data, if options.complex { &complex::INDEXES } else { &[] }).await?;

    for shape in complex::READS.iter().filter(|_| options.complex) {
        let count = options.queries.div_ceil(SHORT_PER_COMPLEX) * runs;
        let reads: Vec<_> =
            (0..count).map(|_| complex::Read::draw(shape, &data, rng)).collect::<Result<_>>()?;
        session.read(shape.name, Pace::Alone, &reads, complex::Read::expected).await?;
    }

    let operations = history::operations(&mut data, &popularity, options.operations as usize, rng)?;
    let (Session { bench, target, .. }, mut history) = (&mut session, History::default());
    for part in bench.parts(&operations) {
        let record = |operation: &_, answer| history.record(operation, &answer);
        bench
            .run(("writes", YOREDB), Pace::Together, async |load| {
                target.ask_and_migrate(load, part, record).await
            })
            .await?;
    }
    session.compact("memory after the operations").await?;

    for shape in short::READS {
        let draw = |turn| short::Read::draw(shape, (&data, &history), &popularity, turn, rng);
        let reads: Vec<_> = (0..options.queries.saturating_mul(runs)).map(draw).collect();
        session.read(shape.name, Pace::Together, &reads, short::Read::expected).await?;
    }
    session.bench.note(("checked", YOREDB), Some(session.rows_checked as f64), "rows");
    let summary = format!(
        "{vertices} vertices, {edges} edges, {} operations. These are no LDBC benchmark results.",
        HumanCount(options.operations.into())
    );
    Ok(session.bench.report("ldbc", summary, None))
}

impl Session {
    async fn load(&mut self, data: &Dataset, indexes: &[&str]) -> Result<()> {
        let Self { bench, target, .. } = self;
        for label in data.key_labels() {
            target.admin.query(format!("CREATE CONSTRAINT FOR (n:`{label}`) REQUIRE n.id IS UNIQUE")).await?;
        }
        for index in indexes {
            target.admin.query(format!("CREATE INDEX FOR {index}")).await?;
        }
        let is_whole = |batch: &Batch, answer: Answer| {
            let created = answer.stat("nodesCreated") + answer.stat("relationshipsCreated");
            ensure!(created == batch.len() as u64, "{created} of {} objects were created", batch.len());
            Ok(())
        };
        let (key, batches) = (("load, in batches", YOREDB), data.batches());
        bench
            .run(key, Pace::Loading, async |load| target.ask_and_migrate(load, &batches, is_whole).await)
            .await?;
        self.compact("memory after the load").await
    }

    async fn compact(&mut self, figure: &str) -> Result<()> {
        self.target.admin.compact().await?;
        self.bench.note((figure, YOREDB), self.target.resident_mb().await?, "MB");
        Ok(())
    }

    async fn read<R: Statement>(
        &mut self,
        phase: &str,
        pace: Pace,
        reads: &[R],
        expected: fn(&R) -> Rows,
    ) -> Result<()> {
        let Self { bench, target, rows_checked } = self;
        for part in bench.parts(reads) {
            let check = |read: &R, answer: Answer| {
                let expected = expected(read);
                ensure!(answer.rows == expected, "expected {expected:?}, found {:?}", answer.rows);
                *rows_checked += expected.len();
                Ok(())
            };
            bench.run((phase, YOREDB), pace, async |load| target.ask(load, part, check).await).await?;
        }
        Ok(())
    }
}
