//! What the log remembers of one group: its marks, and 16 bytes for each entry that say where it lies.
//!
//! Writing and recovery both go through [`Index::note`], so a restart rebuilds the very same index.

use std::collections::VecDeque;
use std::ops::Range;

use yoredb_common::Result;
use yoredb_common::codec::{Codec, Decoder, Encoder, corrupt};

use super::record::Record;
use crate::raft_types::{LogId, Stored, Vote};

/// Where a record lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) segment: u32,
    pub(super) length: u32,
    pub(super) offset: u64,
}

impl Place {
    pub(super) fn end(self) -> u64 {
        self.offset + u64::from(self.length)
    }
}

/// A group's Raft state apart from its entries.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Marks {
    pub(crate) vote: Option<Vote>,
    /// May lag behind what was really committed.
    pub(crate) committed: Option<LogId>,
    pub(crate) purged: Option<LogId>,
}

impl Codec for Marks {
    fn encode(&self, out: &mut Encoder) {
        out.put(&Stored(self.vote)).put(&Stored(self.committed)).put(&Stored(self.purged));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(Self {
            vote: input.get::<Stored<Option<Vote>>>()?.0,
            committed: input.get::<Stored<Option<LogId>>>()?.0,
            purged: input.get::<Stored<Option<LogId>>>()?.0,
        })
    }
}

#[derive(Default)]
pub(super) struct Index {
    pub(super) marks: Marks,
    /// The index of the entry at the front of `places`.
    first: u64,
    places: VecDeque<Place>,
    bytes: u64,
}

impl Index {
    pub(super) fn new(marks: Marks) -> Self {
        Self { marks, ..Self::default() }
    }

    pub(super) fn note(&mut self, record: Record, place: Place) -> Result<()> {
        match record {
            Record::Entry { index } => return self.push(index, place),
            Record::Vote(vote) => self.marks.vote = Some(vote),
            Record::Commit(through) => self.marks.committed = self.marks.committed.max(Some(through)),
            Record::Truncate { from } => self.forget(self.position(from)..self.places.len()),
            Record::Purge(through) => {
                self.marks.purged = self.marks.purged.max(Some(through));
                let count = self.position(through.index.saturating_add(1));
                self.forget(0..count);
                self.first += count as u64;
            }
        }
        Ok(())
    }

    fn push(&mut self, index: u64, place: Place) -> Result<()> {
        // Recovery meets purged entries in the segments that other groups have kept alive.
        if self.marks.purged.is_some_and(|purged| index <= purged.index) {
            return Ok(());
        }
        if self.places.is_empty() {
            self.first = index;
        } else if index != self.held().end {
            return Err(corrupt(format!("entry {index} stands where entry {} should", self.held().end)));
        }
        self.places.push_back(place);
        self.bytes += u64::from(place.length);
        Ok(())
    }

    fn forget(&mut self, positions: Range<usize>) {
        self.bytes -= self.places.drain(positions).map(|place| u64::from(place.length)).sum::<u64>();
        self.places.shrink_to_fit();
    }

    /// How many of the entries are below `index`.
    fn position(&self, index: u64) -> usize {
        index.saturating_sub(self.first).min(self.places.len() as u64) as usize
    }

    /// The indexes of the entries.
    pub(super) fn held(&self) -> Range<u64> {
        self.first..self.first.saturating_add(self.places.len() as u64)
    }

    /// The stored size of the entries.
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn oldest_segment(&self) -> Option<u32> {
        self.places.front().map(|place| place.segment)
    }

    /// The first entries of `range` within `span_bytes` of one segment: at least one, if any is held.
    pub(super) fn run(&self, range: Range<u64>, span_bytes: u64) -> Vec<Place> {
        let start = self.position(range.start);
        let mut places = self.places.range(start..self.position(range.end).max(start)).copied();
        let Some(first) = places.next() else { return Vec::new() };
        let near = |place: &Place| place.segment == first.segment && place.end() - first.offset <= span_bytes;
        std::iter::once(first).chain(places.take_while(near)).collect()
    }
}
