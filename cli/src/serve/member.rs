//! `yoredb coordinator` and `yoredb shard`: one process of a cluster.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use tokio::net::TcpListener;
use yoredb::node::{Charge, Node, Role, Surroundings};
use yoredb_common::ShardId;
use yoredb_consensus::DirOptions;
use yoredb_coordinator::{Gate, Shape, SystemClock};
use yoredb_proto::{Tcp, Trust};

use super::coordinating::{CoordinatorFlags, Opened};
use super::limits::affordable;
use super::options::{ShardFlags, replica_count, shard_count};
use super::process::{self, ProcessFlags, plain};
use super::security::NodeFlags;

const READINESS_INTERVAL: Duration = Duration::from_millis(20);
/// A shard's HTTP port is only for probes and scrapes.
const SHARD_CONNECTIONS: usize = 256;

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
    process: ProcessFlags,
}

#[derive(clap::Args)]
pub(crate) struct CoordinatorOptions {
    #[command(flatten)]
    member: MemberFlags,

    /// All the coordinators, this one too
    #[arg(long, env = "YOREDB_PEERS", value_name = "RPC,RPC,RPC", value_delimiter = ',', required = true, value_parser = reachable)]
    peers: Vec<String>,

    /// How many shards the cluster is founded with
    #[arg(long, env = "YOREDB_SHARDS", value_name = "N", value_parser = shard_count())]
    shards: u16,

    /// How many replicas each shard has
    #[arg(long, env = "YOREDB_REPLICAS", value_name = "N", value_parser = replica_count(), default_value = "3")]
    replicas: u16,

    #[command(flatten)]
    coordinator: CoordinatorFlags,
    #[command(flatten)]
    nodes: NodeFlags,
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
    #[command(flatten)]
    nodes: NodeFlags,
}

pub(crate) fn run_coordinator(options: CoordinatorOptions) -> anyhow::Result<()> {
    let CoordinatorOptions { member, peers, shards, replicas, coordinator, nodes } = options;
    process::run(member.process.log, async move {
        let (stop, rpc) = (process::stop_signal()?, Rpc::listen(&member, &nodes).await?);
        let (opened, admission) =
            coordinator.open(&member.http, Some(&rpc.address), &member.data, &member.process).await?;
        let (flags, limits) =
            (coordinator.settings.settings(), coordinator.limits.within(member.process.memory.bytes()));
        let role = Role::Coordinator(Charge { shape: Shape { shards, replicas }, flags, limits, admission });
        serve((member.data, peers, role), rpc, opened, ShardFlags::default(), stop).await
    })
}

pub(crate) fn run_shard(
    ShardOptions { member, join, shard, storage, nodes }: ShardOptions,
) -> anyhow::Result<()> {
    process::run(member.process.log, async move {
        let (stop, rpc) = (process::stop_signal()?, Rpc::listen(&member, &nodes).await?);
        let (http, memory) = (process::listen(&member.http, "--http").await?, &member.process.memory);
        let gate = Gate { max_connections: affordable(SHARD_CONNECTIONS), ..Gate::default() };
        let ((doors, url), storage) =
            (process::open_doors(http, gate, memory)?, storage.within(memory.bytes()));
        let opened = Opened { doors, url, bolt: String::new() };
        serve((member.data, join, Role::Shard(ShardId(shard))), rpc, opened, storage, stop).await
    })
}

/// The port for other nodes.
struct Rpc {
    listener: TcpListener,
    /// Where they reach it.
    address: String,
    trust: Trust,
}

impl Rpc {
    async fn listen(member: &MemberFlags, nodes: &NodeFlags) -> anyhow::Result<Self> {
        let listener = process::listen(&member.rpc, "--rpc").await?;
        let address = match &member.advertise {
            Some(address) => address.clone(),
            None => own_address(&member.rpc, listener.local_addr()?)?,
        };
        Ok(Self {
            trust: nodes.trust(process::is_loopback(&listener), member.process.insecure)?,
            listener,
            address,
        })
    }
}

async fn serve(
    (data, coordinators, role): (PathBuf, Vec<String>, Role),
    Rpc { listener, address, trust }: Rpc,
    Opened { doors, url, bolt }: Opened,
    storage: ShardFlags,
    stop: impl Future<Output = ()> + Send + 'static,
) -> anyhow::Result<()> {
    tracing::info!("listening for HTTP at {url}, and for other nodes as {address}");
    let (front, rpc) =
        (doors.front.clone(), tokio::spawn(doors.endpoint.clone().serve(listener, trust.clone())));
    tokio::spawn(async move {
        while front.check_ready().is_err() {
            tokio::time::sleep(READINESS_INTERVAL).await;
        }
        process::announce_ready(&url, &bolt);
    });

    let surroundings = Surroundings {
        files: DirOptions::default(),
        network: Arc::new(Tcp::new(trust)),
        wall: Arc::new(SystemClock),
        tikv: storage.tikv(),
        open_history: Box::new(move |dir| storage.open_history(dir)),
    };
    let node = Node { data, address, coordinators, role, surroundings };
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
