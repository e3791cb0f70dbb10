//! The global hybrid logical clock: `max(wall clock, last + 1)`, in microseconds.
//!
//! Times never repeat or go back. A leader issues only up to a bound that is already in the log, and a new
//! leader starts above that bound. This file decides; [`super::Control`] does the I/O.

use std::time::Duration;

use yoredb_common::Timestamp;
use yoredb_consensus::Term;

/// How far ahead of the wall clock the bound is set.
pub(super) const LEAD: Duration = Duration::from_secs(1);
/// How far ahead of the last time it is set when the wall clock has fallen behind that.
const LOGICAL_LEAD: Duration = Duration::from_millis(10);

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

#[derive(Debug)]
pub(super) struct HybridClock {
    term: Option<Term>,
    last: Timestamp,
}

impl HybridClock {
    pub(super) fn new() -> Self {
        Self { term: None, last: Timestamp::MIN }
    }

    /// The next time, or `None` if the logged `bound` must be raised first.
    pub(super) fn issue(&mut self, term: Term, wall: Timestamp, bound: Timestamp) -> Option<Timestamp> {
        if self.term < Some(term) {
            // An earlier leader may have issued anything up to the bound.
            *self = Self { term: Some(term), last: self.last.max(bound) };
        }
        let time = wall.max(self.last.next());
        (time <= bound).then(|| {
            self.last = time;
            time
        })
    }

    /// The bound to log next. It follows the wall clock, so restarts do not push time ever further ahead.
    pub(super) fn next_bound(&self, wall: Timestamp) -> Timestamp {
        wall.plus(LEAD).max(self.last.plus(LOGICAL_LEAD))
    }
}

/// Whether to raise the bound now, so that no request has to wait for it.
pub(super) fn runs_low(wall: Timestamp, bound: Timestamp) -> bool {
    wall.plus(LEAD / 2) > bound
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const HOUR: i64 = 3_600_000_000;

    #[test]
    fn follows_the_wall_clock_and_counts_within_a_microsecond() {
        let (mut clock, at) = (HybridClock::new(), Timestamp::from_micros);
        assert_eq!(clock.issue(Term(1), at(100), Timestamp::MIN), None);
        let bound = clock.next_bound(at(100));
        let times = [100, 100, 100, 500].map(|wall| clock.issue(Term(1), at(wall), bound));
        assert_eq!(times, [100, 101, 102, 500].map(|time| Some(at(time))));
    }

    #[test]
    fn rises_across_restarts_and_jumps_of_the_wall_clock() {
        for seed in 0..50 {
            let mut random = StdRng::seed_from_u64(seed);
            let (mut clock, mut term, mut wall) = (HybridClock::new(), 1, 1000 * HOUR);
            let (mut bound, mut latest) = (Timestamp::MIN, Timestamp::MIN);
            for _ in 0..2000 {
                match random.random_range(0..100) {
                    0 => (clock, term) = (HybridClock::new(), term + 1),
                    1 => wall += random.random_range(-HOUR..HOUR),
                    _ => wall += random.random_range(0..3),
                }
                let now = Timestamp::from_micros(wall);
                let time = clock.issue(Term(term), now, bound).unwrap_or_else(|| {
                    bound = bound.max(clock.next_bound(now));
                    clock.issue(Term(term), now, bound).expect("a raised bound leaves room")
                });
                assert!(latest < time && now <= time && time <= bound, "seed {seed}");
                latest = time;
            }
        }
    }
}
