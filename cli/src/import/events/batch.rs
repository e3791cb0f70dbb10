//! Cuts a log into requests.
//!
//! Requests cover consecutive stretches of time, and each holds everything that happens in its stretch:
//! the events, and the ends of edges that earlier requests began. Equal times are never split.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use yoredb_loadgen::client::parse_time;

use super::log::EventLog;
use super::order::{Event, Events};

/// A request closes at the first change of time after it has reached this size.
const TARGET_BYTES: usize = 16 << 20;
/// With the target above and room for ends, this keeps a request within the server's 256 MiB.
const MAX_COMMIT_BYTES: usize = 200 << 20;

#[derive(Default)]
pub(super) struct Batch {
    pub(super) events: Vec<Box<RawValue>>,
    pub(super) ends: Vec<Value>,
}

pub(super) struct Batches<'a> {
    log: &'a EventLog,
    unsent: Events<'a>,
    /// Ends that the server handed back, by their time.
    deferred: BTreeMap<i64, Vec<Value>>,
    target_items: usize,
}

impl<'a> Batches<'a> {
    pub(super) fn new(log: &'a EventLog, unsent: Events<'a>, target_items: usize) -> Self {
        Self { log, unsent, deferred: BTreeMap::new(), target_items }
    }

    /// The ends in the answer to one batch must be deferred before the next is taken.
    pub(super) fn next(&mut self) -> Result<Option<Batch>> {
        let (mut batch, mut bytes) = (Batch::default(), 0);
        while batch.events.len() + batch.ends.len() < self.target_items && bytes < TARGET_BYTES {
            let upcoming = self.unsent.next_time().into_iter();
            let Some(time) = upcoming.chain(self.deferred.keys().next().copied()).min() else { break };
            while let Some(event) = self.unsent.next_through(time)? {
                let json = to_raw_value(&self.log.wire(&event))?;
                bytes += json.get().len();
                batch.events.push(json);
            }
            batch.ends.extend(self.deferred.remove(&time).unwrap_or_default());
        }
        Ok((batch.events.len() + batch.ends.len() > 0).then_some(batch))
    }

    pub(super) fn defer(&mut self, ends: Vec<Value>) -> Result<()> {
        for end in ends {
            let time = end["time"].as_str().and_then(parse_time);
            let time =
                time.with_context(|| format!("the server handed back an end without a time: {end}"))?;
            self.deferred.entry(time).or_default().push(end);
        }
        Ok(())
    }
}

/// Refuses a log in which the events of one time cannot fit in a request.
pub(super) fn check_commit_sizes(log: &EventLog) -> Result<()> {
    // JSON takes at most six bytes for a byte of text, and a few dozen around each cell.
    let names: usize = log.table.names().iter().map(|name| 6 * name.len() + 48).sum();
    let bound = |event: &Event| Ok(names + 6 * event.cells.iter().map(String::len).sum::<usize>());
    let exact = |event: &Event| Ok(to_raw_value(&log.wire(event))?.get().len() + 1);
    if overflowing(log, bound)?.is_some()
        && let Some(event) = overflowing(log, exact)?
    {
        let limit = MAX_COMMIT_BYTES >> 20;
        let problem = format!("the events at this time form one commit, which may not exceed {limit} MiB");
        return Err(log.time_error(&event, problem));
    }
    Ok(())
}

/// The first event with which its commit is too large.
fn overflowing(log: &EventLog, size: impl Fn(&Event) -> Result<usize>) -> Result<Option<Event>> {
    let (mut time, mut bytes) = (log.first.time, 0);
    for event in log.events.read()? {
        let event = event?;
        bytes = size(&event)? + if event.time == time { bytes } else { 0 };
        time = event.time;
        if bytes > MAX_COMMIT_BYTES {
            return Ok(Some(event));
        }
    }
    Ok(None)
}
