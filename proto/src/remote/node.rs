//! [`NodeService`] across gRPC, and what is asked of every replica of a group.

use std::sync::Arc;

use futures_util::future::join_all;
use tonic::Request;
use yoredb_common::{ErrorCode, Result, Timestamp};

use super::{LENGTHY, QUICK};
use crate::wire::node_client::NodeClient;
use crate::wire::node_server::{Node, NodeServer};
use crate::wire::{self, CompactRequest, Empty, Reply, reply};
use crate::{HistoryStatus, NodeService, Route};

pub struct Served(Arc<dyn NodeService>);

pub fn node_server(node: Arc<dyn NodeService>) -> NodeServer<Served> {
    NodeServer::new(Served(node))
}

#[tonic::async_trait]
impl Node for Served {
    async fn probe(&self, _: Request<Empty>) -> Reply<wire::Standing> {
        Ok(tonic::Response::new(self.0.standing().into()))
    }

    async fn compact(&self, request: Request<CompactRequest>) -> Reply<Empty> {
        let CompactRequest { applied_entries, horizon } = request.into_inner();
        reply(async {
            self.0.compact_after(applied_entries, Timestamp::from_micros(horizon)).await.map(|()| Empty {})
        })
        .await
    }

    async fn history(&self, _: Request<Empty>) -> Reply<wire::HistoryStatus> {
        let status = self.0.history_status().map(|HistoryStatus { embedded_bytes, shared_bytes }| {
            wire::HistoryStatus { embedded_bytes, shared_bytes }
        });
        reply(async { status.ok_or_else(|| ErrorCode::Unsupported.because("this node keeps no history")) })
            .await
    }
}

impl Route {
    /// Compacts every replica, once it has applied all that any has now. If one is down, the others are
    /// compacted and this fails.
    pub async fn compact(&self, horizon: Timestamp) -> Result<()> {
        let (applied_entries, replicas) = (self.applied_entries().await, self.replicas());
        let request = CompactRequest { applied_entries, horizon: horizon.micros() };
        let compacting = replicas.iter().map(async |replica| {
            replica.ask(LENGTHY, NodeClient::new(replica.link()).compact(request)).await
        });
        let results: Result<Vec<_>> = join_all(compacting).await.into_iter().collect();
        results.map(drop).map_err(|error| error.within(format_args!("compacting group {}", self.group)))
    }

    /// The most that a replica has applied by now.
    pub(super) async fn applied_entries(&self) -> u64 {
        self.survey().await;
        self.replicas()
            .iter()
            .filter_map(|replica| Some(replica.standing()?.applied_entries))
            .max()
            .unwrap_or(0)
    }

    /// The largest history store among the replicas that are up.
    pub(super) async fn history(&self) -> Option<HistoryStatus> {
        let replicas = self.replicas();
        let asking = replicas
            .iter()
            .filter(|replica| replica.standing().is_some())
            .map(async |replica| replica.ask(QUICK, NodeClient::new(replica.link()).history(Empty {})).await);
        let status = |wire::HistoryStatus { embedded_bytes, shared_bytes }| HistoryStatus {
            embedded_bytes,
            shared_bytes,
        };
        let statuses = join_all(asking).await.into_iter().flatten().map(status);
        statuses.max_by_key(|status| (status.shared_bytes, status.embedded_bytes))
    }
}
