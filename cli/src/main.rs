//! The `yoredb` command. Results go to stdout; progress, warnings and errors go to stderr.
//!
//! Each command builds the runtime that suits it. Commands write with `writeln!` and pass errors up,
//! so that a reader who closes the pipe ends the command quietly.

mod admin;
mod backup;
mod changes;
mod completions;
mod dev_cluster;
mod export;
mod import;
mod lifeline;
mod query;
mod remote;
mod serve;
mod shell;
mod tokens;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

/// A sharded temporal graph database.
#[derive(Parser)]
#[command(name = "yoredb", version)]
enum Command {
    /// Runs a whole cluster in this process
    Serve(serve::alone::Options),
    /// Runs one coordinator of a cluster
    Coordinator(serve::member::CoordinatorOptions),
    /// Runs one replica of one shard of a cluster
    Shard(serve::member::ShardOptions),
    /// Runs a replicated cluster on this machine, with a process for each node
    DevCluster(dev_cluster::Options),
    /// Runs one Cypher statement
    Query(query::Options),
    /// Runs statements as they are typed, or a script from a pipe
    Shell(shell::Options),
    /// Prints a script that completes these commands in a shell
    Completions(completions::Options),
    /// Loads files into the database
    #[command(subcommand)]
    Import(import::Command),
    /// Writes the graph as of any time, or all its history, to files
    Export(export::Options),
    /// Inspects and maintains a running database
    Admin(admin::Options),
    /// Copies a running database, with all its history, into a directory
    Backup(backup::Options),
    /// Fills an empty database from a backup
    Restore(backup::restore::Options),
}

fn main() -> ExitCode {
    lifeline::hold();
    let outcome = match Command::parse() {
        Command::Serve(options) => serve::alone::run(options),
        Command::Coordinator(options) => serve::member::run_coordinator(options),
        Command::Shard(options) => serve::member::run_shard(options),
        Command::DevCluster(options) => dev_cluster::run(options),
        Command::Query(options) => query::run(options),
        Command::Shell(options) => shell::run(options),
        Command::Completions(options) => completions::run(&options),
        Command::Import(command) => import::run(command),
        Command::Export(options) => export::run(options),
        Command::Admin(options) => admin::run(options),
        Command::Backup(options) => backup::run(&options),
        Command::Restore(options) => backup::restore::run(&options),
    };
    match outcome {
        Err(error) if !is_closed_pipe(&error) => {
            writeln!(io::stderr(), "{}", query::render::failure(&error)).ok();
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
