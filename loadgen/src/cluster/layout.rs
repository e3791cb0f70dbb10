//! The nodes of a cluster on one machine, and the command that runs each. No I/O.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub coordinators: u16,
    pub shards: u16,
    /// Of each shard.
    pub replicas: u16,
}

impl Shape {
    /// With as many coordinators as a shard has replicas, so that every group bears the same losses.
    pub fn replicated(shards: u16, replicas: u16) -> Self {
        Self { coordinators: replicas, shards, replicas }
    }

    pub fn groups(self) -> impl Iterator<Item = Group> {
        [Group::Control].into_iter().chain((0..self.shards).map(Group::Shard))
    }

    pub fn nodes(self) -> usize {
        usize::from(self.coordinators) + usize::from(self.shards) * usize::from(self.replicas)
    }
}

impl Default for Shape {
    fn default() -> Self {
        Self::replicated(2, 3)
    }
}

/// The nodes that replicate one log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Control,
    Shard(u16),
}

impl fmt::Display for Group {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Control => write!(out, "coordinator"),
            Self::Shard(id) => write!(out, "shard {id}"),
        }
    }
}

/// How one node is started. A change holds from its next start.
#[derive(Clone, Debug)]
pub struct Node {
    /// Such as `coordinator-0` or `shard-1-2`.
    pub name: String,
    pub group: Group,
    pub data: PathBuf,
    pub http: SocketAddr,
    pub rpc: SocketAddr,
    pub advertise: Option<String>,
    pub flags: Vec<String>,
    pub env: Vec<(String, String)>,
}

impl Node {
    pub fn url(&self) -> String {
        format!("http://{}", self.http)
    }

    /// Where the others reach it.
    pub fn address(&self) -> String {
        self.advertise.clone().unwrap_or_else(|| self.rpc.to_string())
    }
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub binary: PathBuf,
    pub shape: Shape,
    /// The coordinators, and then each shard's replicas. A node is known by its place here.
    pub nodes: Vec<Node>,
}

impl Layout {
    /// Takes an HTTP and an RPC address for each node, and gives it a directory under `dir`.
    pub fn new(binary: PathBuf, dir: &Path, shape: Shape, addresses: Vec<(SocketAddr, SocketAddr)>) -> Self {
        assert_eq!(addresses.len(), shape.nodes());
        let seats = shape.groups().flat_map(|group| {
            let (prefix, count) = match group {
                Group::Control => ("coordinator".to_owned(), shape.coordinators),
                Group::Shard(id) => (format!("shard-{id}"), shape.replicas),
            };
            (0..count).map(move |no| (group, format!("{prefix}-{no}")))
        });
        let nodes = seats.zip(addresses).map(|((group, name), (http, rpc))| {
            let (advertise, flags, env) = Default::default();
            Node { data: dir.join(&name), name, group, http, rpc, advertise, flags, env }
        });
        Self { binary, shape, nodes: nodes.collect() }
    }

    pub fn members(&self, group: Group) -> Vec<usize> {
        (0..self.nodes.len()).filter(|node| self.nodes[*node].group == group).collect()
    }

    pub fn add_coordinator_flags(&mut self, flags: &[impl ToString]) {
        self.add_flags(|group| group == Group::Control, flags);
    }

    pub fn add_shard_flags(&mut self, flags: &[impl ToString]) {
        self.add_flags(|group| group != Group::Control, flags);
    }

    fn add_flags(&mut self, is_meant: impl Fn(Group) -> bool, flags: &[impl ToString]) {
        for node in self.nodes.iter_mut().filter(|node| is_meant(node.group)) {
            node.flags.extend(flags.iter().map(ToString::to_string));
        }
    }

    /// The command that runs `node` in this cluster, which need not list it.
    pub fn command(&self, node: &Node) -> Command {
        let coordinators = self.members(Group::Control).into_iter().map(|it| self.nodes[it].address());
        let coordinators = coordinators.collect::<Vec<_>>().join(",");
        let mut command = Command::new(&self.binary);
        match node.group {
            Group::Control => command
                .args(["coordinator", "--peers", &coordinators])
                .args(["--shards", &self.shape.shards.to_string()])
                .args(["--replicas", &self.shape.replicas.to_string()]),
            Group::Shard(id) => command.args(["shard", "--shard", &id.to_string(), "--join", &coordinators]),
        };
        command.arg("--data").arg(&node.data);
        command.args(["--http", &node.http.to_string(), "--rpc", &node.rpc.to_string()]);
        command.args(node.advertise.iter().flat_map(|address| ["--advertise", address]));
        // The other variables are inherited, but one address cannot be that of every node.
        command.env_remove("YOREDB_ADVERTISE").env_remove("YOREDB_BOLT").env_remove("YOREDB_BOLT_ADVERTISE");
        command.args(&node.flags).envs(node.env.iter().cloned());
        command
    }
}
