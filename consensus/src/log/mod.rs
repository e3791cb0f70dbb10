//! The durable log that all groups of a process share.
//!
//! Groups submit batches of [`record`]s. The [`ledger`] gives them their places and notes them in each
//! group's [`index`]; the [`writer`] puts them in [`segment`] files, which the [`manifest`] lists.
//!
//! - Records become durable in the order of their submission, and nobody is told before the fsync.
//! - Only the oldest segment is ever deleted, and only when no group has an entry in it.
//! - Recovery cuts off a torn last frame. It refuses any other damage, and then changes nothing.

mod index;
mod ledger;
mod manifest;
mod record;
mod segment;
mod writer;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use tokio::sync::{oneshot, watch};
use yoredb_common::codec::corrupt;
use yoredb_common::{ClusterId, ErrorCode, GroupId, Result};

pub(crate) use self::index::Marks;
use self::index::{Index, Place};
use self::ledger::{Done, Job, Ledger, Work};
use self::manifest::Manifest;
use self::record::Parsed;
pub(crate) use self::record::{Batch, Record};
use self::segment::Segment;
use self::writer::{Files, Writer};
use crate::disk::{Dir, off_thread};
use crate::failure::Failure;
use crate::stamp::Stamp;

/// How much log a group is the reason for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    /// Its own entries.
    pub(crate) own_bytes: u64,
    /// The sealed segments that its oldest entry keeps from being deleted.
    pub(crate) pinned_bytes: u64,
}

pub(crate) struct Log {
    dir: Dir,
    segment_bytes: u64,
    writer: Arc<Writer>,
    rotations: watch::Sender<()>,
}

impl Log {
    pub(crate) fn create(dir: &Dir, cluster: ClusterId) -> Result<()> {
        let head = Segment::create(dir, cluster, 1)?.number;
        Manifest { sealed: Vec::new(), head, groups: Vec::new() }.write(dir, cluster)
    }

    pub(crate) fn open(dir: Dir, cluster: ClusterId, segment_bytes: u64, failure: Failure) -> Result<Self> {
        let manifest = Manifest::read(&dir, cluster)?;
        let mut groups: BTreeMap<_, _> =
            manifest.groups.iter().map(|(group, marks)| (*group, Index::new(*marks))).collect();
        let mut note =
            |parsed: &Parsed<'_>, place| groups.entry(parsed.group).or_default().note(parsed.record, place);
        for sealed in &manifest.sealed {
            Segment::replay(&dir, cluster, sealed.number, Some(sealed.length), &mut note)?;
        }
        let mut head = Segment::replay(&dir, cluster, manifest.head, None, &mut note)?;
        // A killed process may have renamed the manifest and not synced the rename.
        dir.sync()?;
        remove_strays(&dir, &manifest)?;
        head.resume()?;

        let end = head.end;
        let files = Files::new(dir.clone(), cluster, head, &manifest);
        let writer = Writer::new(Ledger::new(groups, manifest, end), files, failure);
        Ok(Self { dir, segment_bytes, writer, rotations: watch::Sender::new(()) })
    }

    pub(crate) fn segment_bytes(&self) -> u64 {
        self.segment_bytes
    }

    /// Changes whenever a segment fills up.
    pub(crate) fn rotations(&self) -> watch::Receiver<()> {
        self.rotations.subscribe()
    }

    pub(crate) fn marks(&self, group: GroupId) -> Marks {
        self.with_index(group, |index| index.marks)
    }

    /// The indexes of the group's entries.
    pub(crate) fn held(&self, group: GroupId) -> Range<u64> {
        self.with_index(group, Index::held)
    }

    pub(crate) fn usage(&self, group: GroupId) -> Usage {
        let ledger = self.writer.ledger.lock();
        ledger.groups.get(&group).map_or_else(Usage::default, |index| Usage {
            own_bytes: index.bytes(),
            pinned_bytes: index.oldest_segment().map_or(0, |oldest| ledger.sealed_bytes_from(oldest)),
        })
    }

    fn with_index<T: Default>(&self, group: GroupId, look: impl FnOnce(&Index) -> T) -> T {
        self.writer.ledger.lock().groups.get(&group).map(look).unwrap_or_default()
    }

