//! A process that runs one replica of one shard, among others.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_trait::async_trait;
use metrics::gauge;
use tonic::service::Routes;
use yoredb_common::{ErrorCode, GroupId, Result, ShardId, Timestamp};
use yoredb_consensus::DataDir;
use yoredb_proto::{
    ControlService, HistoryStatus, HostService, NodeService, Shards, Standing, Topology, node_server,
    shard_server,
};

use crate::shard::Shard;
use crate::{Host, Tiers};

const ROSTER_INTERVAL: Duration = Duration::from_millis(50);
/// History that has moved away is deleted once no move has begun for this long.
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// How long a compaction waits for a replica that is behind.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(60);

pub struct ShardNode {
    host: Host,
    shard: Arc<Shard>,
    topology: Arc<Topology>,
}

impl ShardNode {
    /// Opens the replica and replays its log, without waiting for any other node.
    pub async fn open(
        dir: &DataDir,
        id: ShardId,
        tiers: Arc<Tiers>,
        control: Arc<dyn ControlService>,
        topology: Arc<Topology>,
    ) -> Result<Arc<Self>> {
        let shard =
            Arc::new(Shard::open(dir, id, tiers.clone(), control.clone(), Some(topology.clone())).await?);
        let host = Host { dir: dir.clone(), tiers, control, replicas: vec![shard.clone()] };
        Ok(Arc::new(Self { host, shard, topology }))
    }

    /// All that it answers over gRPC.
    pub fn routes(self: &Arc<Self>) -> Routes {
        let routes = self.shard.group.routes();
        routes.add_service(shard_server(self.shard.clone())).add_service(node_server(self.clone()))
    }

    /// Does the replica's background work, until the future is dropped.
    pub async fn maintain(&self) {
        while self.topology.roster().groups().is_empty() {
            tokio::time::sleep(ROSTER_INTERVAL).await;
        }
        let peers = Shards::across(self.topology.clone());
        tokio::join!(
            self.host.maintain(&peers),
            self.shard.group.follow_roster(&self.topology),
            self.shard.share_the_past(),
            self.keep_sweeping(),
        );
    }

    async fn keep_sweeping(&self) {
        loop {
            let last_move = self.shard.machine.view().last_move;
            tokio::time::sleep(SWEEP_INTERVAL).await;
            if self.shard.machine.view().last_move == last_move {
                self.shard.report("deleting the history of moved slots", self.shard.sweep().await);
            }
        }
    }

    /// Hands the lead to another replica, if this one has it.
    pub async fn resign(&self) {
        self.shard.group.resign().await;
    }

    pub async fn shutdown(&self) {
        self.host.shutdown().await;
    }

    /// Sets the gauges that describe this replica, at this time of day.
    pub fn measure(&self, now: Timestamp) {
        let Shard { id, machine, group, .. } = &*self.shard;
        let lag = machine.is_closing.load(Ordering::Relaxed).then(|| now.since(machine.view().closed));
        gauge!("yoredb_closed_time_lag_seconds", "shard" => id.to_string()).set(lag.unwrap_or_default());
        group.measure_lag();
        self.standing().measure(GroupId::Shard(self.shard.id));
        gauge!("yoredb_history_bytes").set(self.host.history_status().bytes() as f64);
    }
}

#[async_trait]
impl NodeService for ShardNode {
    fn standing(&self) -> Standing {
        let raft = self.shard.group.standing();
        let is_ready = raft.is_ready && self.shard.machine.view().layout.is_some();
        Standing { is_ready, shard: Some(self.shard.own_status()), ..raft }
    }

    async fn compact_after(&self, applied_entries: u64, horizon: Timestamp) -> Result<()> {
        let began = tokio::time::Instant::now();
        self.shard.group.wait_for_entries(applied_entries, CATCH_UP_TIMEOUT).await?;
        // Strays may hold what has been erased since.
        while !self.shard.sweep().await? {
            if began.elapsed() > CATCH_UP_TIMEOUT {
                return Err(
                    ErrorCode::Unavailable.because("a replica is busy with a snapshot or a move; try again")
                );
            }
            tokio::time::sleep(ROSTER_INTERVAL).await;
        }
        self.host.compact(horizon).await
    }

    fn history_status(&self) -> Option<HistoryStatus> {
        Some(self.host.history_status())
    }
}
