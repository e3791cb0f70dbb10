//! The shard replicas of one process, which share its data directory and its history stores.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::{join_all, try_join_all};
use tokio::time::Instant;
use yoredb_common::{Location, Result, ShardId, SlotMap, Timestamp};
use yoredb_consensus::DataDir;
use yoredb_history::History;
use yoredb_proto::{ControlService, HistoryStatus, HostService, ShardService, Shards};

use crate::shard::Shard;
use crate::tiers::Tiers;

/// How often history is asked whether it is worth a pass, unless the retention is short.
const PASS_INTERVAL: Duration = Duration::from_secs(60);
const SETTINGS_INTERVAL: Duration = Duration::from_secs(1);

/// Opens, looks after and stops the replicas that one process holds.
pub struct Host {
    pub(crate) dir: DataDir,
    pub(crate) tiers: Arc<Tiers>,
    pub(crate) control: Arc<dyn ControlService>,
    pub(crate) replicas: Vec<Arc<Shard>>,
}

/// The shards whose history in one tier this process looks after.
struct Charge {
    tier: Arc<History>,
    shards: Vec<ShardId>,
}

impl Host {
    /// Opens `shards`, each as the only voter of its group, and replays their logs.
    pub async fn open_alone(
        dir: &DataDir,
        shards: &[ShardId],
        tiers: Arc<Tiers>,
        control: Arc<dyn ControlService>,
    ) -> Result<Self> {
        let opening = shards.iter().map(|id| Shard::open(dir, *id, tiers.clone(), control.clone(), None));
        let replicas = try_join_all(opening).await?.into_iter().map(Arc::new).collect();
        Ok(Self { dir: dir.clone(), tiers, control, replicas })
    }

    /// The replicas, to be reached by direct calls.
    pub fn replicas(&self) -> impl Iterator<Item = Arc<dyn ShardService>> {
        self.replicas.iter().map(|replica| replica.clone() as _)
    }

    /// Ends the transactions that a crash left prepared.
    pub async fn recover(&self, peers: &Shards) -> Result<()> {
        try_join_all(self.replicas.iter().map(|replica| replica.recover(peers))).await.map(drop)
    }

    /// Collects garbage, repacks and expires history, and looks after transactions, until the future is dropped.
    pub async fn maintain(&self, peers: &Shards) {
        tokio::join!(
            self.keep_up_history(),
            join_all(self.replicas.iter().map(|replica| replica.maintain(peers)))
        );
    }

    pub async fn shutdown(&self) {
        join_all(self.replicas.iter().map(|replica| replica.group.shutdown())).await;
    }

    pub(crate) fn history_status(&self) -> HistoryStatus {
        let charges = self.charges().unwrap_or_default();
        let bytes = |is_shared| {
            charges
                .iter()
                .find(|charge| charge.tier.is_shared() == is_shared)
                .map(|charge| charge.tier.size_bytes())
        };
        HistoryStatus { embedded_bytes: bytes(false), shared_bytes: bytes(true) }
    }

    async fn keep_up_history(&self) {
        let mut last = None::<Instant>;
        loop {
            tokio::time::sleep(SETTINGS_INTERVAL).await;
            let Ok(settings) = self.control.settings().await else { continue };
            let interval =
                settings.retention().map_or(PASS_INTERVAL, |retention| retention.min(PASS_INTERVAL));
            let Some(slots) = self.slots().filter(|_| last.is_none_or(|last| last.elapsed() >= interval))
            else {
                continue;
            };
            // Kept a little longer, for the queries that began at the horizon and are still running.
            let horizon = settings.horizon.minus(interval);
            for Charge { tier, shards } in self.charges().unwrap_or_default() {
                if let Err(error) = tier.maintain_if_due(&shards, &slots, horizon).await {
                    tracing::warn!(%error, "repacking history failed");
                }
            }
            last = Some(Instant::now());
        }
    }

    /// Each replica looks after its own store, and each leader after its shard's part of a shared one.
    fn charges(&self) -> Result<Vec<Charge>> {
        let mut charges: Vec<Charge> = Vec::new();
        for replica in &self.replicas {
            let tier = replica.machine.archive.tier(&replica.machine.view())?;
            let shard = (!tier.is_shared() || replica.group.leading().is_ok()).then_some(replica.id);
            match charges.iter_mut().find(|charge| Arc::ptr_eq(&charge.tier, &tier)) {
                Some(charge) => charge.shards.extend(shard),
                None => charges.push(Charge { tier, shards: shard.into_iter().collect() }),
            }
        }
        Ok(charges)
    }

    /// `None` until the shards have been told their places.
    fn slots(&self) -> Option<SlotMap> {
        Some(self.replicas.first()?.machine.view().layout.as_ref()?.slots.clone())
    }
}

#[async_trait]
impl HostService for Host {
    async fn compact(&self, horizon: Timestamp) -> Result<()> {
        let has_moved = |replica: &&Arc<Shard>| replica.machine.view().history.location != Location::Embedded;
        let moved: Vec<ShardId> = self.replicas.iter().filter(has_moved).map(|replica| replica.id).collect();
        // A new segment comes first. An entry logged just after a checkpoint would keep the old one alive.
        self.dir.reclaim().await?;
        for replica in &self.replicas {
            replica.group.checkpoint().await?;
        }
        self.dir.reclaim().await?;

        let Some(slots) = self.slots() else { return Ok(()) };
        for replica in &self.replicas {
            let view = replica.machine.view();
            let (tier, erased) = (replica.machine.archive.tier(&view)?, view.store.erased.clone());
            drop(view);
            // Every replica does this to a shared tier too, so that it is done whoever leads.
            if !erased.is_empty() {
                tier.erase(&[replica.id], &slots, |id| erased.contains_key(&id)).await?;
            }
        }
        // Their moves are in the checkpoints now, so nothing will read their old copies again.
        if !moved.is_empty() {
            self.tiers.embedded.compact(&moved, &slots, Timestamp::MAX).await?;
        }
        for Charge { tier, shards } in self.charges()? {
            if shards.is_empty() {
                tier.maintain_if_due(&[], &slots, horizon).await?;
            } else {
                tier.compact(&shards, &slots, horizon).await?;
            }
        }
        Ok(())
    }

    async fn history(&self) -> Option<HistoryStatus> {
        Some(self.history_status())
    }
}
