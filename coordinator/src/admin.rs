//! Administration: the cluster's state, migration and compaction.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use yoredb_common::{Error, ErrorCode, GroupId, Result, ShardId, SlotMap};
use yoredb_proto::{HistoryStatus, HostService, NodeService, RemoteShard, Route, ShardStatus, Standing};

use crate::database::Database;

/// The address shown for a member that is reached by a direct call.
pub(crate) const IN_PROCESS: &str = "local";
/// How long a report waits for a leader's counts, before it makes do with a replica's.
const STATUS_TIMEOUT: Duration = Duration::from_secs(2);

/// A replica, and how it stands if it is up.
pub(crate) struct ReplicaReport {
    pub(crate) address: String,
    pub(crate) standing: Option<Standing>,
}

pub(crate) struct ShardReport {
    pub(crate) id: ShardId,
    /// `None` if no replica has ever answered.
    pub(crate) status: Option<ShardStatus>,
    pub(crate) replicas: Vec<ReplicaReport>,
}

impl Database {
    /// Moves every version that has ended to the history tier, and returns how many there were.
    pub async fn migrate(self: &Arc<Self>) -> Result<u64> {
        let database = self.clone();
        to_the_end(async move {
            let counts = try_join_all(database.cluster.owners().map(|shard| shard.migrate())).await?;
            Ok(counts.into_iter().sum())
        })
        .await
    }

    /// Migrates, checkpoints, purges the logs and compacts. Returns the number of versions migrated.
    pub(crate) async fn compact(self: &Arc<Self>) -> Result<u64> {
        let slots = self.settled_slots().await?;
        let (migrated, database) = (self.migrate().await?, self.clone());
        to_the_end(async move {
            database.cluster.control.tick().await?;
            let horizon = database.cluster.control.catalog().settings.horizon;
            let hosts = join_all(database.hosts().iter().map(|host| host.compact(horizon))).await;
            // Last, because it may share a host's log, whose old segments go with the last checkpoint.
            let control = database.cluster.control.checkpoint().await;
            hosts.into_iter().chain([control]).collect::<Result<()>>()?;
            if database.settled_slots().await? == slots { Ok(migrated) } else { Err(still_moving()) }
        })
        .await
    }

    /// A move could carry erased history past a compaction.
    async fn settled_slots(&self) -> Result<SlotMap> {
        let catalog = self.cluster.control.tick().await.map(|_| self.cluster.control.catalog())?;
        if catalog.goal.is_none() { Ok(catalog.slots.clone()) } else { Err(still_moving()) }
    }

    fn hosts(&self) -> Vec<Arc<dyn HostService>> {
        let remote = self.cluster.routes().into_iter().map(|route| Arc::new(RemoteShard(route)) as _);
        self.host.iter().cloned().chain(remote).collect()
    }

    /// The history tier, with one copy of each shard's part, as far as it can be reached.
    pub(crate) async fn history(&self) -> HistoryStatus {
        let stores = join_all(self.hosts().iter().map(|host| host.history())).await;
        stores.into_iter().flatten().fold(HistoryStatus::default(), HistoryStatus::beside)
    }

    pub(crate) async fn coordinator_reports(&self) -> Vec<ReplicaReport> {
        let control = &self.cluster.control;
        match &control.topology {
            Some(topology) => survey(&topology.route(GroupId::Control)).await,
            None => vec![ReplicaReport { address: IN_PROCESS.into(), standing: Some(control.standing()) }],
        }
    }

    /// Answers within seconds, whatever is down.
    pub(crate) async fn shard_reports(&self) -> Vec<ShardReport> {
        let cluster = &self.cluster;
        let report = async |id: ShardId| {
            let confirmed = async || {
                tokio::time::timeout(STATUS_TIMEOUT, cluster.shards.get(id).status()).await.ok()?.ok()
            };
            let Some(route) = cluster.route(id) else {
                let status = confirmed().await;
                let standing =
                    status.map(|_| Standing { leads: true, is_ready: true, ..Standing::default() });
                return ShardReport {
                    id,
                    status,
                    replicas: vec![ReplicaReport { address: IN_PROCESS.into(), standing }],
                };
            };
            let replicas = survey(&route).await;
            let status = if route.check_led().is_ok() { confirmed().await } else { None };
            let heard = route.replicas().into_iter().filter_map(|replica| Some(replica.last_answer()?.1));
            let status = status.or_else(|| heard.max_by_key(|standing| standing.applied_entries)?.shard);
            ShardReport { id, status, replicas }
        };
        join_all(cluster.control.roster().shards().into_iter().map(report)).await
    }
}

fn still_moving() -> Error {
    ErrorCode::Unavailable.because("slots are being moved. Compact once that has ended.")
}

async fn survey(route: &Route) -> Vec<ReplicaReport> {
    route.survey().await;
    let replicas = route.replicas().into_iter();
    replicas
        .map(|peer| ReplicaReport { address: peer.link().address().to_owned(), standing: peer.standing() })
        .collect()
}

/// Finishes `work` even if the client goes away. It commits nothing of a client's, and can be run again.
pub(crate) async fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let cut_short = |error| Err(ErrorCode::Internal.because(format!("it was cut short: {error}")));
    tokio::spawn(work).await.unwrap_or_else(cut_short).map_err(crate::control::harmless)
}
