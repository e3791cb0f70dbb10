//! The log as it will be once the writer has caught up, and the jobs that get it there. No I/O.
//!
//! A record is given its place when it is submitted. The writer arrives at the same places, because it
//! writes the same frames in the same order.

use std::collections::{BTreeMap, VecDeque};

use yoredb_common::{Error, GroupId, Result};

use super::index::{Index, Place};
use super::manifest::{Manifest, Sealed};
use super::record::Batch;
use super::segment::FRAME_HEADER_BYTES;
use crate::stamp::Stamp;

/// Told when a job is durable, or never will be. Runs on the writer's thread.
pub(super) type Done = Box<dyn FnOnce(Result<()>) + Send>;

pub(super) enum Work {
    Frame(Vec<Vec<u8>>),
    /// Create the manifest's head if that is new, and delete the segments that it leaves out.
    Adopt(Manifest),
    /// Nothing, but only after all earlier jobs.
    Barrier,
}

pub(super) struct Job {
    pub(super) work: Work,
    pub(super) done: Vec<Done>,
}

pub(super) struct Ledger {
    pub(super) groups: BTreeMap<GroupId, Index>,
    sealed: Vec<Sealed>,
    head: u32,
    /// Where the next byte goes in the head.
    pub(super) end: u64,
    /// The segment and offset up to which the writer has come.
    pub(super) durable: (u32, u64),
    pub(super) jobs: VecDeque<Job>,
    /// Whether a task is at work on the jobs.
    pub(super) is_writing: bool,
    /// Whether damage to the last frame would pass for a torn write.
    pub(super) is_exposed: bool,
    /// Why no more jobs are taken.
    pub(super) stopped: Option<Error>,
}

impl Ledger {
    pub(super) fn new(groups: BTreeMap<GroupId, Index>, manifest: Manifest, end: u64) -> Self {
        let Manifest { sealed, head, .. } = manifest;
        Self {
            groups,
            sealed,
            head,
            end,
            durable: (head, end),
            jobs: VecDeque::new(),
            is_writing: false,
            is_exposed: false,
            stopped: None,
        }
    }

    pub(super) fn ensure_running(&self) -> Result<()> {
        self.stopped.clone().map_or(Ok(()), Err)
    }

    /// Adds the batch to the last frame if the writer has not taken that yet, and else to a new one.
    pub(super) fn add(&mut self, batch: Batch, done: Option<Done>) -> Result<()> {
        if !matches!(self.jobs.back(), Some(Job { work: Work::Frame(_), .. })) {
            self.begin_frame();
        }
        self.is_exposed = true;
        let index = self.groups.entry(batch.group).or_default();
        for (record, length) in batch.records {
            let place = Place { segment: self.head, length, offset: self.end };
            // The places of later records would be wrong, so nothing may follow a batch that is refused.
            index.note(record, place).inspect_err(|error| self.stopped = Some(error.clone()))?;
            self.end = place.end();
        }
        if let Some(Job { work: Work::Frame(batches), done: waiting }) = self.jobs.back_mut() {
            batches.push(batch.bytes.into_bytes());
            waiting.extend(done);
        }
        Ok(())
    }

    /// The segment and offset at which the next byte goes.
    pub(super) fn position(&self) -> (u32, u64) {
        (self.head, self.end)
    }

    /// Adds an empty frame, which shows that the one before it was written whole.
    pub(super) fn vouch(&mut self) {
        if std::mem::take(&mut self.is_exposed) && self.stopped.is_none() {
            self.begin_frame();
        }
    }

    fn begin_frame(&mut self) {
        self.end += FRAME_HEADER_BYTES;
        self.jobs.push_back(Job { work: Work::Frame(Vec::new()), done: Vec::new() });
    }

    /// Seals the head and starts a new one.
    pub(super) fn rotate(&mut self) {
        self.sealed.push(Sealed { number: self.head, length: self.end });
        (self.head, self.end) = (self.head + 1, Stamp::BYTES);
        self.is_exposed = false;
        self.publish();
    }

    /// Drops the segments in front of the oldest entry of any group.
    pub(super) fn trim(&mut self) {
        if self.sealed.first().is_some_and(|segment| segment.number < self.oldest_needed()) {
            self.publish();
        }
    }

    fn oldest_needed(&self) -> u32 {
        self.groups.values().filter_map(Index::oldest_segment).min().unwrap_or(self.head)
    }

    fn publish(&mut self) {
        let oldest = self.oldest_needed();
        self.sealed.retain(|segment| segment.number >= oldest);
        let groups = self.groups.iter().map(|(group, index)| (*group, index.marks)).collect();
        let manifest = Manifest { sealed: self.sealed.clone(), head: self.head, groups };
        self.jobs.push_back(Job { work: Work::Adopt(manifest), done: Vec::new() });
    }

    /// The size of the sealed segments from `segment` on.
    pub(super) fn sealed_bytes_from(&self, segment: u32) -> u64 {
        self.sealed.iter().filter(|sealed| sealed.number >= segment).map(|sealed| sealed.length).sum()
    }

    /// Whether the writer has fallen more than two segments behind.
    pub(super) fn is_backlogged(&self) -> bool {
        self.head - self.durable.0 > 2
    }
}
