//! The only module that touches the file system. Every error names its path.
//!
//! All files are reached through a [`Dir`], and nothing is durable until a method here says so. Every call
//! blocks.

mod seam;

use std::any::Any;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use yoredb_common::codec::corrupt;
use yoredb_common::{Error, ErrorCode, Result};

pub use self::seam::{Disk, DiskFile, SystemDisk};

/// How much of a file is copied, or sent, at a time.
const CHUNK_BYTES: u64 = 1 << 20;

fn failure(action: &str, path: &Path, cause: &io::Error) -> Error {
    ErrorCode::StorageFailure.because(format!("cannot {action} {}: {cause}", path.display()))
}

/// Runs blocking work away from the async threads.
pub(crate) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|cause| ErrorCode::Internal.because(cause.to_string()))?
}

pub(crate) type Lock = Box<dyn Any + Send>;

#[derive(Clone)]
pub(crate) struct Dir {
    disk: Arc<dyn Disk>,
    path: PathBuf,
}

impl Dir {
    /// Opens a directory, durably creating it and its parents where they are missing.
    pub(crate) fn ensure(disk: &Arc<dyn Disk>, path: &Path) -> Result<Self> {
        if !disk.is_dir(path) {
            let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
            let parent = Self::ensure(disk, parent.unwrap_or(Path::new(".")))?;
            disk.create_dir(path).map_err(|cause| failure("create the directory", path, &cause))?;
            parent.sync()?;
        }
        Ok(Self { disk: disk.clone(), path: path.to_owned() })
    }

    pub(crate) fn child(&self, name: &str) -> Result<Self> {
        Self::ensure(&self.disk, &self.path.join(name))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps other processes out until the lock is dropped or this process dies.
    pub(crate) fn lock(&self) -> Result<Lock> {
        self.disk.lock_dir(&self.path).map_err(|cause| failure("lock", &self.path, &cause))?.ok_or_else(
            || {
                ErrorCode::StorageFailure.because(format!(
                    "{} is in use by another process. Stop that process, or choose another data directory.",
                    self.path.display()
                ))
            },
        )
    }

    pub(crate) fn names(&self) -> Result<Vec<String>> {
        self.disk.list_dir(&self.path).map_err(|cause| failure("list", &self.path, &cause))
    }

    /// Creates an empty file, in place of any that has the name.
    pub(crate) fn create(&self, name: &str) -> Result<File> {
        let path = self.path.join(name);
        match self.disk.create(&path) {
            Ok(handle) => Ok(File { handle: handle.into(), path }),
            Err(cause) => Err(failure("create", &path, &cause)),
        }
    }

    pub(crate) fn open(&self, name: &str) -> Result<Option<File>> {
        let path = self.path.join(name);
        match self.disk.open(&path) {
            Ok(handle) => Ok(Some(File { handle: handle.into(), path })),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(failure("open", &path, &cause)),
        }
    }

    /// Opens a file that the database cannot do without; `what` says what it is.
    pub(crate) fn require(&self, name: &str, what: &str) -> Result<File> {
        self.open(name)?.ok_or_else(|| self.missing(name, what))
    }

    pub(crate) fn missing(&self, name: &str, what: &str) -> Error {
        let path = self.path.join(name);
        corrupt(format!("the {what} {} is missing. Put it back, or restore from a backup.", path.display()))
    }

    /// Atomically and durably gives a synced file its final name.
    pub(crate) fn rename(&self, from: &str, to: &str) -> Result<()> {
        let from = self.path.join(from);
        self.disk.rename(&from, &self.path.join(to)).map_err(|cause| failure("rename", &from, &cause))?;
        self.sync()
    }

    /// Removes a file if it is there. It may be back after a crash.
    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        match self.disk.remove(&path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(failure("remove", &path, &cause)),
            _ => Ok(()),
        }
    }

    /// Makes the names in the directory durable.
    pub(crate) fn sync(&self) -> Result<()> {
        self.disk.sync_dir(&self.path).map_err(|cause| failure("sync", &self.path, &cause))
    }
}

/// An open file. It stays readable when it is removed or replaced.
#[derive(Clone)]
pub struct File {
    handle: Arc<dyn DiskFile>,
    path: PathBuf,
}

impl File {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn length(&self) -> Result<u64> {
        self.handle.length().map_err(|cause| failure("read", &self.path, &cause))
    }

    /// Reads exactly `length` bytes. A damaged length is refused before anything is allocated for it.
    pub(crate) fn read_at(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        if offset.saturating_add(length) > self.length()? {
            return Err(self.damaged("it ends early"));
        }
        let mut bytes = vec![0; length as usize];
        self.handle.read_exactly(offset, &mut bytes).map_err(|cause| failure("read", &self.path, &cause))?;
        Ok(bytes)
    }

    pub(crate) fn read_all(&self) -> Result<Vec<u8>> {
        self.read_at(0, self.length()?)
    }

    /// Some of the bytes from `offset` on. Empty at the end.
    pub(crate) fn chunk_at(&self, offset: u64) -> Result<Vec<u8>> {
        self.read_at(offset, self.length()?.saturating_sub(offset).min(CHUNK_BYTES))
    }

    pub(crate) fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.handle.write(offset, bytes).map_err(|cause| failure("write", &self.path, &cause))
    }

    /// Fills a new file from another.
    pub(crate) fn fill_from(&self, source: &Self) -> Result<()> {
        let mut offsets = (0..source.length()?).step_by(CHUNK_BYTES as usize);
        offsets.try_for_each(|offset| self.write_at(offset, &source.chunk_at(offset)?))
    }

    pub(crate) fn truncate(&self, length: u64) -> Result<()> {
        self.handle.set_length(length).map_err(|cause| failure("truncate", &self.path, &cause))
    }

    /// Makes the contents and the length durable.
    pub(crate) fn sync(&self) -> Result<()> {
        self.handle.sync().map_err(|cause| failure("sync", &self.path, &cause))
    }

    /// The error for contents that cannot be trusted.
    pub(crate) fn damaged(&self, how: &str) -> Error {
        corrupt(format!("{} is damaged: {how}. Restore it from a backup.", self.path.display()))
    }
}
