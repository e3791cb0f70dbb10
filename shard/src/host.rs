//! The shard replicas of one process, which share its data directory and its history store.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::{join_all, try_join_all};
use yoredb_common::{Result, ShardId, Timestamp};
use yoredb_consensus::DataDir;
use yoredb_history::History;
use yoredb_proto::{ControlService, HistoryStatus, HostService, ShardService, Shards};

use crate::shard::Shard;

/// How often the history store is asked whether it is worth repacking.
const REPACK_INTERVAL: Duration = Duration::from_secs(60);

/// Opens, looks after and stops the replicas that one process holds.
pub struct Host {
    dir: DataDir,
    history: Arc<History>,
    replicas: Vec<Arc<Shard>>,
}

impl Host {
    /// Opens `shards`, each as the only voter of its group, and replays their logs.
    pub async fn open_alone(
        dir: &DataDir,
        shards: &[ShardId],
        history: History,
        control: Arc<dyn ControlService>,
    ) -> Result<Self> {
        let history = Arc::new(history);
        let opening = shards.iter().map(|id| Shard::open_alone(dir, *id, history.clone(), control.clone()));
        let replicas = try_join_all(opening).await?.into_iter().map(Arc::new).collect();
        Ok(Self { dir: dir.clone(), history, replicas })
    }

    /// The replicas, to be reached by direct calls.
    pub fn replicas(&self) -> impl Iterator<Item = Arc<dyn ShardService>> {
        self.replicas.iter().map(|replica| replica.clone() as _)
    }

    /// Ends the transactions that a crash left prepared.
    pub async fn recover(&self, peers: &Shards) -> Result<()> {
        try_join_all(self.replicas.iter().map(|replica| replica.recover(peers))).await.map(drop)
    }

    /// Collects garbage, repacks history and looks after transactions, until the future is dropped.
    pub async fn maintain(&self, peers: &Shards) {
        let repack = async {
            loop {
                tokio::time::sleep(REPACK_INTERVAL).await;
                if let Err(error) = self.repack(false).await {
                    tracing::warn!(%error, "repacking history failed");
                }
            }
        };
        tokio::join!(repack, join_all(self.replicas.iter().map(|replica| replica.maintain(peers))));
    }

    async fn repack(&self, is_forced: bool) -> Result<()> {
        let Some(first) = self.replicas.first() else { return Ok(()) };
        let slots = first.machine.view().layout()?.slots.clone();
        let shards: Vec<ShardId> = self.replicas.iter().map(|replica| replica.id).collect();
        if is_forced {
            return self.history.compact(&shards, &slots, Timestamp::MIN).await;
        }
        self.history.maintain_if_due(&shards, &slots, Timestamp::MIN).await.map(drop)
    }

    pub async fn shutdown(&self) {
        join_all(self.replicas.iter().map(|replica| replica.group.shutdown())).await;
    }
}

#[async_trait]
impl HostService for Host {
    async fn compact(&self) -> Result<()> {
        // A new segment comes first. An entry logged just after a checkpoint would keep the old one alive.
        self.dir.reclaim().await?;
        for replica in &self.replicas {
            replica.group.checkpoint().await?;
        }
        self.dir.reclaim().await?;
        self.repack(true).await
    }

    async fn history(&self) -> Result<HistoryStatus> {
        Ok(HistoryStatus { backend: self.history.backend().to_owned(), bytes: self.history.size_bytes() })
    }
}
