//! A coordinator's life.

use std::pin::pin;
use std::sync::OnceLock;

use tokio::time::{Instant, timeout_at};
use yoredb_common::{ErrorCode, GroupId, Result};
use yoredb_coordinator::{Control, Database, Shape};
use yoredb_proto::{Enrollment, NodeService};

use super::{Charge, DRAIN_TIMEOUT, Doors, Node, endlessly};

impl Node {
    pub(super) async fn coordinate(
        self,
        Charge { shape, flags, limits, admission }: Charge,
        doors: Doors,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let mut stop = pin!(stop);
        let joined = tokio::select! {
            joined = self.join(GroupId::Control, &doors.endpoint) => joined?,
            () = &mut stop => return Ok(()),
        };
        let (dir, topology) = (&joined.dir, &joined.topology);
        let control = Control::open(dir, self.surroundings.wall, Some(topology.clone())).await?;
        let (routes, front, opened) = (control.routes(), doors.front.clone(), OnceLock::new());
        let bolt = doors.bolt.clone();
        joined.offer(routes.clone());

        let serving = async {
            let Shape { shards, replicas } = control.found(shape, &flags).await;
            if replicas != shape.replicas {
                let message = format!("the cluster was founded with --replicas {replicas}. Give the same.");
                return ErrorCode::ArgumentError.because(message);
            }
            if shards != shape.shards {
                tracing::warn!("the cluster has {shards} shards. --shards counts only when one is founded.");
            }
            let database = opened.get_or_init(|| Database::open(control.clone(), topology, limits));
            if let Err(error) = database.admit(&admission).await {
                return error;
            }
            front.open(database);
            bolt.open(database);
            joined.offer(database.add_routes(routes, &front, &bolt));
            endlessly(async {
                tokio::join!(database.maintain(), database.adopt_flags_patiently(flags.clone()))
            })
            .await
        };
        let stopping = async {
            stop.await;
            let deadline = Instant::now() + DRAIN_TIMEOUT;
            front.announce_stop();
            bolt.stop();
            control.resign().await;
            if let Some(database) = opened.get() {
                let _ = timeout_at(deadline, database.drain()).await;
            }
            doors.close(deadline).await;
        };
        let learn = |enrollment: &Enrollment| topology.adopt(enrollment.revision, &enrollment.roster);
        let outcome = tokio::select! {
            () = stopping => Ok(()),
            error = serving => Err(error),
            error = endlessly(control.maintain()) => Err(error),
            error = joined.keep_seat(|| control.standing().is_ready, learn) => Err(error),
            error = dir.failed() => return Err(error),
        };
        control.shutdown().await;
        dir.close().await;
        outcome
    }
}
