//! Runs a cluster as child processes on loopback, and does to them what a bad day would.
//!
//! A node keeps its addresses and its directory from one start to the next. No child outlives its
//! [`LocalCluster`].

mod host;
mod layout;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::Signal;
use tokio::time::{sleep, timeout};

pub use self::host::Host;
pub use self::layout::{Group, Layout, Node, Shape};
use crate::client::Client;
use crate::server::{PATIENCE, Server};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// A node that takes longer to answer is asked again.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct LocalCluster {
    pub layout: Layout,
    /// By node. Declared before the host, whose addresses they use.
    lives: Vec<Life>,
    pub host: Host,
}

#[derive(Debug, Default)]
struct Life {
    process: Option<Server>,
    is_frozen: bool,
    /// What the node's earlier processes logged.
    earlier_log: String,
}

impl LocalCluster {
    /// Starts nothing yet, so that the layout can be changed first.
    pub fn new(binary: impl Into<PathBuf>, dir: &Path, shape: Shape) -> Result<Self> {
        let mut host = Host::claim()?;
        let addresses = (0..shape.nodes()).map(|_| (host.address(), host.address())).collect();
        let lives = (0..shape.nodes()).map(|_| Life::default()).collect();
        Ok(Self { layout: Layout::new(binary.into(), dir, shape, addresses), lives, host })
    }

    /// Lays out one more node for `group`, which may be a new shard. Does not start it.
    pub fn add(&mut self, group: Group) -> usize {
        let (http, rpc) = (self.host.address(), self.host.address());
        let (no, first) = (self.lives.len(), &self.layout.nodes[0]);
        let name = format!("{group}-added-{no}").replace(' ', "-");
        let is_like = |node: &&Node| (node.group == Group::Control) == (group == Group::Control);
        let like = self.layout.nodes.iter().find(is_like).unwrap_or(first).clone();
        self.layout.nodes.push(Node {
            data: first.data.with_file_name(&name),
            name,
            group,
            http,
            rpc,
            advertise: None,
            ..like
        });
        self.lives.push(Life::default());
        no
    }

    /// Kills a node, and takes it out of the layout. Those after it move up.
    pub fn remove(&mut self, node: usize) -> Node {
        self.lives.remove(node);
        self.layout.nodes.remove(node)
    }

    pub fn nodes(&self) -> std::ops::Range<usize> {
        0..self.lives.len()
    }

    pub fn coordinator_urls(&self) -> Vec<String> {
        self.layout.members(Group::Control).into_iter().map(|node| self.layout.nodes[node].url()).collect()
    }

    /// A new client, which stays good when the node restarts.
    pub fn client(&self, node: usize) -> Client {
        Client::new(&self.layout.nodes[node].url()).expect("a socket address makes a URL")
    }

    pub fn processes(&self) -> impl Iterator<Item = &Server> {
        self.lives.iter().filter_map(|life| life.process.as_ref())
    }

    pub fn process(&mut self, node: usize) -> Result<&mut Server> {
        let name = &self.layout.nodes[node].name;
        self.lives[node].process.as_mut().with_context(|| format!("{name} is not running"))
    }

    /// What the node has logged in all its lives.
    pub fn log(&self, node: usize) -> String {
        let Life { process, earlier_log, .. } = &self.lives[node];
        earlier_log.clone() + &process.as_ref().map(Server::stderr).unwrap_or_default()
    }

    /// Starts a node unless it is running, without waiting for it.
    pub fn start(&mut self, node: usize) -> Result<()> {
        if self.lives[node].process.is_none() {
            let settings = &self.layout.nodes[node];
            self.lives[node].process =
                Some(Server::spawn(&mut self.layout.command(settings), &settings.url())?);
        }
        Ok(())
    }

    /// Starts the nodes that are not running, and waits until all are ready.
    pub async fn start_all(&mut self) -> Result<()> {
        self.nodes().try_for_each(|node| self.start(node))?;
        self.wait_until_ready().await
    }

