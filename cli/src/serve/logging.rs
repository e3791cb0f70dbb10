//! The flags for the log, and starting it.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

#[derive(clap::Args, Clone, Copy)]
pub(super) struct LogFlags {
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long = "log", env = "YOREDB_LOG", value_name = "LEVEL", default_value = "info")]
    level: Level,

    /// How messages are written to stderr
    #[arg(long, env = "YOREDB_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum Format {
    Text,
    /// One object a line
    Json,
}

impl LogFlags {
    /// Ends the process on an error, where that must be a line of the log like any other.
    pub(super) fn conclude(self, outcome: anyhow::Result<()>) -> anyhow::Result<()> {
        if let (Err(error), Format::Json) = (&outcome, self.log_format) {
            tracing::error!("{error:#}");
            std::process::exit(1);
        }
        outcome
    }

    pub(super) fn start(self) {
        // Whatever stops a library reaches us as an error, so their own account is for debugging only.
        let libraries = if self.level >= Level::DEBUG { LevelFilter::INFO } else { LevelFilter::OFF };
        let targets = Targets::new().with_default(libraries).with_target("yoredb", self.level);
        let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(targets).init();
    }
}
