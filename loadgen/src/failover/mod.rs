//! `failover`: what writers notice when leaders are killed, and when every node is restarted in turn.
//!
//! Writers use only live coordinators, as behind a load balancer that is told of a stop beforehand. Their
//! transactions go on through the others. A gap is the longest that any one writer went without an
//! acknowledgement, so writes that happen to miss the stricken group hide nothing.

mod report;
mod writers;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};

pub use self::report::{Kills, Report, Requests};
use self::writers::Writers;
use crate::cluster::{Group, LocalCluster, Shape};
use crate::temporary::{directory, server_binary};

/// After so many writes for each shard, by every writer, each shard has surely taken one.
const WRITES_PER_SHARD: usize = 4;

#[derive(Args, Clone, Debug)]
pub struct Options {
    /// The server to start, which inherits the YOREDB_* variables [default: the yoredb beside this program]
    #[arg(long, env = "YOREDB_SERVER_BINARY", value_name = "FILE")]
    server_binary: Option<PathBuf>,
    /// Shards of the cluster to start
    #[arg(long, env = "YOREDB_SHARDS", default_value_t = 2, value_parser = value_parser!(u16).range(1..=256))]
    shards: u16,
    /// Coordinators, and replicas of each shard
    #[arg(long, env = "YOREDB_REPLICAS", default_value_t = 3, value_parser = value_parser!(u16).range(3..=7))]
    replicas: u16,
    /// Concurrent writers
    #[arg(long, env = "YOREDB_CLIENTS", default_value_t = 4, value_parser = value_parser!(u16).range(1..))]
    clients: u16,
    /// How often to kill the leader of a shard, and that of the coordinators
    #[arg(long, env = "YOREDB_KILLS", default_value_t = 5, value_parser = value_parser!(u16).range(1..))]
    kills: u16,
}

pub async fn run(options: &Options) -> Result<Report> {
    let (binary, dir) = (server_binary(options.server_binary.as_deref())?, directory()?);
    let mut cluster =
        LocalCluster::new(binary, dir.path(), Shape::replicated(options.shards, options.replicas))?;
    cluster.start_all().await.context("cannot start a cluster (see --server-binary)")?;
    measure(&mut cluster, options.clients.into(), options.kills).await
}

/// Measures a cluster that is ready. Fails if the writes that it holds afterwards are not those it should.
pub async fn measure(cluster: &mut LocalCluster, clients: usize, kills: u16) -> Result<Report> {
    let shards = cluster.layout.shape.shards;
    ensure!(cluster.layout.shape.coordinators > 1, "writers need a second coordinator to turn to");
    let writers = Writers::start(cluster.coordinator_urls(), clients).await?;
    let writes = WRITES_PER_SHARD * usize::from(shards);
    let mut kill_leader = async |group| {
        writers.advance(writes).await?;
        let leader = cluster.leader(group).await?;
        let withdrawn = writers.withdraw(&cluster.layout.nodes[leader].url()).await;
        writers.take_tally();
        cluster.kill(leader);
        writers.advance(writes).await?;
        let gap = writers.take_tally().longest_gap;
        cluster.start_all().await?;
        drop(withdrawn);
        anyhow::Ok(gap)
    };
    let (mut shard_gaps, mut control_gaps) = (Vec::new(), Vec::new());
    for round in 0..kills {
        shard_gaps.push(kill_leader(Group::Shard(round % shards)).await?);
        control_gaps.push(kill_leader(Group::Control).await?);
    }

    writers.advance(writes).await?;
    writers.take_tally();
    for node in cluster.nodes() {
        let withdrawn = writers.withdraw(&cluster.layout.nodes[node].url()).await;
        cluster.stop(node).await?;
        cluster.start_all().await?;
        drop(withdrawn);
        writers.advance(writes).await?;
    }
    let rolling_restart = writers.take_tally().requests;
    Ok(Report {
        nodes: cluster.nodes().len(),
        clients,
        shard_leader: Kills::new(&shard_gaps),
        control_leader: Kills::new(&control_gaps),
        rolling_restart,
        acknowledged_writes: writers.finish().await?,
    })
}
