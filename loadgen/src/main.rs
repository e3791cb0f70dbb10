//! The `yoredb-loadgen` command. The report goes to stdout, progress and errors to stderr.

use std::fmt::Display;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Args, Parser, ValueEnum, value_parser};
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};
use yoredb_loadgen::report::Report;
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
        output: Charted,
    },
    /// Loads an LDBC social network, changes it, and runs the seven short reads on its past
    Ldbc {
        #[command(flatten)]
        options: ldbc::Options,
        #[command(flatten)]
        output: Charted,
    },
    /// Counts generated chains, stars and cycles in the past, and time-increasing paths
    Shapes {
        #[command(flatten)]
        options: mgbench::shapes::Options,
        #[command(flatten)]
        output: Charted,
    },
    /// Measures what ten times the history and ten times the graph cost
    Growth {
        #[command(flatten)]
        options: mgbench::growth::Options,
        #[command(flatten)]
        output: Charted,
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

#[derive(Args)]
struct Charted {
    #[command(flatten)]
    output: Output,
    /// Also writes the report as a web page with charts
    #[arg(long, env = "YOREDB_REPORT", value_name = "FILE")]
    report: Option<PathBuf>,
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
        let mut terminate = signal(SignalKind::terminate())?;
        // Dropping the run stops its server and removes its data.
        tokio::select! {
            result = execute(command) => result,
            _ = tokio::signal::ctrl_c() => anyhow::bail!("interrupted"),
            _ = terminate.recv() => anyhow::bail!("terminated"),
        }
    })
}

async fn execute(command: Command) -> Result<()> {
    match command {
        Command::Mgbench { options, output } => output.publish(mgbench::run(&options)).await,
        Command::Ldbc { options, output } => output.publish(ldbc::run(&options)).await,
        Command::Shapes { options, output } => output.publish(mgbench::shapes::run(&options)).await,
        Command::Growth { options, output } => output.publish(mgbench::growth::run(&options)).await,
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

impl Charted {
    async fn publish(&self, benchmark: impl Future<Output = Result<Report>>) -> Result<()> {
        // Opened first, so that a wrong path costs no run. An earlier page stays until there is a new one.
        let open = |path: &PathBuf| {
            let file = File::options().create(true).append(true).open(path);
            file.with_context(|| format!("cannot write {}", path.display()))
        };
        let (page, report) = (self.report.as_ref().map(open).transpose()?, benchmark.await?);
        self.output.print(&report)?;
        let Some(mut page) = page else { return Ok(()) };
        page.set_len(0)
            .and_then(|()| page.write_all(report.page().as_bytes()))
            .context("cannot write the page")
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
