//! A cluster on a temporary directory, and what must hold of it once it is left in peace.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use tempfile::TempDir;
use tokio::sync::{Semaphore, SemaphorePermit};
use yoredb_loadgen::cluster::{Group, LocalCluster, Shape};

use crate::concurrency::agreement::{assert_edges_agree, assert_edges_stored};
use crate::concurrency::statements::{metric, read_time, run};
use crate::concurrency::wait_until;
use crate::database::{BINARY, command};
use crate::past::assert_sound;

/// The flags for a cluster that migrates several times during any fault.
pub const BRISK_GC: &[&str] = &["--gc-interval", "300ms"];
const SHOWN_LOG_LINES: usize = 40;
/// Asking nine processes without pause would slow down what is waited for.
const POLL_INTERVAL: Duration = Duration::from_millis(30);

/// More clusters at once would starve each other's heartbeats on a small machine.
static ROOM: Semaphore = Semaphore::const_new(2);

pub async fn wait_for_room() -> SemaphorePermit<'static> {
    ROOM.acquire().await.unwrap()
}

/// Like [`wait_until`], for a condition that takes requests to find out.
pub async fn poll_until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let holds_or_pause = async || {
        let has_held = holds().await;
        if !has_held {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        has_held
    };
    wait_until(what, holds_or_pause).await;
}

/// Three coordinators, and two shards of three replicas. A failing test prints their logs.
pub struct Testbed {
    cluster: LocalCluster,
    pub dir: TempDir,
    _room: SemaphorePermit<'static>,
}

impl Testbed {
    pub async fn start(coordinator_flags: &[&str]) -> Self {
        let mut bed = Self::prepare(coordinator_flags).await;
        bed.start_all().await.unwrap();
        bed
    }

    /// Starts no node yet.
    pub async fn prepare(coordinator_flags: &[&str]) -> Self {
        Self::shaped(Shape::default(), coordinator_flags).await
    }

    pub async fn shaped(shape: Shape, coordinator_flags: &[&str]) -> Self {
        let (room, dir) = (wait_for_room().await, tempfile::tempdir().unwrap());
        let mut cluster = LocalCluster::new(BINARY, dir.path(), shape).unwrap();
        cluster.layout.add_coordinator_flags(coordinator_flags);
        Self { cluster, dir, _room: room }
    }

    pub fn groups(&self) -> Vec<Group> {
        self.layout.shape.groups().collect()
    }

    /// Runs a client command against the first coordinator, without holding up the test's other tasks.
    pub fn command(&self, args: &[&str]) -> tokio::task::JoinHandle<Result<String, String>> {
        command(&self.layout.nodes[0].url(), args)
    }

    /// Starts the replicas of a new shard.
    pub async fn add_shard(&mut self, shard: u16) {
        for _ in 0..self.layout.shape.replicas {
            self.add(Group::Shard(shard));
        }
        self.start_all().await.unwrap();
    }

    /// Waits until a node that has been removed has stopped by itself, and forgets it.
    pub async fn see_off(&mut self, node: usize) {
        let process = self.process(node).unwrap();
        process.wait_for_exit().await.unwrap();
        assert!(process.stderr().contains("has been removed from the cluster"), "{}", process.stderr());
        self.remove(node);
    }

    /// The rest of a node's group.
    pub fn fellows(&self, node: usize) -> Vec<usize> {
        self.layout.members(self.layout.nodes[node].group).into_iter().filter(|it| *it != node).collect()
    }

    /// The sum of a metric over the nodes that are running.
    pub async fn total(&self, name: &str) -> u64 {
        let mut total = 0;
        for process in self.processes() {
            total += metric(&mut process.client(), name).await;
        }
        total
    }

    /// Every node runs and is ready, no lock remains, replicas agree, and each edge has both its halves.
    pub async fn audit(&mut self) {
        assert_eq!(self.processes().count(), self.nodes().len(), "a node was left down");
        self.wait_until_ready().await.unwrap();
        poll_until("no lock remains", async || self.total("yoredb_lock_holders").await == 0).await;
        for shard in self.client(0).cluster().await.unwrap().shards.iter().map(|shard| shard.id as u16) {
            let agree = async || {
                let mut counts = Vec::new();
                for node in self.layout.members(Group::Shard(shard)) {
                    counts.push(self.counts(node).await);
                }
                counts.iter().all(|it| *it == counts[0])
            };
            poll_until(&format!("the replicas of shard {shard} agree"), agree).await;
        }
        let client = &mut self.client(0);
        let now = read_time(&run(client, "RETURN 1").await);
        let edges = assert_edges_agree(client, now).await;
        assert_edges_stored(client, edges).await;
        assert_sound(client).await;
    }

    async fn counts(&self, replica: usize) -> Vec<f64> {
        let (mut client, mut counts) = (self.client(replica), Vec::new());
        for name in ["yoredb_vertices", "yoredb_edges", "yoredb_unmigrated_versions", "yoredb_lock_holders"] {
            counts.push(client.metric(name).await.unwrap().expect("a replica lists its counts"));
        }
        counts
    }
}

impl Deref for Testbed {
    type Target = LocalCluster;

    fn deref(&self) -> &LocalCluster {
        &self.cluster
    }
}

impl DerefMut for Testbed {
    fn deref_mut(&mut self) -> &mut LocalCluster {
        &mut self.cluster
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        for node in self.nodes().filter(|_| std::thread::panicking()) {
            let log = self.log(node);
            let lines: Vec<&str> = log.lines().collect();
            let last = lines[lines.len().saturating_sub(SHOWN_LOG_LINES)..].join("\n");
            eprintln!("the log of {}:\n{last}", self.layout.nodes[node].name);
        }
    }
}
