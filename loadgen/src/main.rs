//! The `yoredb-loadgen` command. The report goes to stdout, progress and errors to stderr.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser, ValueEnum, value_parser};
use serde::Serialize;
use yoredb_loadgen::workload::{self, Verdict};
use yoredb_loadgen::{append, bank, failover, ldbc, mgbench, snapshot};

/// Benchmarks and consistency checks for YoreDB. Every answer is checked, and a wrong one fails the run.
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
    /// Loads an LDBC social network, and times reads in the manner of its complex ones
    Ldbc {
        #[command(flatten)]
        options: ldbc::Options,
        #[command(flatten)]
        output: Output,
    },
    /// Times reads of the whole graph in the past, with little history and with ten times as much
    Snapshot {
        #[command(flatten)]
        options: snapshot::Options,
        #[command(flatten)]
        output: Output,
    },
    /// Transfers money between accounts, through any faults, and audits the present and the past
    Bank {
        #[command(flatten)]
        options: workload::Options,
        /// Accounts to open; fewer make more conflicts
        #[arg(long, env = "YOREDB_ACCOUNTS", default_value_t = 16, value_parser = value_parser!(u16).range(2..))]
        accounts: u16,
        #[command(flatten)]
        output: Output,
    },
    /// Appends to lists and reads them, through any faults, and checks strict serializability
    Append {
        #[command(flatten)]
        options: workload::Options,
        /// Lists in use at a time; fewer make more conflicts
        #[arg(long, env = "YOREDB_KEYS", default_value_t = 8, value_parser = value_parser!(u16).range(1..))]
        keys: u16,
        #[command(flatten)]
        output: Output,
    },
    /// Starts a cluster, kills its leaders and restarts every node, and measures what writers notice
    Failover {
        #[command(flatten)]
        options: failover::Options,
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

fn run(command: Command) -> Result<()> {
    // One thread, so that the load generator takes no more than one core from the server.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        // Dropping the run stops its server and removes its data.
        tokio::select! {
            result = execute(command) => result,
            _ = tokio::signal::ctrl_c() => anyhow::bail!("interrupted"),
        }
    })
}

async fn execute(command: Command) -> Result<()> {
    match command {
        Command::Mgbench { options, output } => output.print(&mgbench::run(&options).await?),
        Command::Ldbc { options, output } => output.print(&ldbc::run(&options).await?),
        Command::Snapshot { options, output } => output.print(&snapshot::run(&options).await?),
        Command::Failover { options, output } => output.print(&failover::run(&options).await?),
        Command::Bank { options, accounts, output } => {
            let record = async |recorder: &_| bank::record(recorder, accounts.into()).await;
            output.conclude(&bank::check(&options.record(record).await?))
        }
        Command::Append { options, keys, output } => {
            let record = async |recorder: &_| append::record(recorder, keys.into()).await;
            output.conclude(&append::check(&options.record(record).await?))
        }
    }
}

impl Output {
    fn conclude(&self, verdict: &Verdict) -> Result<()> {
        self.print(verdict)?;
        verdict.ensure_passed()
    }

    fn print(&self, report: &(impl Display + Serialize)) -> Result<()> {
        let text = match self.format {
            Format::Table => report.to_string(),
            Format::Json => serde_json::to_string_pretty(report)?,
        };
        match writeln!(std::io::stdout(), "{text}") {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(()),
        }
    }
}
