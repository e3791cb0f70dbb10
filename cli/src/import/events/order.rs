//! Puts events in time order, however many there are: sorted runs go to a scratch file, and are merged as they are read.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::import::source::{Reading, scratch_file};

pub(super) const RUN_BYTES: usize = 64 << 20;

/// Times are microseconds since 1970. Events of one time keep the order of their rows.
#[derive(Clone, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub(super) struct Event {
    pub(super) time: i64,
    pub(super) row: usize,
    pub(super) until: Option<i64>,
    pub(super) cells: Vec<String>,
}

pub(super) struct Sorter {
    run_bytes: usize,
    /// The last run, and about how much memory it takes.
    held: Vec<Event>,
    held_bytes: usize,
    scratch: Option<Arc<File>>,
    spilled: Vec<Range<u64>>,
}

impl Sorter {
    pub(super) fn new(run_bytes: usize) -> Self {
        Self { run_bytes, held: Vec::new(), held_bytes: 0, scratch: None, spilled: Vec::new() }
    }

    pub(super) fn add(&mut self, event: Event) -> Result<()> {
        self.held_bytes += 2 * size_of::<Event>() + event.cells.iter().map(|it| it.len() + 40).sum::<usize>();
        self.held.push(event);
        if self.held_bytes >= self.run_bytes {
            self.spill()
                .context("cannot sort the events in a scratch file. Name a folder with room in TMPDIR")?;
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        self.held.sort_unstable();
        let scratch = self.scratch.take().map_or_else(|| scratch_file().map(Arc::new), Ok)?;
        let mut out = BufWriter::new(&**self.scratch.insert(scratch));
        let start = out.stream_position()?;
        for event in self.held.drain(..) {
            serde_json::to_writer(&mut out, &event)?;
            out.write_all(b"\n")?;
        }
        self.spilled.push(start..out.stream_position()?);
        self.held_bytes = 0;
        Ok(())
    }

    pub(super) fn finish(mut self) -> Sorted {
        self.held.sort_unstable();
        Sorted(self)
    }
}

pub(super) struct Sorted(Sorter);

type Run<'a> = Box<dyn Iterator<Item = Result<Event>> + 'a>;

impl Sorted {
    pub(super) fn read(&self) -> Result<Events<'_>> {
        let Sorter { held, scratch, spilled, .. } = &self.0;
        let mut runs: Vec<Run<'_>> = vec![Box::new(held.iter().cloned().map(Ok))];
        for (scratch, run) in scratch.iter().cycle().zip(spilled) {
            let lines = BufReader::new(Reading::at(scratch, run.start).take(run.end - run.start)).lines();
            runs.push(Box::new(lines.map(|line| Ok(serde_json::from_str(&line?)?))));
        }
        let mut events = Events { runs, heads: BinaryHeap::new() };
        (0..events.runs.len()).try_for_each(|run| events.refill(run))?;
        Ok(events)
    }
}

/// One pass in time order.
pub(super) struct Events<'a> {
    runs: Vec<Run<'a>>,
    heads: BinaryHeap<Reverse<(Event, usize)>>,
}

impl Events<'_> {
    pub(super) fn next_time(&self) -> Option<i64> {
        self.heads.peek().map(|Reverse((event, _))| event.time)
    }

    /// The next event, unless it is later than `time`.
    pub(super) fn next_through(&mut self, time: i64) -> Result<Option<Event>> {
        let head = self.next_time().filter(|next| *next <= time).and_then(|_| self.heads.pop());
        head.map(|Reverse((event, run))| self.refill(run).map(|()| event)).transpose()
    }

    fn refill(&mut self, run: usize) -> Result<()> {
        self.heads.extend(self.runs[run].next().transpose()?.map(|event| Reverse((event, run))));
        Ok(())
    }
}

impl Iterator for Events<'_> {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_through(i64::MAX).transpose()
    }
}
