//! The control group on a real log, under a wall clock that the test sets.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use yoredb_common::Timestamp;
use yoredb_consensus::{DataDir, DirOptions};
use yoredb_coordinator::{Control, Shape, WallClock};

const HOUR: i64 = 3_600_000_000;

struct SetClock(AtomicI64);

impl WallClock for SetClock {
    fn now(&self) -> Timestamp {
        Timestamp::from_micros(self.0.load(Ordering::Relaxed))
    }
}

/// Starts the group, and takes two times at each of the wall clock's `hours`.
async fn times_at(path: &Path, hours: &[i64]) -> Vec<i64> {
    let (dir, wall) = (
        DataDir::open_alone(path, DirOptions::default()).unwrap(),
        Arc::new(SetClock(AtomicI64::new(hours[0] * HOUR))),
    );
    let control = Control::open(&dir, wall.clone(), None).await.unwrap();
    control.found(Shape { shards: 1, replicas: 1 }, &[]).await;
    let mut times = Vec::new();
    for hour in hours {
        wall.0.store(hour * HOUR, Ordering::Relaxed);
        times.extend([control.tick().await.unwrap().micros(), control.tick().await.unwrap().micros()]);
    }
    control.shutdown().await;
    dir.close().await;
    times
}

#[tokio::test(start_paused = true)]
async fn times_rise_when_the_wall_clock_jumps_back_and_across_a_restart() {
    let path = tempfile::tempdir().unwrap();
    let mut times = times_at(path.path(), &[100, 90, 110]).await;
    times.extend(times_at(path.path(), &[50, 120]).await);
    assert!(times.is_sorted_by(|earlier, later| earlier < later), "{times:?}");

    // The second leader knows only the logged bound, which was a second ahead.
    let expected = [100 * HOUR, 100 * HOUR, 110 * HOUR, 110 * HOUR + 1_000_000, 120 * HOUR];
    for (pair, expected) in times.chunks(2).zip(expected) {
        // Raft's timers let a few simulated milliseconds pass.
        assert!(expected <= pair[0] && pair[1] < expected + 50_000, "{pair:?} is not at {expected}");
    }
}
