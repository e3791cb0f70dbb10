//! `yoredb import`. `source` reads files and knows nothing of graphs; each importer builds on it.

mod events;
mod source;

use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Loads a log of timestamped edges, whose times become the history of the graph
    Events(Box<events::Options>),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Events(options) => events::run(&options),
    }
}
