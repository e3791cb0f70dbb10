//! The time of day, as most coordinators have it.
//!
//! A time that has been issued cannot be taken back, so one wall clock that jumps ahead must not be believed.
//! A coordinator goes by its own only while that is close to the median of all.

use std::sync::Arc;
use std::time::Duration;

use yoredb_common::{ErrorCode, NodeId, Result, Timestamp};
use yoredb_proto::Route;

/// More than a probe can take, since a peer's clock is read with that much error.
const TOLERANCE: Duration = Duration::from_secs(2);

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
        let Some(coordinators) = &self.coordinators else { return Ok(own) };
        let mut peers = coordinators.replicas();
        peers.retain(|peer| peer.node != self.node);
        // A peer that is down is taken to have gone on as it was.
        let readings = peers.iter().filter_map(|peer| {
            let (heard, standing) = peer.last_answer()?;
            Some(standing.wall_clock?.plus(heard.elapsed()))
        });
        agree(own, readings.collect(), peers.len() + 1)
            .ok_or_else(|| ErrorCode::Unavailable.because("too few coordinators have told the time"))
    }
}

/// `None` unless most of the `coordinators` have been heard. Of two in the middle the earlier counts, since
/// a clock that is behind does less harm.
fn agree(own: Timestamp, mut readings: Vec<Timestamp>, coordinators: usize) -> Option<Timestamp> {
    readings.push(own);
    readings.sort_unstable();
    let median = readings[(readings.len() - 1) / 2];
    let is_close = own.since(median).max(median.since(own)) <= TOLERANCE;
    (readings.len() * 2 > coordinators).then_some(if is_close { own } else { median })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_clock_that_is_far_off_is_outvoted() {
        let agreed = |own: i64, peers: &[i64]| {
            let at = |seconds: i64| Timestamp::from_micros(seconds * 1_000_000);
            agree(at(own), peers.iter().copied().map(at).collect(), 3).map(|time| time.micros() / 1_000_000)
        };
        assert_eq!(agreed(101, &[100, 100]), Some(101));
        assert_eq!(agreed(9000, &[100, 101]), Some(101));
        assert_eq!(agreed(0, &[100, 101]), Some(100));
        assert_eq!(agreed(100, &[9000, 100]), Some(100));
        assert_eq!(agreed(9000, &[100]), Some(100));
        assert_eq!(agreed(100, &[]), None);
    }
}
