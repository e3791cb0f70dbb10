//! Wall clocks, which go at the pace of the run and jump when told to.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use yoredb_common::Timestamp;
use yoredb_coordinator::WallClock;

use super::{Life, World};

/// 2030-01-01, when every run begins.
const BEGINNING_MICROS: i64 = 1_893_456_000_000_000;

/// How far all the clocks together are from the true time.
#[derive(Default)]
pub struct Clocks {
    offset_micros: AtomicI64,
    greatest_offset_micros: AtomicI64,
}

impl Clocks {
    pub fn jump(&self, micros: i64) {
        let offset = self.offset_micros.fetch_add(micros, SeqCst) + micros;
        self.greatest_offset_micros.fetch_max(offset, SeqCst);
    }
}

impl World {
    /// What the clocks would show if they had stayed as far ahead as they have ever been together.
    pub fn latest_credible_time(&self) -> Timestamp {
        self.time_with(self.clocks.greatest_offset_micros.load(SeqCst))
    }

    fn time_with(&self, offset_micros: i64) -> Timestamp {
        Timestamp::from_micros(BEGINNING_MICROS + offset_micros).plus(self.journal.began.elapsed())
    }
}

impl WallClock for Life {
    fn now(&self) -> Timestamp {
        let common = self.world.clocks.offset_micros.load(SeqCst);
        self.world.time_with(common + self.machine.skew_micros.load(SeqCst))
    }
}
