//! The `yoredb-loadgen` command. The report goes to stdout, progress and errors to stderr.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser, ValueEnum};
use yoredb_loadgen::mgbench;

/// Benchmarks for YoreDB. Every answer is checked, and a wrong one fails the run.
#[derive(Parser)]
#[command(name = "yoredb-loadgen", version)]
enum Command {
    /// Loads a social graph, changes it, and queries its past, after AeonG's T-mgBench
    Mgbench {
        #[command(flatten)]
        options: mgbench::Options,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(Args)]
struct Output {
    /// How to print the report
    #[arg(long, env = "YOREDB_REPORT_FORMAT", default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
}

fn main() -> ExitCode {
    match run(Command::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            writeln!(std::io::stderr(), "error: {error:#}").ok();
            ExitCode::FAILURE
        }
    }
}

fn run(Command::Mgbench { options, output }: Command) -> Result<()> {
    // One thread, so that the load generator takes no more than one core from the server.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let report = runtime.block_on(async {
        // Dropping the run stops its server and removes its data.
        tokio::select! {
            report = mgbench::run(&options) => report,
            _ = tokio::signal::ctrl_c() => anyhow::bail!("interrupted"),
        }
    })?;
    let text = match output.format {
        Format::Table => report.to_string(),
        Format::Json => serde_json::to_string_pretty(&report)?,
    };
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
