//! One process's data directory.
//!
//! ```text
//! IDENTITY                          the format, the node, and its cluster
//! log/MANIFEST                      which segments make up the log
//! log/0000000001.segment            the log of all groups
//! checkpoints/shard-0.checkpoint    the latest checkpoint of each group
//! ```
//!
//! The directory itself is locked, by the operating system, so a crash leaves no stale lock. It is made in
//! two steps: a [`Claim`] gives it a node id, and joining a cluster gives it a log. `IDENTITY` is written
//! last in each, so a step that a crash cuts short is taken again. Nothing is written to a directory that
//! is not ours.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use yoredb_common::{Charter, ClusterId, Error, ErrorCode, GroupId, Member, NodeId, Result};

use crate::disk::{Dir, Disk, Lock, SystemDisk, off_thread};
use crate::failure::Failure;
use crate::identity::{self, Identity};
use crate::log::Log;
use crate::stamp::check_cluster;

const LOG: &str = "log";
/// The address of a node that is reached by direct calls.
const IN_PROCESS: &str = "local";

#[derive(Clone)]
pub struct DirOptions {
    pub disk: Arc<dyn Disk>,
    /// The size at which the log starts a new segment, and the least log that earns a checkpoint.
    pub segment_bytes: u64,
}

impl Default for DirOptions {
    fn default() -> Self {
        Self { disk: Arc::new(SystemDisk), segment_bytes: 16 << 20 }
    }
}

/// A locked data directory, which may not belong to a cluster yet.
pub struct Claim {
    root: Dir,
    lock: Lock,
    identity: Identity,
    segment_bytes: u64,
}

impl Claim {
    /// Opens or creates the directory of a replica of `group`, or with `None` of all groups.
    pub fn open(path: &Path, group: Option<GroupId>, options: DirOptions) -> Result<Self> {
        let root = Dir::ensure(&options.disk, path)?;
        let (lock, holds) = (root.lock()?, identity::contents(group));
        let identity = match root.open(identity::NAME)? {
            Some(file) => Identity::read(&file)?,
            None => create(&root, holds.clone())?,
        };
        if identity.holds != holds {
            let command = match (identity.holds.as_str(), identity.holds.strip_prefix("shard-")) {
                (_, Some(shard)) => format!("shard --shard {shard}"),
                (identity::EVERYTHING, _) => "serve".to_owned(),
                _ => "coordinator".to_owned(),
            };
            return Err(ErrorCode::StorageFailure.because(format!(
                "{} was made by `yoredb {command}`. Start it that way, or choose another data directory.",
                path.display()
            )));
        }
        // A killed process may have left names here that a power loss would still take back.
        root.sync()?;
        Ok(Self { root, lock, identity, segment_bytes: options.segment_bytes })
    }

    pub fn node(&self) -> NodeId {
        self.identity.node
    }

    /// `None` until the directory has joined a cluster.
    pub fn charter(&self) -> Option<&Charter> {
        self.identity.charter.as_ref()
    }

    /// Joins a cluster, for good, and recovers the log. Blocks while it reads that.
    pub fn join(self, charter: Charter) -> Result<DataDir> {
        let Self { root, lock, mut identity, segment_bytes } = self;
        if let Some(joined) = &identity.charter {
            check_cluster(root.path(), joined.cluster, charter.cluster)?;
        } else {
            Log::create(&root.child(LOG)?, charter.cluster)?;
            identity.charter = Some(charter.clone());
            identity.write(&root)?;
        }
        let failure = Failure::default();
        let log = Log::open(root.child(LOG)?, charter.cluster, segment_bytes, failure.clone())?;
        let (checkpoints, lock) = (root.child("checkpoints")?, Mutex::new(Some(lock)));
        Ok(DataDir(Arc::new(Opened { root, checkpoints, node: identity.node, charter, failure, log, lock })))
    }
}

/// An open, locked data directory with its log. Cheap to clone.
#[derive(Clone)]
pub struct DataDir(Arc<Opened>);

struct Opened {
    root: Dir,
    checkpoints: Dir,
    node: NodeId,
    charter: Charter,
    failure: Failure,
    log: Log,
    /// Declared after the log, which must stop writing before the lock is dropped.
    lock: Mutex<Option<Lock>>,
}

impl DataDir {
    /// Opens the directory of a cluster that is one process, or founds one. Blocks while it reads the log.
    pub fn open_alone(path: &Path, options: DirOptions) -> Result<Self> {
        let claim = Claim::open(path, None, options)?;
        let founders = vec![Member { node: claim.node(), address: IN_PROCESS.to_owned() }];
        let charter = claim.charter().cloned();
        claim.join(charter.unwrap_or(Charter { cluster: ClusterId(rand::random()), founders }))
    }

    pub fn cluster(&self) -> ClusterId {
        self.0.charter.cluster
    }

    pub fn charter(&self) -> &Charter {
        &self.0.charter
    }

    pub fn node(&self) -> NodeId {
        self.0.node
    }

    pub fn path(&self) -> &Path {
        self.0.root.path()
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

fn create(root: &Dir, holds: String) -> Result<Identity> {
    // A fresh volume comes with `lost+found`.
    let is_ours = |name: &String| ["lost+found", identity::UNFINISHED_NAME].contains(&name.as_str());
    if let Some(name) = root.names()?.into_iter().filter(|name| !is_ours(name)).min() {
        return Err(ErrorCode::StorageFailure.because(format!(
            "{} is not a YoreDB data directory: it holds `{name}` but no {} file. \
             Choose an empty or new directory.",
            root.path().display(),
            identity::NAME
        )));
    }
    let identity = Identity { holds, node: NodeId(rand::random()), charter: None };
    identity.write(root).map(|()| identity)
}
