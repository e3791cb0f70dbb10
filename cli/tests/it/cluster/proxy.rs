//! A TCP proxy in front of every node's RPC port, which can hold up what one node sends to another.
//!
//! Nodes advertise the proxy, which learns who is calling from the owner of the socket in `/proc`. A cut is
//! silent, as when packets are dropped: nothing is refused, and what was held up arrives when it heals.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use yoredb_loadgen::cluster::LocalCluster;

/// A caller, and the node that it calls.
pub type Way = (usize, usize);

pub struct Proxy {
    shared: Arc<Shared>,
    _listeners: JoinSet<()>,
}

#[derive(Default)]
struct Shared {
    cuts: watch::Sender<BTreeSet<Way>>,
    /// By node.
    pids: Mutex<Vec<u32>>,
}

impl Proxy {
    /// Starts all the nodes of a new cluster behind a proxy.
    pub async fn start(cluster: &mut LocalCluster) -> Self {
        let (shared, mut listeners) = (Arc::<Shared>::default(), JoinSet::new());
        for (place, node) in cluster.layout.nodes.iter_mut().enumerate() {
            let address = cluster.host.address();
            node.advertise = Some(address.to_string());
            listeners.spawn(shared.clone().listen(
                TcpListener::bind(address).await.unwrap(),
                place,
                node.rpc,
            ));
        }
        let proxy = Self { shared, _listeners: listeners };
        proxy.start_all(cluster).await;
        proxy
    }

    /// Starts the nodes that are down. The proxy turns away processes that it has not started.
    pub async fn start_all(&self, cluster: &mut LocalCluster) {
        cluster.nodes().for_each(|node| cluster.start(node).unwrap());
        *self.shared.pids.lock().unwrap() = cluster.processes().map(|process| process.pid()).collect();
        cluster.wait_until_ready().await.unwrap();
    }

    /// Stalls the connections that were or will be opened along these ways, and lets all others flow.
    pub fn cut(&self, ways: impl IntoIterator<Item = Way>) {
        self.shared.cuts.send_replace(ways.into_iter().collect());
    }

    pub fn heal(&self) {
        self.cut([]);
    }
}

impl Shared {
    async fn listen(self: Arc<Self>, listener: TcpListener, callee: usize, target: SocketAddr) {
        let mut connections = JoinSet::new();
        loop {
            if let Ok((inbound, _)) = listener.accept().await {
                connections.spawn(self.clone().carry(inbound, callee, target));
            }
            while connections.try_join_next().is_some() {}
        }
    }

    async fn carry(
        self: Arc<Self>,
        mut inbound: TcpStream,
        callee: usize,
        target: SocketAddr,
    ) -> io::Result<()> {
        let mut outbound = TcpStream::connect(target).await?;
        inbound.set_nodelay(true).and(outbound.set_nodelay(true))?;
        let (from, to, pids) =
            (inbound.peer_addr()?, inbound.local_addr()?, self.pids.lock().unwrap().clone());
        let caller = tokio::task::spawn_blocking(move || owner(from, to, &pids)).await?;
        let way = (caller.ok_or(io::ErrorKind::NotFound)?, callee);
        let ((requests, to_caller), (replies, to_callee)) = (inbound.split(), outbound.split());
        tokio::try_join!(self.pump(way, requests, to_callee), self.pump(way, replies, to_caller)).map(drop)
    }

    async fn pump(&self, way: Way, mut from: ReadHalf<'_>, mut to: WriteHalf<'_>) -> io::Result<()> {
        let (mut cuts, mut buffer) = (self.cuts.subscribe(), vec![0; 64 << 10]);
        loop {
            let read = from.read(&mut buffer).await;
            cuts.wait_for(|cuts| !cuts.contains(&way)).await.map(drop).map_err(io::Error::other)?;
            match read? {
                0 => return to.shutdown().await,
                length => to.write_all(&buffer[..length]).await?,
            }
        }
    }
}

/// The place among `pids` of the process that has connected `from` one address `to` another.
fn owner(from: SocketAddr, to: SocketAddr, pids: &[u32]) -> Option<usize> {
    let listed = |address| match address {
        SocketAddr::V4(it) => format!("{:08X}:{:04X}", u32::from_ne_bytes(it.ip().octets()), it.port()),
        SocketAddr::V6(_) => unreachable!("a local cluster uses IPv4"),
    };
    let (table, ends) =
        (fs::read_to_string("/proc/net/tcp").ok()?, format!("{} {}", listed(from), listed(to)));
    let inode = table.lines().find(|line| line.contains(&ends))?.split_whitespace().nth(9)?;
    let socket = format!("socket:[{inode}]");
    pids.iter().position(|pid| {
        let mut files = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
        files.any(|file| fs::read_link(file.path()).is_ok_and(|target| target.as_os_str() == &*socket))
    })
}
