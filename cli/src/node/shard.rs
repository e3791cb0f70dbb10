//! The life of a shard's replica.

use std::pin::pin;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, GroupId, Result, ShardId};
use yoredb_coordinator::http::Vitals;
use yoredb_coordinator::{SystemClock, WallClock};
use yoredb_proto::{NodeService, RemoteControl};
use yoredb_shard::{ShardNode, Tiers};

use super::formation::blocking;
use super::{DRAIN_TIMEOUT, Doors, Node, endlessly};

impl Node {
    pub(super) async fn replicate(
        self,
        id: ShardId,
        doors: Doors,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let mut stop = pin!(stop);
        let joined = tokio::select! {
            joined = self.join(GroupId::Shard(id), &doors.endpoint) => joined?,
            () = &mut stop => return Ok(()),
        };
        let (dir, control) = (joined.dir.clone(), Arc::new(RemoteControl::new(joined.topology.clone())));
        let history = blocking(move || (self.surroundings.open_history)(&dir)).await?;
        let tiers = Tiers::new(history, joined.dir.cluster(), self.surroundings.tikv);
        let replica =
            ShardNode::open(&joined.dir, id, tiers, control.clone(), joined.topology.clone()).await?;
        joined.offer(replica.routes());
        doors.front.watch(Arc::new(Watched(replica.clone())));

        let stopping = async {
            stop.await;
            doors.front.announce_stop();
            replica.resign().await;
            doors.close(Instant::now() + DRAIN_TIMEOUT).await;
        };
        let outcome = tokio::select! {
            () = stopping => Ok(()),
            error = endlessly(replica.maintain()) => Err(error),
            error = joined.keep_seat(|| replica.standing().is_ready, |enrollment| control.learn(enrollment)) => Err(error),
            error = joined.dir.failed() => return Err(error),
        };
        replica.shutdown().await;
        joined.dir.close().await;
        outcome
    }
}

struct Watched(Arc<ShardNode>);

#[async_trait]
impl Vitals for Watched {
    fn check_ready(&self) -> Result<()> {
        if self.0.standing().is_ready {
            return Ok(());
        }
        Err(ErrorCode::Unavailable.because("this replica has no leader, or has not caught up with it"))
    }

    async fn measure(&self) {
        self.0.measure(SystemClock.now());
    }
}
