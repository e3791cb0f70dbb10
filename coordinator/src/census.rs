//! What the planner knows of the size of the graph: the sum of each shard's latest counts.
//!
//! Shards are asked in the background, each by itself. So no query waits for this, and a shard that is down
//! only keeps its last counts.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::sleep;
use yoredb_common::Statistics;

use crate::cluster::Cluster;

const INTERVAL: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Census(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    latest: Arc<Statistics>,
    /// How often the counts have drifted far enough to outdate the plans.
    edition: u64,
    /// What they were when that last happened.
    baseline: Arc<Statistics>,
}

impl Census {
    /// The latest counts, and their edition. A plan serves until that changes.
    pub(crate) fn latest(&self) -> (Arc<Statistics>, u64) {
        let counts = self.0.lock();
        (counts.latest.clone(), counts.edition)
    }

    /// Keeps the counts recent, until the future is dropped.
    pub(crate) async fn keep_up(&self, cluster: &Cluster) {
        loop {
            let shards = cluster.control.shards();
            let parts = &Mutex::new(vec![Statistics::default(); shards.len()]);
            let follow = async |(number, shard)| loop {
                if let Ok(counts) = cluster.shards.get(shard).statistics().await {
                    self.note(&mut parts.lock(), number, counts);
                }
                sleep(INTERVAL).await;
                if cluster.control.shards() != shards {
                    break;
                }
            };
            join_all(shards.iter().copied().enumerate().map(follow)).await;
        }
    }

    fn note(&self, parts: &mut [Statistics], number: usize, part: Statistics) {
        if parts[number] == part {
            return;
        }
        parts[number] = part;
        let latest = Arc::new(Statistics::sum(parts));
        let mut counts = self.0.lock();
        if latest.has_drifted_from(&counts.baseline) {
            counts.edition += 1;
            counts.baseline = latest.clone();
        }
        counts.latest = latest;
    }
}
