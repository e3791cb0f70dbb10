//! Keeping long scans to a few regions at a time.
//!
//! A scan asks every region in its range for a whole page, though only the first page is used, and the
//! client does not tell where regions begin. But keys that lie a page apart in one reply are in different
//! regions. Those are remembered as landmarks, and later scans stop at one. They affect only the cost.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::Range;

use parking_lot::Mutex;

use crate::key::Key;

/// A reply of more pages than this is worth learning from.
const WIDE_PAGES: usize = 3;
const MAX_LANDMARKS: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Landmarks(Mutex<BTreeSet<Key>>);

impl Landmarks {
    /// Where a scan of `range` should stop. It may pass one landmark, so that a short scan is never cut.
    pub(super) fn end_of(&self, range: &Range<Key>) -> Key {
        let landmarks = self.0.lock();
        let second = landmarks.range::<Key, _>((Excluded(&range.start), Unbounded)).nth(1);
        second.filter(|second| **second < range.end).unwrap_or(&range.end).clone()
    }

    /// Learns from the sorted reply to a scan for `limit` records.
    pub(super) fn learn(&self, reply: &[(Key, Vec<u8>)], limit: usize) {
        if reply.len() > WIDE_PAGES * limit {
            let mut landmarks = self.0.lock();
            if landmarks.len() >= MAX_LANDMARKS {
                landmarks.clear();
            }
            landmarks.extend(reply.iter().step_by(limit).skip(1).map(|(key, _)| key.clone()));
        }
    }
}
