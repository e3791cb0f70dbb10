//! `yoredb import`.
//!
//! | module | its job |
//! |---|---|
//! | `source` | reads files, and knows nothing of graphs |
//! | `notation` | how values, names and periods are written in files; exports share it |
//! | `ids` | remembers the ids in files, in bounded memory |
//! | `journal`, `sender`, `retries` | commits that can be taken up again after a break |
//! | `graph` | checks and loads nodes and edges, which `csv` and `graphml` read |
//! | `events`, `cypher` | event logs, and scripts |

mod csv;
mod cypher;
mod events;
mod graph;
mod graphml;
mod ids;
mod journal;
pub(crate) mod notation;
mod retries;
mod sender;
pub(crate) mod source;

use anyhow::Result;
use clap::builder::BoolishValueParser;
use clap::{Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};

use self::journal::ResumeOptions;
use self::source::RejectOptions;
use crate::changes;
use crate::remote::Remote;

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
    /// Fills an empty database with the history that `export --history` has written
    Changes(changes::import::Options),
}

/// The flags of every import that reads rows.
#[derive(Args)]
struct RowOptions {
    /// Stores ids as text, even where all of them are integers
    #[arg(long, env = "YOREDB_TEXT_IDS", value_parser = BoolishValueParser::new())]
    text_ids: bool,
    /// Checks the files and prints what was understood, without a server
    #[arg(long, env = "YOREDB_DRY_RUN", value_parser = BoolishValueParser::new())]
    dry_run: bool,
    #[command(flatten)]
    rejects: RejectOptions,
    #[command(flatten)]
    resuming: ResumeOptions,
    #[command(flatten)]
    remote: Remote,
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Csv(options) => csv::run(&options),
        Command::Graphml(options) => graphml::run(&options),
        Command::Events(options) => events::run(&options),
        Command::Cypher(options) => cypher::run(&options),
        Command::Changes(options) => changes::import::run(&options),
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

pub(crate) fn listed(facts: &[Fact]) -> String {
    facts
        .iter()
        .map(|(name, fact)| format!("  {name:11}{}\n", crate::query::render::printable(fact)))
        .collect()
}
