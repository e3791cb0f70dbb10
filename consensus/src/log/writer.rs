//! Writing the log.
//!
//! Jobs are done strictly in order, each durably before the next, by one blocking task at a time. Whatever
//! is submitted during an fsync gathers in the next frame, which is all there is to group commit. After an
//! error nothing more is written, as a failed fsync leaves no way to know what the file holds.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use metrics::{Gauge, Histogram, gauge, histogram};
use parking_lot::Mutex;
use yoredb_common::{ClusterId, ErrorCode, Result};

use super::ledger::{Job, Ledger, Work};
use super::manifest::Manifest;
use super::segment::{self, Segment};
use crate::disk::Dir;
use crate::failure::Failure;

/// How long the log is idle before an empty frame vouches for the last one.
const VOUCH_AFTER: Duration = Duration::from_secs(1);

pub(super) struct Writer {
    pub(super) ledger: Mutex<Ledger>,
    files: Mutex<Files>,
    failure: Failure,
    is_wake_due: AtomicBool,
    is_vouch_due: AtomicBool,
    log_bytes: Gauge,
}

impl Writer {
    pub(super) fn new(ledger: Ledger, files: Files, failure: Failure) -> Arc<Self> {
        let (is_wake_due, is_vouch_due) = Default::default();
        let log_bytes = gauge!("yoredb_log_bytes");
        Arc::new(Self {
            ledger: ledger.into(),
            files: files.into(),
            failure,
            is_wake_due,
            is_vouch_due,
            log_bytes,
        })
    }

    /// Sees to it that the ledger's jobs get done.
    pub(super) fn wake(self: &Arc<Self>) {
        let mut ledger = self.ledger.lock();
        let is_needed = !ledger.jobs.is_empty() && !std::mem::replace(&mut ledger.is_writing, true);
        let is_exposed = ledger.is_exposed;
        drop(ledger);
        if is_needed {
            let writer = self.clone();
            tokio::task::spawn_blocking(move || writer.work());
        }
        if is_exposed && !self.is_vouch_due.swap(true, Ordering::AcqRel) {
            tokio::spawn(Self::vouch_when_idle(Arc::downgrade(self)));
        }
    }

    /// Wakes once the tasks that can run now have had their turn, so that what they append shares the
    /// fsync. Woken at once, the writer would take the core from them and write each entry by itself.
    pub(super) fn wake_soon(self: &Arc<Self>) {
        if !self.is_wake_due.swap(true, Ordering::AcqRel) {
            let writer = self.clone();
            tokio::spawn(async move {
                tokio::task::yield_now().await;
                writer.is_wake_due.swap(false, Ordering::AcqRel);
                writer.wake();
            });
        }
    }

    /// Takes no more jobs, and blocks until those that it has are done.
    pub(super) fn close(&self) {
        let mut ledger = self.ledger.lock();
        ledger.vouch();
        ledger.stopped.get_or_insert_with(|| ErrorCode::Unavailable.because("the log is closed"));
        drop(ledger);
        self.work();
    }

    async fn vouch_when_idle(writer: Weak<Self>) {
        let mut last_seen = None;
        while let Some(writer) = writer.upgrade() {
            let position = writer.ledger.lock().position();
            if last_seen.replace(position) == Some(position) {
                writer.is_vouch_due.swap(false, Ordering::AcqRel);
                writer.ledger.lock().vouch();
                return writer.wake();
            }
            drop(writer);
            tokio::time::sleep(VOUCH_AFTER).await;
        }
    }

    fn work(&self) {
        let mut files = self.files.lock();
        while let Some(Job { work, mut done }) = self.next_job() {
            let result = files.perform(work);
            let mut ledger = self.ledger.lock();
            match &result {
                Ok(()) => ledger.durable = (files.head.number, files.head.end),
                Err(error) => {
                    self.failure.raise(error.clone());
                    ledger.stopped = Some(error.clone());
                    done.extend(ledger.jobs.drain(..).flat_map(|job| job.done));
                }
            }
            drop(ledger);
            // Newest first: openraft then ignores a group's older notices. Two in quick succession would
            // make it sleep for a timer tick to merge them.
            done.into_iter().rev().for_each(|done| done(result.clone()));
            self.log_bytes.set((files.sealed_bytes + files.head.allocated) as f64);
        }
    }

    fn next_job(&self) -> Option<Job> {
        let mut ledger = self.ledger.lock();
        ledger.is_writing = !ledger.jobs.is_empty();
        ledger.jobs.pop_front()
    }
}

/// The log as it is on the disk.
pub(super) struct Files {
    dir: Dir,
    cluster: ClusterId,
    head: Segment,
    oldest: u32,
    sealed_bytes: u64,
    fsync_seconds: Histogram,
}

impl Files {
    pub(super) fn new(dir: Dir, cluster: ClusterId, head: Segment, manifest: &Manifest) -> Self {
        Self {
            dir,
            cluster,
            head,
            oldest: manifest.oldest(),
            sealed_bytes: manifest.sealed_bytes(),
            fsync_seconds: histogram!("yoredb_log_fsync_seconds"),
        }
    }

    fn perform(&mut self, work: Work) -> Result<()> {
        match work {
            Work::Frame(batches) => {
                self.head.append(&batches).map(|synced_in| self.fsync_seconds.record(synced_in))
            }
            Work::Adopt(manifest) => self.adopt(&manifest),
            Work::Barrier => Ok(()),
        }
    }

    fn adopt(&mut self, manifest: &Manifest) -> Result<()> {
        if manifest.head != self.head.number {
            self.head = Segment::create(&self.dir, self.cluster, manifest.head)?;
        }
        manifest.write(&self.dir, self.cluster)?;
        (self.oldest..manifest.oldest()).try_for_each(|number| self.dir.remove(&segment::name(number)))?;
        (self.oldest, self.sealed_bytes) = (manifest.oldest(), manifest.sealed_bytes());
        Ok(())
    }
}
