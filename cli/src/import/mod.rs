//! `yoredb import`.
//!
//! | module | its job |
//! |---|---|
//! | `source` | reads files, and knows nothing of graphs |
//! | `notation` | how values, names and periods are written in files; exports share it |
//! | `journal`, `sender` | commits that can be taken up again after a break |
//! | `graph` | checks and loads nodes and edges, which `csv` and `graphml` read |
//! | `events`, `cypher` | event logs, and scripts |

mod csv;
mod cypher;
mod events;
mod graph;
mod graphml;
mod journal;
pub(crate) mod notation;
mod sender;
mod source;

use anyhow::Result;
use clap::Subcommand;
use indicatif::{ProgressBar, ProgressStyle};

pub(crate) use source::{Reading, scratch_file};

/// The pauses before a request that has committed nothing is sent again.
const RETRY_PAUSES_MS: [u64; 5] = [100, 300, 1_000, 3_000, 5_000];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Loads nodes and relationships from CSV files, with plain, neo4j-admin or Gremlin headers
    Csv(Box<csv::Options>),
    /// Loads a GraphML file
    Graphml(graphml::Options),
    /// Loads a log of timestamped edges, whose times become the history of the graph
    Events(Box<events::Options>),
    /// Runs a script of Cypher statements, such as an export from Neo4j
    Cypher(cypher::Options),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Csv(options) => csv::run(&options),
        Command::Graphml(options) => graphml::run(&options),
        Command::Events(options) => events::run(&options),
        Command::Cypher(options) => cypher::run(&options),
    }
}

/// Shown on a terminal only, and gone once it is dropped. Without a length it just counts.
pub(crate) fn progress(doing: &'static str, rows: Option<u64>) -> ProgressBar {
    let (bar, template) = match rows {
        Some(rows) => (ProgressBar::new(rows), "{msg} {wide_bar} {human_pos}/{human_len}, {eta} left"),
        None => (ProgressBar::no_length(), "{msg}: {human_pos} rows"),
    };
    bar.with_style(ProgressStyle::with_template(template).expect("the templates are valid"))
        .with_message(doing)
}

/// A line of a summary: a heading, and what is said under it.
type Fact = (&'static str, String);

fn listed(facts: &[Fact]) -> String {
    facts
        .iter()
        .map(|(name, fact)| format!("  {name:11}{}\n", crate::query::render::printable(fact)))
        .collect()
}
