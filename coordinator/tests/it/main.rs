//! The control group on a real log, under a wall clock that the test sets.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use yoredb_common::Timestamp;
use yoredb_consensus::DataDir;
use yoredb_coordinator::{Control, WallClock};
use yoredb_proto::ControlService;

const HOUR: i64 = 3_600_000_000;

struct SetClock(AtomicI64);

impl WallClock for SetClock {
    fn now(&self) -> Timestamp {
        Timestamp::from_micros(self.0.load(Ordering::Relaxed))
    }
}

/// Starts the group, and takes two times at each of the wall clock's `hours`.
async fn times_at(path: &Path, hours: &[i64]) -> Vec<i64> {
    let (dir, wall) = (DataDir::open(path).unwrap(), Arc::new(SetClock(AtomicI64::new(hours[0] * HOUR))));
    let control = Control::open_alone(&dir, 1, wall.clone()).await.unwrap();
    let mut times = Vec::new();
    for hour in hours {
        wall.0.store(hour * HOUR, Ordering::Relaxed);
        times.extend([control.now().await.unwrap().micros(), control.now().await.unwrap().micros()]);
    }
    control.shutdown().await;
    dir.close().await;
    times
}

#[tokio::test]
async fn times_rise_when_the_wall_clock_jumps_back_and_across_a_restart() {
    let path = tempfile::tempdir().unwrap();
    let first = times_at(path.path(), &[100, 90, 110]).await;
    assert_eq!(
        first,
        [100 * HOUR, 100 * HOUR + 1, 100 * HOUR + 2, 100 * HOUR + 3, 110 * HOUR, 110 * HOUR + 1]
    );

    // The new leader knows only the logged bound, which was a second ahead.
    let bound = 110 * HOUR + 1_000_000;
    assert_eq!(times_at(path.path(), &[50, 120]).await, [bound + 1, bound + 2, 120 * HOUR, 120 * HOUR + 1]);
}
