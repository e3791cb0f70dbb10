//! `yoredb dev-cluster`: a replicated cluster on one machine, to try things on.
//!
//! It only starts, watches and stops ordinary `coordinator` and `shard` processes. It restarts none: a node
//! that is killed stays down until its user has seen enough. No node that it started outlives it.

mod child;
mod site;

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use comfy_table::{Table, presets};
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};
use yoredb_loadgen::cluster::{Layout, Shape};

use self::child::Child;
use crate::serve::options::{replica_count, shard_count};
use crate::serve::process::stop_signal;

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// Nodes that all stop together may wait for each other in vain. Killing them loses nothing.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Where the nodes keep their data and their logs, from one run to the next
    #[arg(long, env = "YOREDB_DATA", value_name = "DIR", default_value = "yoredb-cluster")]
    data: PathBuf,

    /// The first coordinator's address. The other nodes' ports follow it, and the RPC ports start 100
    /// higher. With port 0, all are free ones
    #[arg(long, env = "YOREDB_HTTP", value_name = "ADDR", default_value = "127.0.0.1:7474")]
    http: String,

    /// The first coordinator's address for Bolt, such as 127.0.0.1:7687. The others' ports follow it
    #[arg(long, env = "YOREDB_BOLT", value_name = "ADDR", default_value = "off")]
    bolt: String,

    /// How many shards the cluster has
    #[arg(long, env = "YOREDB_SHARDS", value_name = "N", value_parser = shard_count(), default_value = "2")]
    shards: u16,

    /// How many replicas each shard has, and how many coordinators there are
    #[arg(long, env = "YOREDB_REPLICAS", value_name = "N", value_parser = replica_count(), default_value = "3")]
    replicas: u16,

    /// Flags for every coordinator, as in `-- --gc-interval 1s`. All nodes inherit the YOREDB_* variables too
    #[arg(last = true, env = "YOREDB_COORDINATOR_FLAGS", value_name = "FLAGS", value_delimiter = ' ')]
    coordinator_flags: Vec<String>,
}

pub(crate) fn run(options: Options) -> Result<()> {
    let shape = Shape::replicated(options.shards, options.replicas);
    // Ports first, so that a cluster that cannot start leaves no directory behind.
    let site::Addresses { nodes: addresses, bolt } = site::addresses(&options.http, &options.bolt, shape)?;
    site::claim_directory(&options.data, shape)?;
    let dir = std::path::absolute(&options.data)?;
    let mut layout = Layout::new(std::env::current_exe()?, &dir, shape, addresses);
    for (coordinator, address) in layout.nodes.iter_mut().zip(&bolt) {
        coordinator.flags.extend(["--bolt".to_owned(), address.to_string()]);
    }
    layout.add_coordinator_flags(&options.coordinator_flags);

    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (stop, mut children) = (stop_signal()?, Vec::new());
        let outcome = tokio::select! {
            () = stop => Ok(()),
            outcome = supervise(&layout, &bolt, &mut children) => outcome,
        };
        join_all(children.iter_mut().map(|child| child.stop(STOP_TIMEOUT))).await;
        outcome
    })
}

/// Ends only with an error.
async fn supervise(layout: &Layout, bolt: &[SocketAddr], children: &mut Vec<Child>) -> Result<()> {
    for node in &layout.nodes {
        children.push(Child::start(layout, node)?);
    }
    say(&table(children));
    while !are_ready(children).await {
        for child in children.iter_mut() {
            if let Some(status) = child.exit_status()? {
                bail!("{} could not start ({status}):\n{}", child.node.name, child.last_words());
            }
        }
        sleep(POLL_INTERVAL).await;
    }
    say(&format!("YoreDB is ready at {}", layout.nodes[0].url()));
    bolt.iter().for_each(|address| say(&format!("Bolt is at neo4j://{address}")));

    let mut running: Vec<&mut Child> = children.iter_mut().collect();
    loop {
        sleep(POLL_INTERVAL).await;
        for child in std::mem::take(&mut running) {
            match child.exit_status()? {
                Some(status) => say(&format!(
                    "{} (process {}) has ended ({status}). Its log is {}. To start it again:\n  {}",
                    child.node.name,
                    child.pid,
                    child.log.display(),
                    child.command_line
                )),
                None => running.push(child),
            }
        }
    }
}

async fn are_ready(children: &mut [Child]) -> bool {
    let asking = join_all(children.iter_mut().map(|child| child.client.get_text("/health/ready")));
    timeout(STOP_TIMEOUT, asking).await.is_ok_and(|answers| answers.iter().all(Result::is_ok))
}

fn table(children: &[Child]) -> String {
    let mut table = Table::new();
    table.load_style(presets::ASCII_FULL_CONDENSED).set_header(["role", "HTTP", "RPC", "pid", "log"]);
    for Child { node, pid, log, .. } in children {
        let log = log.file_name().unwrap_or_default().display().to_string();
        table.add_row([node.group.to_string(), node.url(), node.address(), pid.to_string(), log]);
    }
    table.to_string()
}

fn say(text: &str) {
    // A cluster whose output nobody reads any more goes on serving.
    let _ = writeln!(io::stdout(), "{text}");
}
