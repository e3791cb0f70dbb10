//! `yoredb coordinator` and `yoredb shard`: one process of a cluster.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use yoredb::node::{Node, Role, Surroundings};
use yoredb_common::ShardId;
use yoredb_consensus::DirOptions;
use yoredb_coordinator::{Shape, SystemClock};
use yoredb_proto::Tcp;

use super::bolt::BoltFlags;
use super::options::{CoordinatorFlags, LogFlags, ShardFlags, replica_count, shard_count};
use super::process::{self, plain};

const READINESS_INTERVAL: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
struct MemberFlags {
    /// Where this node's replica is kept
    #[arg(long, env = "YOREDB_DATA", value_name = "DIR")]
    data: PathBuf,

    /// The address for HTTP: health and metrics, and on a coordinator the API
    #[arg(long, env = "YOREDB_HTTP", value_name = "ADDR")]
    http: String,

    /// The address on which it listens for other nodes
    #[arg(long, env = "YOREDB_RPC", value_name = "ADDR")]
    rpc: String,

    /// The address at which other nodes reach it [default: that of --rpc]
    #[arg(long, env = "YOREDB_ADVERTISE", value_name = "ADDR", value_parser = reachable)]
    advertise: Option<String>,

    #[command(flatten)]
    log: LogFlags,
}

#[derive(clap::Args)]
pub(crate) struct CoordinatorOptions {
    #[command(flatten)]
    member: MemberFlags,

    /// All the coordinators, this one too
    #[arg(long, env = "YOREDB_PEERS", value_name = "RPC,RPC,RPC", value_delimiter = ',', required = true, value_parser = reachable)]
    peers: Vec<String>,

    /// How many shards the cluster has
    #[arg(long, env = "YOREDB_SHARDS", value_name = "N", value_parser = shard_count())]
    shards: u16,

    /// How many replicas each shard has
    #[arg(long, env = "YOREDB_REPLICAS", value_name = "N", value_parser = replica_count(), default_value = "3")]
    replicas: u16,

    #[command(flatten)]
    bolt: BoltFlags,
    #[command(flatten)]
    coordinator: CoordinatorFlags,
}

#[derive(clap::Args)]
pub(crate) struct ShardOptions {
    #[command(flatten)]
    member: MemberFlags,

    /// The coordinators
    #[arg(long, env = "YOREDB_JOIN", value_name = "RPC,RPC,RPC", value_delimiter = ',', required = true, value_parser = reachable)]
    join: Vec<String>,

    /// Which shard this is a replica of, counted from 0
    #[arg(long, env = "YOREDB_SHARD", value_name = "K")]
    shard: u16,

    #[command(flatten)]
    storage: ShardFlags,
}

pub(crate) fn run_coordinator(options: CoordinatorOptions) -> anyhow::Result<()> {
    let CoordinatorOptions { member, peers, shards, replicas, bolt, coordinator } = options;
    let (flags, limits) = (coordinator.settings(), coordinator.limits());
    let role = Role::Coordinator { shape: Shape { shards, replicas }, flags, limits };
    process::run(member.log.level, serve(member, peers, role, bolt, ShardFlags::default()))
}

pub(crate) fn run_shard(ShardOptions { member, join, shard, storage }: ShardOptions) -> anyhow::Result<()> {
    process::run(
        member.log.level,
        serve(member, join, Role::Shard(ShardId(shard)), BoltFlags::default(), storage),
    )
}

async fn serve(
    flags: MemberFlags,
    coordinators: Vec<String>,
    role: Role,
    bolt: BoltFlags,
    storage: ShardFlags,
) -> anyhow::Result<()> {
    let stop = process::stop_signal()?;
    let listener = process::listen(&flags.rpc, "--rpc").await?;
    let address = match flags.advertise {
        Some(address) => address,
        None => own_address(&flags.rpc, listener.local_addr()?)?,
    };
    let (mut doors, url) = process::open_doors(&flags.http).await?;
    let bolt = bolt.open_in_cluster(&mut doors, &address).await?;
    tracing::info!("listening for HTTP at {url}, and for other nodes as {address}");
    let (front, rpc) = (doors.front.clone(), tokio::spawn(doors.endpoint.clone().serve(listener)));
    tokio::spawn(async move {
        while front.check_ready().is_err() {
            tokio::time::sleep(READINESS_INTERVAL).await;
        }
        process::announce_ready(&url, &bolt);
    });

    let surroundings = Surroundings {
        files: DirOptions::default(),
        network: Arc::new(Tcp::default()),
        wall: Arc::new(SystemClock),
        tikv: storage.tikv(),
        open_history: Box::new(move |dir| storage.open_history(dir)),
    };
    let node = Node { data: flags.data, address, coordinators, role, surroundings };
    // On a worker, where waking it takes no hop between threads.
    let running = tokio::spawn(node.run(doors, stop));
    tokio::select! {
        outcome = running => outcome?.map_err(plain),
        Ok(Err(error)) = rpc => Err(plain(error)),
    }
}

/// `--rpc` as others should use it: with its name, if it has one, and the port that it was given.
fn own_address(rpc: &str, bound: SocketAddr) -> anyhow::Result<String> {
    if bound.ip().is_unspecified() {
        bail!("other nodes cannot reach this one at {rpc}. Say where they can with --advertise HOST:PORT.");
    }
    Ok(format!("{}:{}", rpc.rsplit_once(':').map_or(rpc, |(host, _)| host), bound.port()))
}

pub(super) fn reachable(text: &str) -> Result<String, String> {
    let is_host = |host: &str| match host
        .strip_prefix('[')
        .and_then(|host| host.strip_suffix(']'))
        .unwrap_or(host)
        .parse::<IpAddr>()
    {
        Ok(ip) => !ip.is_unspecified() && ip.is_ipv6() == host.starts_with('['),
        Err(_) => !host.is_empty() && host.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it)),
    };
    match text.trim().rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0) => {
            Ok(text.trim().to_owned())
        }
        _ => Err("expected an address that other nodes can connect to, such as db1:7400 or 10.0.0.5:7400"
            .to_owned()),
    }
}
