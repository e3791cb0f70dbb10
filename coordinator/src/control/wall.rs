//! The time of day, as most coordinators have it.
//!
//! A time that has been issued cannot be taken back, so one wall clock that jumps ahead must not be believed.
//! A coordinator goes by its own only while that is close to the median of all.

use std::sync::Arc;
use std::time::Duration;

use yoredb_common::{ErrorCode, NodeId, Result, Timestamp};
use yoredb_proto::Route;

/// More than a probe can take, since a peer's clock is read with that much error.
pub(super) const TOLERANCE: Duration = Duration::from_secs(2);

/// The time of day, which may jump either way.
pub trait WallClock: Send + Sync {
    fn now(&self) -> Timestamp;
}

/// The operating system's clock.
pub struct SystemClock;

impl WallClock for SystemClock {
    fn now(&self) -> Timestamp {
        Timestamp::from_instant(jiff::Timestamp::now())
    }
}

pub(super) struct AgreedClock {
    pub(super) own: Arc<dyn WallClock>,
    pub(super) node: NodeId,
    pub(super) coordinators: Option<Arc<Route>>,
}

impl AgreedClock {
    pub(super) fn now(&self) -> Result<Timestamp> {
        let own = self.own.now();
        let unheard = || ErrorCode::Unavailable.because("too few coordinators have told the time");
        Ok(agree(own, self.median(own).ok_or_else(unheard)?))
    }

    /// How far this clock is ahead of the median, or 0 if that is not known.
    pub(super) fn offset_seconds(&self) -> f64 {
        let own = self.own.now();
        self.median(own).map_or(0.0, |median| own.micros().saturating_sub(median.micros()) as f64 / 1e6)
    }

    fn median(&self, own: Timestamp) -> Option<Timestamp> {
        let Some(coordinators) = &self.coordinators else { return Some(own) };
        let mut peers = coordinators.replicas();
        peers.retain(|peer| peer.node != self.node);
        // A peer that is down is taken to have gone on as it was.
        let readings = peers.iter().filter_map(|peer| {
            let (heard, standing) = peer.last_answer()?;
            Some(standing.wall_clock?.plus(heard.elapsed()))
        });
        median(readings.chain([own]).collect(), peers.len() + 1)
    }
}

/// `None` unless most of the `coordinators` have been heard. Of two in the middle the earlier counts, since
/// a clock that is behind does less harm.
fn median(mut readings: Vec<Timestamp>, coordinators: usize) -> Option<Timestamp> {
    readings.sort_unstable();
    (readings.len() * 2 > coordinators).then(|| readings[(readings.len() - 1) / 2])
}

fn agree(own: Timestamp, median: Timestamp) -> Timestamp {
    if own.since(median).max(median.since(own)) <= TOLERANCE { own } else { median }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_clock_that_is_far_off_is_outvoted() {
        let agreed = |own: i64, peers: &[i64]| {
            let at = |seconds: i64| Timestamp::from_micros(seconds * 1_000_000);
            let median = median(peers.iter().copied().chain([own]).map(at).collect(), 3)?;
            Some(agree(at(own), median).micros() / 1_000_000)
        };
        assert_eq!(agreed(101, &[100, 100]), Some(101));
        assert_eq!(agreed(9000, &[100, 101]), Some(101));
        assert_eq!(agreed(0, &[100, 101]), Some(100));
        assert_eq!(agreed(100, &[9000, 100]), Some(100));
        assert_eq!(agreed(9000, &[100]), Some(100));
        assert_eq!(agreed(100, &[]), None);
    }
}
