//! A group's checkpoint file: its machine's state as of one log entry.
//!
//! ```text
//! stamp `YoreCkpt` | a stream of blocks
//! first record   the last applied log id, the log id of the membership, the membership
//! other records  whatever the machine wrote
//! ```
//!
//! A new checkpoint is written under another name, synced, and renamed over the old one, and only if it is
//! the newer of the two. The same bytes travel to other replicas as Raft snapshots. Every call blocks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use yoredb_common::{GroupId, Result};

use crate::disk::File;
use crate::raft_types::{Snapshot, SnapshotMeta, Stored};
use crate::stamp::Stamp;
use crate::{DataDir, Machine, RecordReader, RecordWriter};

const CURRENT: &str = "checkpoint";
const WRITTEN: &str = "checkpoint.new";
const ARRIVING: &str = "checkpoint.arriving";
const RECEIVED: &str = "checkpoint.received";

pub(crate) struct Checkpoints {
    dir: DataDir,
    group: GroupId,
    /// Describes the file, and is locked while that is replaced.
    current: Mutex<Option<SnapshotMeta>>,
    plain_bytes: AtomicU64,
}

impl Checkpoints {
    /// Restores `machine` from the group's checkpoint, if it has one. Returns how far that reaches.
    pub(crate) fn open(dir: DataDir, group: GroupId, machine: &impl Machine) -> Result<(Self, SnapshotMeta)> {
        let this = Self { dir, group, current: Mutex::new(None), plain_bytes: AtomicU64::new(0) };
        let (files, name) = (this.dir.checkpoints(), this.name(CURRENT));
        [WRITTEN, ARRIVING, RECEIVED].iter().try_for_each(|leftover| files.remove(&this.name(leftover)))?;
        // A killed process may have renamed the file and not synced the rename, which a purge will rely on.
        files.sync()?;
        let mut meta = SnapshotMeta::default();
        if let Some(file) = files.open(&name)? {
            let plain_bytes;
            (meta, plain_bytes) = this.restore(file, machine)?;
            *this.current.lock() = Some(meta.clone());
            this.plain_bytes.store(plain_bytes, Relaxed);
        }
        if meta.last_log_id < this.dir.log().marks(group).purged {
            return Err(files.missing(&name, "latest checkpoint"));
        }
        Ok((this, meta))
    }

    /// The size of the state at the last checkpoint, before compression.
    pub(crate) fn plain_bytes(&self) -> u64 {
        self.plain_bytes.load(Relaxed)
    }

    /// The checkpoint as a snapshot, which stays readable even if a newer one replaces it.
    pub(crate) fn snapshot(&self) -> Result<Option<Snapshot>> {
        let current = self.current.lock();
        let Some(meta) = current.clone() else { return Ok(None) };
        Ok(Some(Snapshot { meta, snapshot: self.file()? }))
    }

    pub(crate) fn write<M: Machine>(&self, meta: SnapshotMeta, image: &M::Image) -> Result<Snapshot> {
        let file = self.dir.checkpoints().create(&self.name(WRITTEN))?;
        self.stamp().write(&file)?;
        let mut out = RecordWriter::new(file, Stamp::BYTES);
        out.put(&Stored(meta.clone()))?;
        M::save(image, &mut out)?;
        out.end_block()?;
        fail::fail_point!("checkpoint.half_written");
        let snapshot = self.publish(WRITTEN, meta, out.finish()?)?;
        metrics::counter!("yoredb_checkpoints_total").increment(1);
        fail::fail_point!("checkpoint.before_purge");
        Ok(snapshot)
    }

    /// A file without a name, in which to gather another replica's checkpoint.
    pub(crate) fn scratch(&self) -> Result<File> {
        let file = self.dir.checkpoints().create(&self.name(ARRIVING))?;
        self.dir.checkpoints().remove(&self.name(ARRIVING)).map(|()| file)
    }

    /// Takes another replica's checkpoint for our own, once `machine` has been restored from all of it.
    pub(crate) fn install(&self, source: &File, machine: &impl Machine) -> Result<SnapshotMeta> {
        let file = self.dir.checkpoints().create(&self.name(RECEIVED))?;
        file.fill_from(source)?;
        file.sync()?;
        let (meta, plain_bytes) = self.restore(file, machine)?;
        self.publish(RECEIVED, meta.clone(), plain_bytes)?;
        Ok(meta)
    }

    fn restore(&self, file: File, machine: &impl Machine) -> Result<(SnapshotMeta, u64)> {
        self.stamp().check(&file)?;
        let mut input = RecordReader::new(file, Stamp::BYTES);
        let Stored(meta) = input.get::<Stored<SnapshotMeta>>()?;
        machine.restore(&mut input)?;
        Ok((meta, input.finish()?))
    }

    /// Makes a finished file the checkpoint, unless it was overtaken. Returns the one that stands.
    fn publish(&self, extension: &str, meta: SnapshotMeta, plain_bytes: u64) -> Result<Snapshot> {
        let mut current = self.current.lock();
        let meta = match &*current {
            Some(newer) if newer.last_log_id > meta.last_log_id => {
                self.dir.checkpoints().remove(&self.name(extension))?;
                newer.clone()
            }
            _ => {
                self.dir.checkpoints().rename(&self.name(extension), &self.name(CURRENT))?;
                self.plain_bytes.store(plain_bytes, Relaxed);
                current.insert(meta).clone()
            }
        };
        Ok(Snapshot { meta, snapshot: self.file()? })
    }

    fn file(&self) -> Result<File> {
        self.dir.checkpoints().require(&self.name(CURRENT), "checkpoint")
    }

    fn name(&self, extension: &str) -> String {
        format!("{}.{extension}", self.group)
    }

    fn stamp(&self) -> Stamp {
        Stamp { magic: *b"YoreCkpt", cluster: self.dir.cluster(), subject: self.group.number() }
    }
}
