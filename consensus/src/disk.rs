//! The only module that touches the file system. Every error names its path.
//!
//! All files are reached through a [`Dir`], and nothing is durable until a method here says so. That makes
//! this the one place to put a simulated disk. Every call blocks.

use std::fs::{self, OpenOptions, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use yoredb_common::codec::corrupt;
use yoredb_common::{Error, ErrorCode, Result};

fn failure(action: &str, path: &Path, cause: &io::Error) -> Error {
    ErrorCode::StorageFailure.because(format!("cannot {action} {}: {cause}", path.display()))
}

/// Runs blocking work away from the async threads.
pub(crate) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|cause| ErrorCode::Internal.because(cause.to_string()))?
}

#[derive(Clone, Debug)]
pub(crate) struct Dir(PathBuf);

impl Dir {
    /// Opens a directory, durably creating it and its parents where they are missing.
    pub(crate) fn ensure(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
            let parent = Self::ensure(parent.unwrap_or(Path::new(".")))?;
            fs::create_dir_all(path).map_err(|cause| failure("create the directory", path, &cause))?;
            parent.sync()?;
        }
        Ok(Self(path.to_owned()))
    }

    pub(crate) fn child(&self, name: &str) -> Result<Self> {
        Self::ensure(&self.0.join(name))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Keeps other processes out until the lock is dropped or this process dies.
    pub(crate) fn lock(&self) -> Result<Lock> {
        let handle = fs::File::open(&self.0).map_err(|cause| failure("open", &self.0, &cause))?;
        match handle.try_lock() {
            Ok(()) => Ok(Lock(handle)),
            Err(TryLockError::Error(cause)) => Err(failure("lock", &self.0, &cause)),
            Err(TryLockError::WouldBlock) => Err(ErrorCode::StorageFailure.because(format!(
                "{} is in use by another process. Stop that process, or choose another data directory.",
                self.0.display()
            ))),
        }
    }

    pub(crate) fn names(&self) -> Result<Vec<String>> {
        fs::read_dir(&self.0)
            .and_then(|entries| {
                entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
            })
            .map_err(|cause| failure("list", &self.0, &cause))
    }

    /// Creates an empty file, in place of any that has the name.
    pub(crate) fn create(&self, name: &str) -> Result<File> {
        let path = self.0.join(name);
        match OpenOptions::new().read(true).write(true).create(true).truncate(true).open(&path) {
            Ok(handle) => Ok(File { handle, path }),
            Err(cause) => Err(failure("create", &path, &cause)),
        }
    }

    pub(crate) fn open(&self, name: &str) -> Result<Option<File>> {
        let path = self.0.join(name);
        match OpenOptions::new().read(true).write(true).open(&path) {
            Ok(handle) => Ok(Some(File { handle, path })),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(failure("open", &path, &cause)),
        }
    }

    /// Opens a file that the database cannot do without; `what` says what it is.
    pub(crate) fn require(&self, name: &str, what: &str) -> Result<File> {
        self.open(name)?.ok_or_else(|| self.missing(name, what))
    }

    pub(crate) fn missing(&self, name: &str, what: &str) -> Error {
        let path = self.0.join(name);
        corrupt(format!("the {what} {} is missing. Put it back, or restore from a backup.", path.display()))
    }

    /// Atomically and durably gives a synced file its final name.
    pub(crate) fn rename(&self, from: &str, to: &str) -> Result<()> {
        let from = self.0.join(from);
        fs::rename(&from, self.0.join(to)).map_err(|cause| failure("rename", &from, &cause))?;
        self.sync()
    }

    /// Removes a file if it is there. It may be back after a crash.
    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        let path = self.0.join(name);
        match fs::remove_file(&path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(failure("remove", &path, &cause)),
            _ => Ok(()),
        }
    }

    /// Makes the names in the directory durable.
    pub(crate) fn sync(&self) -> Result<()> {
        fs::File::open(&self.0)
            .and_then(|dir| dir.sync_all())
            .map_err(|cause| failure("sync", &self.0, &cause))
    }
}

pub(crate) struct Lock(fs::File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing alone would leave the lock with any child process that is between fork and exec.
        self.0.unlock().ok();
    }
}

pub(crate) struct File {
    handle: fs::File,
    path: PathBuf,
}

impl File {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn length(&self) -> Result<u64> {
        self.handle
            .metadata()
            .map(|metadata| metadata.len())
            .map_err(|cause| failure("read", &self.path, &cause))
    }

    /// Reads exactly `length` bytes. A damaged length is refused before anything is allocated for it.
    pub(crate) fn read_at(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        if offset.saturating_add(length) > self.length()? {
            return Err(self.damaged("it ends early"));
        }
        let mut bytes = vec![0; length as usize];
        self.handle.read_exact_at(&mut bytes, offset).map_err(|cause| failure("read", &self.path, &cause))?;
        Ok(bytes)
    }

    pub(crate) fn read_all(&self) -> Result<Vec<u8>> {
        self.read_at(0, self.length()?)
    }

    pub(crate) fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.handle.write_all_at(bytes, offset).map_err(|cause| failure("write", &self.path, &cause))
    }

    /// Fills a new file from a stream.
    pub(crate) fn fill_from(&self, stream: &mut dyn Read) -> Result<()> {
        io::copy(stream, &mut &self.handle).map(drop).map_err(|cause| failure("receive", &self.path, &cause))
    }

    pub(crate) fn truncate(&self, length: u64) -> Result<()> {
        self.handle.set_len(length).map_err(|cause| failure("truncate", &self.path, &cause))
    }

    /// Makes the contents and the length durable.
    pub(crate) fn sync(&self) -> Result<()> {
        self.handle.sync_data().map_err(|cause| failure("sync", &self.path, &cause))
    }

    /// The error for contents that cannot be trusted.
    pub(crate) fn damaged(&self, how: &str) -> Error {
        corrupt(format!("{} is damaged: {how}. Restore it from a backup.", self.path.display()))
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.handle.read(buffer)
    }
}