    /// Changes the ledger of a log that is still running, and sets the writer to work on it.
    fn submit<T>(&self, change: impl FnOnce(&mut Ledger) -> Result<T>) -> Result<T> {
        let result = self.change(change);
        self.writer.wake();
        result
    }

    fn change<T>(&self, change: impl FnOnce(&mut Ledger) -> Result<T>) -> Result<T> {
        let mut ledger = self.writer.ledger.lock();
        ledger.ensure_running()?;
        change(&mut ledger)
    }

    /// Submits entries, which can be read at once, and calls `done` when they are durable. Waits only if
    /// the disk is far behind.
    pub(crate) async fn append(
        &self,
        batch: Batch,
        done: impl FnOnce(Result<()>) + Send + 'static,
    ) -> Result<()> {
        let is_backlogged = self.change(|ledger| {
            if ledger.end >= self.segment_bytes {
                ledger.rotate();
                self.rotations.send_replace(());
            }
            ledger.add(batch, Some(Box::new(done)))?;
            Ok(ledger.is_backlogged())
        });
        self.writer.wake_soon();
        if is_backlogged? { self.flush().await } else { Ok(()) }
    }

    /// Submits a record that is not an entry, without waiting for it, and lets go of the segments it frees.
    pub(crate) fn note(&self, group: GroupId, record: Record) -> Result<()> {
        let mut batch = Batch::new(group);
        batch.push(record, |_| {})?;
        self.submit(|ledger| {
            ledger.add(batch, None)?;
            ledger.trim();
            Ok(())
        })
    }

    /// Waits until all that was submitted is durable.
    pub(crate) async fn flush(&self) -> Result<()> {
        let (sender, receiver) = oneshot::channel();
        let done: Done = Box::new(move |result| drop(sender.send(result)));
        self.submit(|ledger| {
            ledger.jobs.push_back(Job { work: Work::Barrier, done: vec![done] });
            Ok(())
        })?;
        receiver.await.map_err(|_| ErrorCode::Internal.because("the log's writer has died"))?
    }

    pub(crate) async fn reclaim(&self) -> Result<()> {
        self.submit(|ledger| {
            ledger.rotate();
            Ok(())
        })?;
        self.flush().await
    }

    /// Reads the first entries of `range` from the disk: about `span_bytes`, and at least one if any is held.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        group: GroupId,
        range: Range<u64>,
        span_bytes: u64,
        decode: fn(u64, &[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let locate = || self.with_index(group, |index| index.run(range.clone(), span_bytes));
        loop {
            let places = locate();
            let Some(&last) = places.last() else { return Ok(Vec::new()) };
            if !self.is_durable(last) {
                self.flush().await?;
            }
            let (dir, first) = (self.dir.clone(), places[0]);
            let entries = off_thread(move || segment::read_entries(&dir, &places, decode)).await;
            // If the entries were discarded meanwhile, their segment may rightly be gone.
            if entries.is_ok() || locate().first() == Some(&first) {
                return entries;
            }
        }
    }

    fn is_durable(&self, place: Place) -> bool {
        (place.segment, place.end()) <= self.writer.ledger.lock().durable
    }

    /// Blocks until all that was submitted has been written.
    pub(crate) fn close(&self) {
        self.writer.close();
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.close();
    }
}

/// Removes what a crash left of a deletion or a rotation. A later segment with frames is no such thing.
fn remove_strays(dir: &Dir, manifest: &Manifest) -> Result<()> {
    let listed = manifest.oldest()..=manifest.head;
    let strays: Vec<u32> = dir
        .names()?
        .iter()
        .filter_map(|name| segment::number(name))
        .filter(|number| !listed.contains(number))
        .collect();
    for number in strays.iter().filter(|number| **number > manifest.head) {
        let file = dir.require(&segment::name(*number), "log segment")?;
        if file.length()? > Stamp::BYTES {
            let path = file.path().display();
            return Err(corrupt(format!(
                "{path} is newer than the log's manifest. Restore both from one backup."
            )));
        }
    }
    strays.into_iter().try_for_each(|number| dir.remove(&segment::name(number)))
}
