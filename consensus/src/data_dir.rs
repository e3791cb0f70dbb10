//! One process's data directory.
//!
//! ```text
//! IDENTITY                          three lines of text: a title, `format <n>`, `cluster <hex id>`
//! log/MANIFEST                      which segments make up the log
//! log/0000000001.segment            the log of all groups
//! checkpoints/shard-0.checkpoint    the latest checkpoint of each group
//! ```
//!
//! The directory itself is locked, by the operating system, so a crash leaves no stale lock. Creation
//! writes `IDENTITY.new` first and renames it last: a directory is either complete, or known to be
//! unfinished and safe to create again. Nothing is written to a directory that is not ours.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use yoredb_common::{ClusterId, Error, ErrorCode, FORMAT_VERSION, Result};

use crate::disk::{Dir, File, Lock, off_thread};
use crate::failure::Failure;
use crate::log::Log;
use crate::stamp::{check_cluster, check_format};

const IDENTITY: &str = "IDENTITY";
const UNFINISHED_IDENTITY: &str = "IDENTITY.new";
const TITLE: &str = "YoreDB data directory";
const LOG: &str = "log";

#[derive(Clone, Copy, Debug)]
pub struct DirOptions {
    /// The cluster that the directory must belong to. With `None`, a new directory founds its own.
    pub cluster: Option<ClusterId>,
    /// The size at which the log starts a new segment, and the least log that earns a checkpoint.
    pub segment_bytes: u64,
}

impl Default for DirOptions {
    fn default() -> Self {
        Self { cluster: None, segment_bytes: 16 << 20 }
    }
}

/// An open, locked data directory with its log. Cheap to clone.
#[derive(Clone)]
pub struct DataDir(Arc<Opened>);

struct Opened {
    root: Dir,
    checkpoints: Dir,
    cluster: ClusterId,
    is_new: bool,
    failure: Failure,
    log: Log,
    /// Declared after the log, which must stop writing before the lock is dropped.
    lock: Mutex<Option<Lock>>,
}

impl DataDir {
    /// Opens the directory, or creates it, and recovers the log. Blocks while it reads the log.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_with(path, DirOptions::default())
    }

    pub fn open_with(path: &Path, options: DirOptions) -> Result<Self> {
        let root = Dir::ensure(path)?;
        let lock = Mutex::new(Some(root.lock()?));
        let cluster = match root.open(IDENTITY)? {
            Some(identity) => read_identity(&identity)?,
            None => create(&root, options.cluster.unwrap_or_else(|| ClusterId(rand::random())))?,
        };
        check_cluster(path, cluster, options.cluster.unwrap_or(cluster))?;
        // A killed process may have left names here that a power loss would still take back.
        root.sync()?;
        let failure = Failure::default();
        let log = Log::open(root.child(LOG)?, cluster, options.segment_bytes, failure.clone())?;
        let checkpoints = root.child("checkpoints")?;
        Ok(Self(Arc::new(Opened { root, checkpoints, cluster, is_new: log.is_blank(), failure, log, lock })))
    }

    pub fn cluster(&self) -> ClusterId {
        self.0.cluster
    }

    pub fn path(&self) -> &Path {
        self.0.root.path()
    }

    /// Whether no group had written anything when the directory was opened.
    pub fn is_new(&self) -> bool {
        self.0.is_new
    }

    /// Starts a new segment, and deletes those that no group needs. After a checkpoint of every group,
    /// that is all of them.
    pub async fn reclaim(&self) -> Result<()> {
        self.0.log.reclaim().await
    }

    /// Resolves when the log or a group has stopped on a fatal error. The process should report it and exit.
    pub async fn failed(&self) -> Error {
        self.0.failure.wait().await
    }

    /// Finishes the log and releases the lock. Shut the groups down first.
    pub async fn close(&self) {
        let opened = self.0.clone();
        let closing = off_thread(move || {
            opened.log.close();
            opened.lock.lock().take();
            Ok(())
        });
        if let Err(error) = closing.await {
            self.0.failure.raise(error);
        }
    }

    pub(crate) fn log(&self) -> &Log {
        &self.0.log
    }

    pub(crate) fn checkpoints(&self) -> &Dir {
        &self.0.checkpoints
    }

    pub(crate) fn failure(&self) -> &Failure {
        &self.0.failure
    }
}

fn create(root: &Dir, cluster: ClusterId) -> Result<ClusterId> {
    let names = root.names()?;
    // A fresh volume comes with `lost+found`.
    let stranger = names.iter().filter(|name| *name != "lost+found").min();
    if let Some(name) = stranger.filter(|_| !names.iter().any(|name| name == UNFINISHED_IDENTITY)) {
        return Err(ErrorCode::StorageFailure.because(format!(
            "{} is not a YoreDB data directory: it holds `{name}` but no {IDENTITY} file. \
             Choose an empty or new directory.",
            root.path().display()
        )));
    }
    let identity = root.create(UNFINISHED_IDENTITY)?;
    identity.write_at(0, format!("{TITLE}\nformat {FORMAT_VERSION}\ncluster {cluster}\n").as_bytes())?;
    identity.sync()?;
    root.sync()?;
    Log::create(&root.child(LOG)?, cluster)?;
    root.rename(UNFINISHED_IDENTITY, IDENTITY)?;
    Ok(cluster)
}

fn read_identity(file: &File) -> Result<ClusterId> {
    let bytes = file.read_all()?;
    let text = String::from_utf8_lossy(&bytes);
    let field = |name: &str| text.lines().find_map(|line| line.strip_prefix(name));
    let unreadable = || file.damaged("it does not state a format and a cluster");
    check_format(
        file.path(),
        field("format ").and_then(|number| number.parse().ok()).ok_or_else(unreadable)?,
    )?;
    field("cluster ").and_then(|id| u64::from_str_radix(id, 16).ok()).map(ClusterId).ok_or_else(unreadable)
}
