//! One call to the graph for a whole batch: gathering what the rows ask, and dealing the answers out.

use std::collections::VecDeque;
use std::hash::Hash;
use std::ops::Range;

use foldhash::HashMap;
use yoredb_common::{Relationship, Result};

use super::Context;
use super::row::{Batch, Row};

const FIRST_TABLE: usize = 28;

/// The probes of one call, each only once however many rows need it.
pub(super) struct Probes<P> {
    distinct: Vec<P>,
    /// Leaves out the first, so that a call with one probe builds no table.
    places: HashMap<P, usize>,
}

impl<P: Clone + Eq + Hash> Probes<P> {
    pub fn new() -> Self {
        Self { distinct: Vec::new(), places: HashMap::default() }
    }

    /// Adds a probe, and gives its place.
    pub fn add(&mut self, probe: P) -> usize {
        match self.distinct.first() {
            None => self.distinct.push(probe),
            Some(first) if *first == probe => {}
            Some(_) => {
                // Growing it from nothing would move its first entries three times.
                self.places.reserve(if self.places.is_empty() { FIRST_TABLE } else { 0 });
                return *self.places.entry(probe).or_insert_with_key(|probe| {
                    self.distinct.push(probe.clone());
                    self.distinct.len() - 1
                });
            }
        }
        0
    }

    pub fn place(&self, probe: &P) -> Option<usize> {
        if self.distinct.first() == Some(probe) { Some(0) } else { self.places.get(probe).copied() }
    }

    pub fn all(&self) -> &[P] {
        &self.distinct
    }
}

/// Where the answers to one probe are.
pub(super) fn answers<T>(found: &[(usize, T)], probe: usize) -> Range<usize> {
    found.partition_point(|(other, _)| *other < probe)..found.partition_point(|(other, _)| *other <= probe)
}

/// What a row wants: the answers to a probe, or with `None` to go on as it is.
pub(super) struct Request {
    pub row: usize,
    pub probe: Option<usize>,
}

/// A row with one of the things that it found.
pub(super) struct Hit<T> {
    pub row: usize,
    pub found: Option<T>,
}

/// Pairs each row of a batch with each of its answers, in order.
pub(super) struct Fanout<T> {
    input: Batch,
    requests: VecDeque<Request>,
    found: Vec<(usize, T)>,
    /// The row whose answers are being dealt out, and those that are left.
    row: usize,
    left: Range<usize>,
}

impl<T: Clone> Fanout<T> {
    pub fn new(mut input: Batch, requests: Vec<Request>, found: Vec<(usize, T)>) -> Result<Self> {
        input.charge.add(found.len() * (size_of::<(usize, T)>() + size_of::<Relationship>()))?;
        Ok(Self { input, requests: requests.into(), found, row: 0, left: 0..0 })
    }

    /// The next batch of what `accept` makes of the hits, emptying `slot` after the last. `accept` calls
    /// [`Self::fork`] for a hit that it wants.
    pub fn drain(
        slot: &mut Option<Self>,
        cx: &Context<'_>,
        mut accept: impl FnMut(&mut Self, Hit<T>) -> Result<Option<Row>>,
    ) -> Result<Option<Batch>> {
        let Some(fanout) = slot else { return Ok(None) };
        let mut output = Batch::expecting(fanout.found.len().max(fanout.requests.len()), cx);
        while !output.is_full() {
            cx.tick()?;
            let Some(hit) = fanout.next_hit() else {
                *slot = None;
                break;
            };
            if let Some(row) = accept(fanout, hit)? {
                output.push(row)?;
            }
        }
        Ok(output.unless_empty())
    }

    fn next_hit(&mut self) -> Option<Hit<T>> {
        loop {
            if let Some(index) = self.left.next() {
                return Some(Hit { row: self.row, found: Some(self.found[index].1.clone()) });
            }
            let Request { row, probe } = self.requests.pop_front()?;
            self.row = row;
            match probe {
                Some(probe) => self.left = answers(&self.found, probe),
                None => return Some(Hit { row, found: None }),
            }
        }
    }

    pub fn row(&self, index: usize) -> &Row {
        &self.input.rows[index]
    }

    /// A copy of the row of the latest hit, or the row itself if that was its last.
    pub fn fork(&mut self, index: usize) -> Row {
        if self.left.is_empty() && self.requests.front().is_none_or(|next| next.row != index) {
            std::mem::take(&mut self.input.rows[index])
        } else {
            self.input.rows[index].clone()
        }
    }
}
