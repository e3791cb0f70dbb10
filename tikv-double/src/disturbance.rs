//! Steady, seeded trouble of the kinds that a healthy TiKV cluster has, and that a client must ride out.
//!
//! Trouble is paced by requests, not by time. So a slow machine gets no more of it, and between two mishaps
//! there are always requests that meet none.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use tokio::runtime::Handle;
use tokio::task::AbortHandle;

use crate::cluster::Cluster;
use crate::{Fault, Health, NODES};

const LOOK_INTERVAL: Duration = Duration::from_millis(2);
const MAX_REGIONS: usize = 12;

/// Goes on until it is dropped, and then brings back the store that it has killed.
#[must_use]
pub struct Disturbance {
    task: AbortHandle,
    cluster: Arc<Mutex<Cluster>>,
    /// `None` once it has stopped.
    troublemaker: Arc<Mutex<Option<Troublemaker>>>,
}

struct Troublemaker {
    rng: StdRng,
    dead_store: Option<usize>,
}

impl Disturbance {
    pub(crate) fn start(runtime: &Handle, cluster: Arc<Mutex<Cluster>>, seed: u64, spacing: u64) -> Self {
        let troublemaker = Troublemaker { rng: StdRng::seed_from_u64(seed), dead_store: None };
        let troublemaker = Arc::new(Mutex::new(Some(troublemaker)));
        let (target, maker) = (cluster.clone(), troublemaker.clone());
        let task = runtime.spawn(async move {
            let mut last = 0;
            loop {
                tokio::time::sleep(LOOK_INTERVAL).await;
                let mut cluster = target.lock();
                if let Some(maker) = &mut *maker.lock()
                    && cluster.traffic.requests.abs_diff(last) >= spacing
                {
                    last = cluster.traffic.requests;
                    maker.strike(&mut cluster);
                }
            }
        });
        Self { task: task.abort_handle(), cluster, troublemaker }
    }
}

impl Drop for Disturbance {
    fn drop(&mut self) {
        self.task.abort();
        let mut cluster = self.cluster.lock();
        if let Some(store) = self.troublemaker.lock().take().and_then(|maker| maker.dead_store) {
            cluster.set_store(store, Health::Up);
        }
    }
}

impl Troublemaker {
    fn strike(&mut self, cluster: &mut Cluster) {
        let (rng, regions) = (&mut self.rng, cluster.regions.all.len());
        match rng.random_range(0..40) {
            _ if regions > MAX_REGIONS => cluster.regions.merge(rng.random_range(0..regions - 1)),
            0 => cluster.move_pd_leader(),
            1 => match self.dead_store.take() {
                Some(store) => cluster.set_store(store, Health::Up),
                None => cluster.set_store(*self.dead_store.insert(rng.random_range(0..NODES)), Health::Down),
            },
            2..8 => cluster.move_leader(rng.random_range(0..regions)),
            8..18 => cluster.data.keys().choose(rng).cloned().into_iter().for_each(|key| cluster.split(&key)),
            _ => cluster.faults.extend(Fault::ALL.choose(rng)),
        }
    }
}
