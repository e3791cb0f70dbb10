//! Seeing to what a coordinator has left halfway: a backfill is completed, and an index build undone.
//!
//! Each schema command and backfill does this first, and the control group's leader does it when a change
//! has stalled. Undoing a build that is in fact still running only makes that fail.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};
use yoredb_common::{GroupId, IndexId, Result};
use yoredb_proto::wire::IsBuildingRequest;
use yoredb_proto::wire::coordinator_client::CoordinatorClient;

use crate::control::Amendment;
use crate::database::Database;

const INTERVAL: Duration = Duration::from_millis(100);
/// How long the catalog must have stood still before the leader steps in.
const STALL: Duration = Duration::from_secs(1);
const ASKING_TIMEOUT: Duration = Duration::from_secs(2);

impl Database {
    /// Returns once nothing is halfway, waiting for a move of slots or another coordinator's build. The caller holds `amending`.
    pub(crate) async fn finish_interrupted(&self) -> Result<()> {
        while !self.clear_leftovers().await? {
            sleep(INTERVAL).await;
        }
        Ok(())
    }

    /// A leader's watch: clears what has stalled, and tells the shards their places and the indexes.
    pub(crate) async fn look_after_schema(&self) {
        let control = &self.cluster.control;
        let (mut seen, mut told) = ((control.catalog().epoch, Instant::now()), None);
        loop {
            let catalog = control.catalog();
            if seen.0 != catalog.epoch {
                seen = (catalog.epoch, Instant::now());
            }
            let is_halfway = catalog.staged.is_some() || catalog.unfinished_index().is_some();
            let round = async {
                let indexes = Some((catalog.next_index, catalog.schema.indexes.len()));
                if told != indexes {
                    self.cluster.fence(&catalog).await?;
                    told = indexes;
                }
                if is_halfway
                    && seen.1.elapsed() >= STALL
                    && let Ok(_alone) = self.amending.try_lock()
                {
                    seen.1 = Instant::now();
                    self.clear_leftovers().await?;
                }
                Result::<()>::Ok(())
            };
            if let Err(error) = round.await {
                tracing::debug!(%error, "looking after the schema failed");
            }
            sleep(INTERVAL).await;
        }
    }

    /// Says whether nothing was halfway.
    async fn clear_leftovers(&self) -> Result<bool> {
        let control = &self.cluster.control;
        control.tick().await?;
        self.cluster.settle_backfill().await?;
        let catalog = control.catalog();
        let Some(index) = catalog.unfinished_index() else { return Ok(catalog.moving.is_none()) };
        if !self.is_being_built(index.id).await {
            // Only in this epoch: in the next, the index may be complete.
            match control.amend(catalog.epoch, Amendment::DropIndex(index.id)).await {
                Err(error) if !control.was_overtaken(catalog.epoch, &error).await? => return Err(error),
                _ => {}
            }
        }
        Ok(false)
    }

    async fn is_being_built(&self, index: IndexId) -> bool {
        let Some(topology) = &self.cluster.control.topology else { return false };
        let coordinators = topology.route(GroupId::Control).replicas();
        let asking = coordinators.iter().map(async |peer| {
            let request = IsBuildingRequest { index: index.0 };
            peer.ask(ASKING_TIMEOUT, CoordinatorClient::new(peer.link()).is_building(request)).await
        });
        join_all(asking).await.into_iter().flatten().any(|answer| answer.yes)
    }
}
