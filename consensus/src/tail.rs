//! The newest entries of a group, kept decoded so that applying and replicating them reads no disk.
//!
//! It is only a cache: an unbroken run up to the last entry, bounded in bytes.

use std::collections::VecDeque;
use std::ops::Range;

use crate::Machine;
use crate::raft_types::Entry;

/// Entries that await their turn to be applied stay up to this size.
const UNAPPLIED_BYTES: u64 = 64 << 20;
/// Others stay up to this size, for followers that are a little behind.
const APPLIED_BYTES: u64 = 512 << 10;
/// What an entry is taken to cost in memory beyond its stored size.
const OVERHEAD_BYTES: u64 = 256;

pub(crate) struct Tail<M: Machine> {
    entries: VecDeque<(Entry<M>, u64)>,
    bytes: u64,
    /// The entries below this index have been handed to the machine.
    unapplied: u64,
}

impl<M: Machine> Tail<M> {
    pub(crate) fn new() -> Self {
        Self { entries: VecDeque::new(), bytes: 0, unapplied: 0 }
    }

    pub(crate) fn push(&mut self, entry: Entry<M>, stored_bytes: usize) {
        let bytes = stored_bytes as u64 + OVERHEAD_BYTES;
        self.entries.push_back((entry, bytes));
        self.bytes += bytes;
        self.evict();
    }

    /// The first entries of `range`: about `limit_bytes` of them, and none if its start is not here.
    pub(crate) fn get(&self, range: Range<u64>, limit_bytes: u64) -> Vec<Entry<M>> {
        let skipped = self.entries.front().and_then(|(first, _)| range.start.checked_sub(first.log_id.index));
        let Some(skipped) = skipped.filter(|skipped| *skipped < self.entries.len() as u64) else {
            return Vec::new();
        };
        let mut total = 0;
        let fits = |(entry, bytes): &&(Entry<M>, u64)| {
            total += bytes;
            entry.log_id.index < range.end && (total == *bytes || total <= limit_bytes)
        };
        self.entries.range(skipped as usize..).take_while(fits).map(|(entry, _)| entry.clone()).collect()
    }

    pub(crate) fn applied_below(&mut self, index: u64) {
        self.unapplied = index;
        self.evict();
    }

    pub(crate) fn keep_only(&mut self, range: Range<u64>) {
        self.entries.retain(|(entry, _)| range.contains(&entry.log_id.index));
        self.bytes = self.entries.iter().map(|(_, bytes)| bytes).sum();
    }

    fn evict(&mut self) {
        while let Some((oldest, bytes)) = self.entries.front() {
            if self.bytes
                <= if oldest.log_id.index < self.unapplied { APPLIED_BYTES } else { UNAPPLIED_BYTES }
            {
                break;
            }
            self.bytes -= bytes;
            self.entries.pop_front();
        }
    }
}
