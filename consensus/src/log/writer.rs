//! The one thread that writes the log.
//!
//! It does its jobs strictly in order, each durably before the next. Whatever is submitted during an fsync
//! gathers in the next frame, which is all there is to group commit. After an error it writes no more, as
//! a failed fsync leaves no way to know what the file holds.

use std::time::Duration;

use yoredb_common::{ClusterId, Result};

use super::Shared;
use super::ledger::{Job, Work};
use super::manifest::Manifest;
use super::segment::{self, Segment};
use crate::disk::Dir;
use crate::failure::Failure;

/// How long the log is idle before an empty frame vouches for the last one.
const VOUCH_AFTER: Duration = Duration::from_secs(1);

pub(super) struct Writer {
    dir: Dir,
    cluster: ClusterId,
    head: Segment,
    oldest: u32,
    sealed_bytes: u64,
    /// Whether damage to the last frame would pass for a torn write.
    is_exposed: bool,
}

impl Writer {
    pub(super) fn new(dir: Dir, cluster: ClusterId, head: Segment, manifest: &Manifest) -> Self {
        let (oldest, sealed_bytes) = (manifest.oldest(), manifest.sealed_bytes());
        Self { dir, cluster, head, oldest, sealed_bytes, is_exposed: false }
    }

    pub(super) fn run(mut self, shared: &Shared, failure: &Failure) {
        while let Some(job) = self.next_job(shared) {
            let result = self.perform(job.work);
            let mut done = job.done;
            let mut ledger = shared.ledger.lock();
            match &result {
                Ok(()) => ledger.durable = (self.head.number, self.head.end),
                Err(error) => {
                    failure.raise(error.clone());
                    ledger.stopped = Some(error.clone());
                    done.extend(ledger.jobs.drain(..).flat_map(|job| job.done));
                    self.is_exposed = false;
                }
            }
            drop(ledger);
            // Newest first: openraft then ignores a group's older notices. Two in quick succession would
            // make it sleep for a timer tick to merge them.
            done.into_iter().rev().for_each(|done| done(result.clone()));
            metrics::gauge!("yoredb_log_bytes").set((self.sealed_bytes + self.head.allocated) as f64);
        }
    }

    fn next_job(&self, shared: &Shared) -> Option<Job> {
        let mut ledger = shared.ledger.lock();
        let mut is_idle = false;
        loop {
            if let Some(job) = ledger.jobs.pop_front() {
                return Some(job);
            }
            if self.is_exposed && (is_idle || ledger.stopped.is_some()) {
                ledger.begin_frame();
                continue;
            }
            match (&ledger.stopped, self.is_exposed) {
                (Some(_), _) => return None,
                (None, true) => is_idle = shared.wake.wait_for(&mut ledger, VOUCH_AFTER).timed_out(),
                (None, false) => shared.wake.wait(&mut ledger),
            }
        }
    }

    fn perform(&mut self, work: Work) -> Result<()> {
        match work {
            Work::Frame(batches) => {
                self.is_exposed = !batches.is_empty();
                self.head.append(&batches)
            }
            Work::Adopt(manifest) => self.adopt(&manifest),
            Work::Barrier => Ok(()),
        }
    }

    fn adopt(&mut self, manifest: &Manifest) -> Result<()> {
        if manifest.head != self.head.number {
            self.head = Segment::create(&self.dir, self.cluster, manifest.head)?;
            self.is_exposed = false;
        }
        manifest.write(&self.dir, self.cluster)?;
        (self.oldest..manifest.oldest()).try_for_each(|number| self.dir.remove(&segment::name(number)))?;
        (self.oldest, self.sealed_bytes) = (manifest.oldest(), manifest.sealed_bytes());
        Ok(())
    }
}
