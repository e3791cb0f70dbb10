//! `ldbc`: loads a social network made by LDBC's generator, and times reads in the manner of its complex ones.
//!
//! The reads are this project's own, so the figures are no LDBC benchmark results. Every answer is checked
//! against one worked out from the files.

mod dataset;
mod reads;

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use indicatif::HumanCount;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use serde::Serialize;

use self::dataset::{Batch, Dataset};
use self::reads::{READS, Read};
use crate::TargetOptions;
use crate::client::{Answer, Client};
use crate::report::{Phase, table};
use crate::target::Target;

const INDEXES: [&str; 3] =
    ["(n:Person) ON (n.firstName)", "(n:Tag) ON (n.name)", "(n:Message) ON (n.creationDate)"];

#[derive(Args, Clone, Debug)]
pub struct Options {
    #[command(flatten)]
    pub target: TargetOptions,
    /// A directory of pipe-separated files with neo4j-admin headers, such as Person.csv.gz and Person_knows_Person.csv.gz
    #[arg(long, env = "YOREDB_GRAPH", value_name = "DIR")]
    pub graph: PathBuf,
    /// Runs of each read, one at a time
    #[arg(long, env = "YOREDB_QUERIES", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    pub queries: u32,
    /// Fixes the people that the reads start from
    #[arg(long, env = "YOREDB_SEED", default_value_t = 1)]
    pub seed: u64,
    /// Shows no progress
    #[arg(long, env = "YOREDB_QUIET", value_parser = clap::builder::BoolishValueParser::new())]
    pub quiet: bool,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub seed: u64,
    pub vertices: usize,
    pub edges: usize,
    pub rows_checked: usize,
    pub phases: Vec<Phase>,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [vertices, edges, rows] =
            [self.vertices, self.edges, self.rows_checked].map(|count| HumanCount(count as u64));
        writeln!(
            out,
            "Seed {}: {vertices} vertices, {edges} edges. All {rows} rows matched the model.\n",
            self.seed
        )?;
        write!(out, "{}", table(&self.phases))
    }
}

pub async fn run(options: &Options) -> Result<Report> {
    let dataset =
        Dataset::read(&options.graph).with_context(|| format!("cannot read {}", options.graph.display()))?;
    let target = Target::open(&options.target).await?;
    let (driver, admin) = (target.driver(options.quiet), &mut Client::new(&target.url)?);
    for space in dataset.spaces() {
        admin.query(format!("CREATE CONSTRAINT FOR (n:`{space}`) REQUIRE n.id IS UNIQUE")).await?;
    }
    for index in INDEXES {
        admin.query(format!("CREATE INDEX FOR {index}")).await?;
    }
    let is_whole = |batch: &Batch, answer: Answer| {
        let created = answer.stat("nodesCreated") + answer.stat("relationshipsCreated");
        ensure!(created == batch.len() as u64, "{created} of {} objects were created", batch.len());
        Ok(())
    };
    let mut phases = vec![driver.measure("load (batches)", 1, &dataset.batches(), is_whole).await?];
    admin.compact().await?;

    let (rng, mut rows_checked) = (&mut Xoshiro256PlusPlus::seed_from_u64(options.seed), 0);
    for shape in READS {
        let reads: Vec<_> =
            (0..options.queries).map(|_| Read::draw(shape, &dataset, rng)).collect::<Result<_>>()?;
        let check = |read: &Read<'_>, answer: Answer| {
            let expected = read.expected();
            ensure!(answer.rows == expected, "expected {expected:?}, found {:?}", answer.rows);
            rows_checked += expected.len();
            Ok(())
        };
        phases.push(driver.measure(shape.name, 1, &reads, check).await?);
    }
    Ok(Report {
        seed: options.seed,
        vertices: dataset.vertices.len(),
        edges: dataset.edge_count(),
        rows_checked,
        phases,
    })
}
