//! The interval index: how spells are filed so that those around one time are found without the others.
//!
//! A set's spells are graded by their length, and those of one grade are in the order of their ends. One that
//! overlaps a window ends after its start, and at most the grade's length after its end. So a read scans one
//! stretch for each grade, which holds a bounded multiple of the spells that were running then.
//!
//! Ends fall into cells of that same length, and no record reaches across two, however it was repacked. That is
//! what lets a scan stop: behind the last cell that matters there can be no record with a spell from within it.

use yoredb_common::{Period, Timestamp};

use crate::key::distance;

/// The first grade's spells last less than 2^24 µs, about 17 seconds, and each further grade's 16 times as long.
const FIRST_BITS: u32 = 24;
const BITS_PER_GRADE: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Grade(pub(crate) u8);

impl Grade {
    pub(crate) fn of(tt: Period) -> Self {
        let bits = u64::BITS - distance(tt.from, tt.to).leading_zeros();
        Self(bits.saturating_sub(FIRST_BITS).div_ceil(BITS_PER_GRADE) as u8)
    }

    /// More microseconds than any of its spells lasts.
    fn length(self) -> i128 {
        1 << (FIRST_BITS + BITS_PER_GRADE * u32::from(self.0)).min(u64::BITS)
    }

    pub(crate) fn cell(self, end: Timestamp) -> i128 {
        i128::from(end.micros()).div_euclid(self.length())
    }

    /// Whether all spells in the cell of `end`, and in later ones, began after `window`.
    pub(crate) fn is_beyond(self, end: Timestamp, window: Period) -> bool {
        self.cell(end) > self.cell(window.to) + 1
    }
}