    /// `kill -9`. The process is gone when this returns.
    pub fn kill(&mut self, node: usize) {
        self.lives[node] = Life { earlier_log: self.log(node), ..Life::default() };
    }

    /// Kills every node, leaving none the time to notice that another has gone.
    pub fn kill_all(&mut self) -> Result<()> {
        let mut processes = self.lives.iter_mut().filter_map(|life| life.process.as_mut());
        processes.try_for_each(|process| process.signal(Signal::KILL))?;
        self.nodes().for_each(|node| self.kill(node));
        Ok(())
    }

    /// Kills a node and removes its data.
    pub fn wipe(&mut self, node: usize) -> Result<()> {
        self.kill(node);
        Ok(std::fs::remove_dir_all(&self.layout.nodes[node].data)?)
    }

    /// Sends SIGTERM, and waits until the node has ended well.
    pub async fn stop(&mut self, node: usize) -> Result<()> {
        let status = self.process(node)?.stop().await?;
        self.kill(node);
        ensure!(
            status.success(),
            "{} ended badly ({status}):\n{}",
            self.layout.nodes[node].name,
            self.log(node)
        );
        Ok(())
    }

    /// SIGSTOP.
    pub fn freeze(&mut self, node: usize) -> Result<()> {
        self.lives[node].is_frozen = true;
        self.process(node)?.signal(Signal::STOP)
    }

    /// SIGCONT.
    pub fn thaw(&mut self, node: usize) -> Result<()> {
        self.lives[node].is_frozen = false;
        self.process(node)?.signal(Signal::CONT)
    }

    /// Waits until every node that is running, and not frozen, is ready.
    pub async fn wait_until_ready(&mut self) -> Result<()> {
        let started = Instant::now();
        for node in self.awake(self.nodes()) {
            let mut client = self.client(node);
            loop {
                let why = match timeout(ANSWER_TIMEOUT, client.get_text("/health/ready")).await {
                    Ok(Ok(_)) => break,
                    Ok(Err(error)) => error.to_string(),
                    Err(_) => "it does not answer".to_owned(),
                };
                self.pause(started, &format!("{} is not ready: {why}", self.layout.nodes[node].name)).await?;
            }
        }
        Ok(())
    }

    /// Waits until exactly one node that is running, and not frozen, says that it leads `group`.
    pub async fn leader(&mut self, group: Group) -> Result<usize> {
        let started = Instant::now();
        loop {
            let mut leaders = Vec::new();
            for node in self.awake(self.layout.members(group)) {
                let leads = timeout(ANSWER_TIMEOUT, self.client(node).metric("yoredb_raft_leader")).await;
                leaders.extend(matches!(leads, Ok(Ok(Some(1.0)))).then_some(node));
            }
            if let [leader] = leaders[..] {
                return Ok(leader);
            }
            self.pause(started, &format!("the {group} group has {} leaders", leaders.len())).await?;
        }
    }

    fn awake(&self, nodes: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let is_awake = |node: &usize| self.lives[*node].process.is_some() && !self.lives[*node].is_frozen;
        nodes.into_iter().filter(is_awake).collect()
    }

    /// Waits before the next poll, unless a node has ended by itself or the wait has lasted too long.
    async fn pause(&mut self, started: Instant, complaint: &str) -> Result<()> {
        for (life, Node { name, .. }) in self.lives.iter_mut().zip(&self.layout.nodes) {
            if let Some(process) = &mut life.process
                && process.exit_status()?.is_some()
            {
                let status = process.wait_for_exit().await?;
                bail!("{name} has ended ({status}):\n{}", process.stderr());
            }
        }
        ensure!(started.elapsed() < PATIENCE, "after {PATIENCE:?}, {complaint}");
        sleep(POLL_INTERVAL).await;
        Ok(())
    }
}
