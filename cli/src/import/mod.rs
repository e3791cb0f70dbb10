//! `yoredb import`. `source` reads files and knows nothing of graphs; each importer builds on it.

mod cypher;
mod events;
mod source;

use anyhow::Result;
use clap::Subcommand;

/// The pauses before a request that has committed nothing is sent again.
const RETRY_PAUSES_MS: [u64; 5] = [100, 300, 1_000, 3_000, 5_000];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Loads a log of timestamped edges, whose times become the history of the graph
    Events(Box<events::Options>),
    /// Runs a script of Cypher statements, such as an export from Neo4j
    Cypher(cypher::Options),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Events(options) => events::run(&options),
        Command::Cypher(options) => cypher::run(&options),
    }
}
