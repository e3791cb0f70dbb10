//! The global hybrid logical clock: `max(wall clock, last + 1)`, in microseconds.
//!
//! Times never repeat or go back. A leader issues only up to a bound that it has itself put in the log, and
//! a new leader starts above that bound. While the wall clock is behind, time goes on at half speed, so
//! deadlines still pass and the wall clock still catches up. This file decides, and does no I/O.

use std::time::Duration;

use tokio::time::Instant;
use yoredb_common::{Term, Timestamp};

/// How far ahead the bound is set.
const LEAD: Duration = Duration::from_secs(1);
/// How far ahead of the last time it is set at least.
const LOGICAL_LEAD: Duration = Duration::from_millis(100);

/// Both clocks at one moment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) wall: Timestamp,
    pub(super) monotonic: Instant,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Issue {
    /// The first of the times, and whether the bound should be raised before anyone has to wait for that.
    Times {
        first: Timestamp,
        runs_low: bool,
    },
    /// Waiting out the last leader's bound keeps commit times from running ahead of clients' clocks.
    WaitUntil(Instant),
    RaiseBound,
}

/// The clock of one term.
#[derive(Debug)]
pub(super) struct HybridClock {
    pub(super) term: Term,
    last: Timestamp,
    /// The bound that this leader has logged.
    bound: Timestamp,
    /// Where time was when the wall clock last kept up.
    pace: Reading,
    not_before: Instant,
}

impl HybridClock {
    /// An earlier leader may have issued anything up to `inherited`.
    pub(super) fn new(term: Term, inherited: Timestamp, now: Reading) -> Self {
        let ahead = Some(inherited.since(now.wall)).filter(|ahead| *ahead <= LEAD).unwrap_or_default();
        let (not_before, last) = (now.monotonic + ahead, inherited);
        Self {
            term,
            last,
            bound: Timestamp::MIN,
            pace: Reading { wall: inherited, monotonic: not_before },
            not_before,
        }
    }

    /// Issues `count` consecutive times, or says what must happen first.
    pub(super) fn issue(&mut self, count: u32, now: Reading) -> Issue {
        if now.monotonic < self.not_before {
            return Issue::WaitUntil(self.not_before);
        }
        let first = self.paced(now).max(self.last.next());
        let last = first.plus(Duration::from_micros(u64::from(count.saturating_sub(1))));
        if last > self.bound {
            return Issue::RaiseBound;
        }
        self.last = last;
        Issue::Times { first, runs_low: self.runs_low(now) }
    }

    /// Goes on above `time`, which another cluster's clock has issued.
    pub(super) fn pass(&mut self, time: Timestamp, now: Reading) {
        if time > self.last {
            (self.last, self.pace) = (time, Reading { wall: time.max(self.paced(now)), ..now });
        }
    }

    pub(super) fn runs_low(&mut self, now: Reading) -> bool {
        self.paced(now).plus(LEAD / 2).max(self.last.plus(LOGICAL_LEAD / 2)) > self.bound
    }

    /// The bound to log next. It follows the wall clock, so restarts do not push time ever further ahead.
    pub(super) fn next_bound(&mut self, now: Reading) -> Timestamp {
        self.paced(now).plus(LEAD).max(self.last.plus(LOGICAL_LEAD)).max(self.bound)
    }

    pub(super) fn bound_is_logged(&mut self, bound: Timestamp) {
        self.bound = bound;
    }

    /// Issues no more until the bound is raised, and returns the least bound that is true.
    pub(super) fn stop(&mut self) -> Timestamp {
        self.bound = Timestamp::MIN;
        self.last
    }

    fn paced(&mut self, now: Reading) -> Timestamp {
        let floor = self.pace.wall.plus(now.monotonic.saturating_duration_since(self.pace.monotonic) / 2);
        if now.wall >= floor {
            self.pace = now;
        }
        now.wall.max(floor)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const HOUR: i64 = 3_600_000_000;

    fn at(micros: i64) -> Timestamp {
        Timestamp::from_micros(micros)
    }

    /// Takes times as a leader does, and keeps `logged` up to date.
    fn take(clock: &mut HybridClock, count: u32, now: &mut Reading, logged: &mut Timestamp) -> Timestamp {
        loop {
            match clock.issue(count, *now) {
                Issue::Times { first, .. } => return first,
                Issue::WaitUntil(then) => {
                    *now = Reading { wall: now.wall.plus(then - now.monotonic), monotonic: then }
                }
                Issue::RaiseBound => {
                    *logged = clock.next_bound(*now);
                    clock.bound_is_logged(*logged);
                }
            }
        }
    }

    #[test]
    fn follows_the_wall_clock_and_goes_at_half_speed_while_that_is_behind() {
        let (start, mut logged) = (Instant::now(), Timestamp::MIN);
        let reading =
            |wall, elapsed| Reading { wall: at(wall), monotonic: start + Duration::from_micros(elapsed) };
        let mut clock = HybridClock::new(Term(1), logged, reading(100, 0));
        let steps = [
            (100, 0, 1),
            (100, 0, 3),
            (100, 0, 1),
            (500, 400, 1),
            (0, 600, 1),
            (200, 800, 1),
            (1100, 1400, 1),
        ];
        let times = steps
            .map(|(wall, elapsed, count)| take(&mut clock, count, &mut reading(wall, elapsed), &mut logged));
        assert_eq!(times, [100, 101, 104, 500, 600, 700, 1100].map(at));
    }

    #[test]
    fn a_new_leader_issues_nothing_under_a_bound_that_is_not_its_own() {
        let now = Reading { wall: at(HOUR), monotonic: Instant::now() };
        assert_eq!(HybridClock::new(Term(2), at(2 * HOUR), now).issue(1, now), Issue::RaiseBound);
        let wait = Issue::WaitUntil(now.monotonic + Duration::from_micros(7));
        assert_eq!(HybridClock::new(Term(2), at(HOUR + 7), now).issue(1, now), wait);
    }

    #[test]
    fn rises_across_leaders_and_jumps_of_the_wall_clock() {
        for seed in 0..50 {
            let mut random = StdRng::seed_from_u64(seed);
            let mut now = Reading { wall: at(1000 * HOUR), monotonic: Instant::now() };
            let (mut logged, mut latest) = (Timestamp::MIN, Timestamp::MIN);
            let mut clock = HybridClock::new(Term(1), logged, now);
            for _ in 0..2000 {
                match random.random_range(0..100) {
                    0 => clock = HybridClock::new(Term(1), logged, now),
                    1 => logged = clock.stop(),
                    2 => now.wall = at(now.wall.micros() + random.random_range(-HOUR..HOUR)),
                    _ => {
                        let step = Duration::from_micros(1 << random.random_range(0..20)) / 2;
                        now = Reading { wall: now.wall.plus(step), monotonic: now.monotonic + step };
                    }
                }
                let count = random.random_range(1..4);
                let first = take(&mut clock, count, &mut now, &mut logged);
                assert!(latest < first && now.wall <= first, "seed {seed}");
                latest = at(first.micros() + i64::from(count) - 1);
                assert!(latest <= logged, "seed {seed}");
            }
        }
    }
}
