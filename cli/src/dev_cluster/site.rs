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

/// An HTTP and an RPC address for each node. Only the HTTP ones can be other than loopback.
pub(super) fn addresses(http: &str, nodes: usize) -> Result<Vec<(SocketAddr, SocketAddr)>> {
    let first = http.to_socket_addrs().ok().and_then(|mut found| found.next());
    let first = first.with_context(|| format!("--http {http} is not an address, such as 127.0.0.1:7474"))?;
    let loopback = if first.ip().is_loopback() { first.ip() } else { Ipv4Addr::LOCALHOST.into() };
    let listen = |ip, offset: usize| {
        let port = if first.port() == 0 { 0 } else { usize::from(first.port()) + offset };
        let port = u16::try_from(port)
            .map_err(|_| anyhow!("there is no port {port}. Choose a lower one with --http."))?;
        let address = SocketAddr::new(ip, port);
        TcpListener::bind(address).map_err(|error| {
            anyhow!("cannot listen on {address}: {error}. Choose another address with --http, or port 0 for free ones.")
        })
    };
    // All are held at once, so that no free port is given twice.
    let pair = |node| Ok((listen(first.ip(), node)?, listen(loopback, RPC_OFFSET.max(nodes) + node)?));
    let listeners = (0..nodes).map(pair).collect::<Result<Vec<_>>>()?;
    listeners.iter().map(|(http, rpc)| Ok((http.local_addr()?, rpc.local_addr()?))).collect()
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
