//! What a local cluster needs before any node starts: free ports, and a directory of its own shape.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use yoredb_loadgen::cluster::Shape;

/// How far the RPC ports lie above the HTTP ports, unless there are more nodes than that.
const RPC_OFFSET: usize = 100;
/// Holds the flags that the directory was made with.
const SHAPE_FILE: &str = "SHAPE";

pub(super) struct Addresses {
    /// HTTP and RPC, for each node. The RPC ones are on loopback.
    pub(super) nodes: Vec<(SocketAddr, SocketAddr)>,
    /// For each coordinator, unless Bolt is off.
    pub(super) bolt: Vec<SocketAddr>,
}

pub(super) fn addresses(http: &str, bolt: &str, shape: Shape) -> Result<Addresses> {
    let (first, nodes) = (resolve(http, "--http")?, shape.nodes());
    let loopback = if first.ip().is_loopback() { first.ip() } else { Ipv4Addr::LOCALHOST.into() };
    let rpc = SocketAddr::new(loopback, first.port());
    // All are held at once, so that no free port is given twice.
    let pair =
        |node| Ok((listen(first, node, "--http")?, listen(rpc, RPC_OFFSET.max(nodes) + node, "--http")?));
    let listeners = (0..nodes).map(pair).collect::<Result<Vec<_>>>()?;
    let coordinators = 0..if bolt == "off" { 0 } else { usize::from(shape.coordinators) };
    let bolt = coordinators
        .map(|node| listen(resolve(bolt, "--bolt")?, node, "--bolt"))
        .collect::<Result<Vec<_>>>()?;
    Ok(Addresses {
        nodes: listeners
            .iter()
            .map(|(http, rpc)| Ok((http.local_addr()?, rpc.local_addr()?)))
            .collect::<Result<_>>()?,
        bolt: bolt.iter().map(TcpListener::local_addr).collect::<Result<_, _>>()?,
    })
}

fn resolve(address: &str, flag: &str) -> Result<SocketAddr> {
    let found = address.to_socket_addrs().ok().and_then(|mut found| found.next());
    found.with_context(|| format!("{flag} {address} is not an address, such as 127.0.0.1:7474"))
}

/// Listens `offset` ports above `first`, or on any if that has port 0.
fn listen(first: SocketAddr, offset: usize, flag: &str) -> Result<TcpListener> {
    let port = if first.port() == 0 { 0 } else { usize::from(first.port()) + offset };
    let port = u16::try_from(port)
        .map_err(|_| anyhow!("there is no port {port}. Choose a lower one with {flag}."))?;
    let address = SocketAddr::new(first.ip(), port);
    TcpListener::bind(address).map_err(|error| {
        anyhow!("cannot listen on {address}: {error}. Choose another address with {flag}, or port 0 for free ones.")
    })
}

/// Makes the directory, or checks that it holds a cluster of this shape.
pub(super) fn claim_directory(dir: &Path, shape: Shape) -> Result<()> {
    let (file, flags) =
        (dir.join(SHAPE_FILE), format!("--shards {} --replicas {}", shape.shards, shape.replicas));
    let (name, unusable) = (dir.display(), || format!("cannot use {}. Choose another --data", dir.display()));
    fs::create_dir_all(dir).with_context(unusable)?;
    if file.exists() {
        let made_with = fs::read_to_string(&file).with_context(unusable)?;
        if made_with.trim() != flags {
            bail!(
                "{name} holds a cluster with {}. Give the same, or choose another --data.",
                made_with.trim()
            );
        }
        return Ok(());
    }
    // A fresh volume comes with `lost+found`.
    if dir.read_dir().with_context(unusable)?.flatten().any(|entry| entry.file_name() != "lost+found") {
        bail!("{name} was not made by `yoredb dev-cluster`. Choose an empty or new directory with --data.");
    }
    fs::write(&file, flags + "\n").with_context(unusable)
}
