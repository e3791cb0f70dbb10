//! The embedded store: one fjall keyspace in a stamped directory.
//!
//! The store is built under another name and renamed into place, so it is either whole or absent, and
//! anything missing from it is damage. Scans are short and run on the caller's thread; all else runs on a
//! blocking thread.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use fjall::config::{BlockSizePolicy, CompressionPolicy, FilterPolicy, PartitioningPolicy, PinningPolicy};
use fjall::{CompressionType, Database, Keyspace, KeyspaceCreateOptions, LsmError, PersistMode};
use tokio::sync::{Mutex, RwLock};
use yoredb_common::codec::corrupt;
use yoredb_common::{ClusterId, Error, ErrorCode, Result};

use super::meter::{Meter, Operation};
use super::{Page, Record, Store, blocking, stamp};
use crate::key::Key;

const LOCK: &str = "LOCK";
const STORE: &str = "store";
const UNFINISHED_STORE: &str = "store.new";
const STAMP: &str = "STAMP";
const KEYSPACE: &str = "history";

const MEMTABLE_BYTES: u64 = 4 << 20;
const BLOCK_BYTES: u32 = 8 << 10;
/// A memtable is only swapped between two write batches, so these are kept well below its size.
const WRITE_BATCH_BYTES: usize = 256 << 10;
/// Bounds the time for which a scan holds its thread.
const MAX_PAGE_BYTES: usize = 256 << 10;

pub(crate) struct Embedded(Arc<Directory>, Meter);

struct Directory {
    path: PathBuf,
    block_cache_bytes: u64,
    /// `None` only after a failure to reopen it.
    tree: RwLock<Option<Tree>>,
    /// Held by whoever adds to the journal or empties it.
    journal: Mutex<()>,
    /// Keeps other processes out, also while the tree is closed.
    _lock: File,
}

struct Tree {
    keyspace: Keyspace,
    database: Database,
}

impl Embedded {
    pub(crate) fn open(path: &Path, cluster: ClusterId, block_cache_bytes: u64) -> Result<Self> {
        let directory = Directory::open(path, cluster, block_cache_bytes);
        directory.map(|directory| Self(Arc::new(directory), Meter::new())).map_err(|error| named(path, error))
    }

    async fn run(&self, work: impl FnOnce(&Directory) -> Result<()> + Send + 'static) -> Result<()> {
        let directory = self.0.clone();
        blocking(move || work(&directory)).await.map_err(|error| named(&self.0.path, error))
    }
}

#[async_trait]
impl Store for Embedded {
    fn name(&self) -> &'static str {
        "embedded"
    }

    fn size_bytes(&self) -> u64 {
        size_of_files(&self.0.path)
    }

    async fn scan(&self, range: &Range<Key>, limit: usize) -> Result<Page> {
        let scanning = async {
            self.0.tree.read().await.as_ref().ok_or_else(closed)?.scan(range, limit).map_err(failure)
        };
        self.1.measure(Operation::Read, scanning).await.map_err(|error| named(&self.0.path, error))
    }

    async fn put(&self, records: Vec<Record>) -> Result<()> {
        if records.is_empty() {
            return Ok(());
        }
        let changes = records.into_iter().map(|Record { key, value }| (key, Some(value)));
        self.1.measure(Operation::Write, self.run(move |directory| directory.write(changes))).await
    }

    async fn delete(&self, keys: Vec<Key>) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let changes = keys.into_iter().map(|key| (key, None));
        self.1.measure(Operation::Write, self.run(move |directory| directory.write(changes))).await
    }

    async fn reclaim(&self) -> Result<()> {
        self.run(Directory::reclaim).await
    }
}

impl Directory {
    fn open(path: &Path, cluster: ClusterId, block_cache_bytes: u64) -> Result<Self> {
        fs::create_dir_all(path).map_err(failure)?;
        let lock = File::create(path.join(LOCK)).map_err(failure)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => failure(fjall::Error::Locked),
            TryLockError::Error(error) => failure(error),
        })?;
        let store = path.join(STORE);
        if !store.try_exists().map_err(failure)? {
            create(path, cluster).map_err(failure)?;
        }
        // On every start: the process that created the store may have been killed before it got here.
        sync_names(path).map_err(failure)?;
        stamp::check(&fs::read(store.join(STAMP)).map_err(failure)?, cluster)?;
        let tree = RwLock::new(Some(Tree::open(&store, block_cache_bytes)?));
        Ok(Self { path: path.to_owned(), block_cache_bytes, tree, journal: Mutex::new(()), _lock: lock })
    }

    /// Lends the tree to a blocking thread. It cannot be closed meanwhile.
    fn with_tree(&self, work: impl FnOnce(&Tree) -> fjall::Result<()>) -> Result<()> {
        work(self.tree.blocking_read().as_ref().ok_or_else(closed)?).map_err(failure)
    }

    fn write(&self, changes: impl Iterator<Item = (Key, Option<Vec<u8>>)>) -> Result<()> {
        let _journal = self.journal.blocking_lock();
        self.with_tree(|tree| tree.write(changes))
    }

    /// fjall keeps its journal until it has 64 MB, and replaced tables until later writes. Reopening it
    /// with everything flushed is the way to be rid of both.
    fn reclaim(&self) -> Result<()> {
        self.with_tree(|tree| tree.flush().and_then(|()| tree.keyspace.major_compact()))?;

        let _journal = self.journal.blocking_lock();
        self.with_tree(Tree::flush)?;
        let (mut tree, store) = (self.tree.blocking_write(), self.path.join(STORE));
        *tree = None;
        let emptied = empty_journals(&store);
        *tree = Some(Tree::open(&store, self.block_cache_bytes)?);
        emptied.map_err(failure)
    }
}

impl Tree {
    fn open(store: &Path, block_cache_bytes: u64) -> Result<Self> {
        // fjall would take a store without these for a new one, or number its writes from zero again.
        if !store.join("version").exists() || journals(store).map_err(failure)?.is_empty() {
            return Err(damaged("some of its files are missing"));
        }
        let database = Database::builder(store)
            .cache_size(block_cache_bytes)
            .worker_threads(1)
            .open()
            .map_err(failure)?;
        if !database.keyspace_exists(KEYSPACE) {
            return Err(damaged("its tables are missing"));
        }
        Ok(Self { keyspace: database.keyspace(KEYSPACE, keyspace_options).map_err(failure)?, database })
    }

    fn scan(&self, range: &Range<Key>, limit: usize) -> fjall::Result<Page> {
        let (mut records, mut bytes) = (Vec::new(), 0);
        for found in self.keyspace.range(&range.start[..]..&range.end[..]) {
            let (key, value) = found.into_inner()?;
            bytes += value.len();
            records.push(Record { key: key.to_vec(), value: value.to_vec() });
            if records.len() >= limit || bytes >= MAX_PAGE_BYTES {
                return Ok(Page { records, is_last: false });
            }
        }
        Ok(Page { records, is_last: true })
    }

    fn write(&self, changes: impl Iterator<Item = (Key, Option<Vec<u8>>)>) -> fjall::Result<()> {
        let (mut batch, mut bytes) = (self.database.batch(), 0);
        for (key, value) in changes {
            bytes += key.len() + value.as_ref().map_or(0, Vec::len);
            match value {
                Some(value) => batch.insert(&self.keyspace, key, value),
                None => batch.remove(&self.keyspace, key),
            }
            if bytes >= WRITE_BATCH_BYTES {
                std::mem::replace(&mut batch, self.database.batch()).commit()?;
                bytes = 0;
            }
        }
        batch.commit()?;
        self.database.persist(PersistMode::SyncData)
    }

    /// Moves everything written so far into tables.
    fn flush(&self) -> fjall::Result<()> {
        self.keyspace.rotate_memtable()?;
        while self.keyspace.sealed_memtable_count() > 0 {
            // Fails if the flushing thread has failed, which would otherwise be waited for forever.
            self.database.persist(PersistMode::Buffer)?;
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }
}

/// Every read is a scan, so there are no filters. Indexes are paged, and count in the block cache.
fn keyspace_options() -> KeyspaceCreateOptions {
    KeyspaceCreateOptions::default()
        .max_memtable_size(MEMTABLE_BYTES)
        .data_block_size_policy(BlockSizePolicy::all(BLOCK_BYTES))
        .data_block_compression_policy(CompressionPolicy::all(CompressionType::Lz4))
        .filter_policy(FilterPolicy::disabled())
        .index_block_partitioning_policy(PartitioningPolicy::all(true))
        .index_block_pinning_policy(PinningPolicy::all(false))
}

fn create(path: &Path, cluster: ClusterId) -> fjall::Result<()> {
    let unfinished = path.join(UNFINISHED_STORE);
    if unfinished.try_exists()? {
        fs::remove_dir_all(&unfinished)?;
    }
    let database = Database::builder(&unfinished).worker_threads(1).open()?;
    database.keyspace(KEYSPACE, keyspace_options)?;
    drop(database);
    empty_journals(&unfinished)?;

    let mut file = File::create(unfinished.join(STAMP))?;
    file.write_all(&stamp::encode(cluster))?;
    file.sync_all()?;
    File::open(&unfinished)?.sync_all()?;
    Ok(fs::rename(&unfinished, path.join(STORE))?)
}

/// Makes the names of the directory and of the store in it durable.
fn sync_names(path: &Path) -> io::Result<()> {
    path.canonicalize()?.ancestors().take(2).try_for_each(|directory| File::open(directory)?.sync_all())
}

/// The store's journal files, oldest first.
fn journals(store: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(store)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "jnl"));
    paths.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
    Ok(paths)
}

/// Empties the journals of a store that is flushed and closed. The oldest goes first, so that a crash
/// never leaves a write to be replayed without those that followed it.
fn empty_journals(store: &Path) -> io::Result<()> {
    let journals = journals(store)?;
    let Some((active, sealed)) = journals.split_last() else { return Ok(()) };
    for journal in sealed {
        fs::remove_file(journal)?;
        File::open(store)?.sync_all()?;
    }
    File::create(active)?.sync_all()
}

/// Leaves out files that vanish while they are counted.
fn size_of_files(directory: &Path) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(metadata) if metadata.is_dir() => size_of_files(&entry.path()),
        // A new journal is a sparse file of its full length.
        #[cfg(unix)]
        Ok(metadata) => metadata.len().min(std::os::unix::fs::MetadataExt::blocks(&metadata) * 512),
        #[cfg(not(unix))]
        Ok(metadata) => metadata.len(),
        Err(_) => 0,
    };
    fs::read_dir(directory).into_iter().flatten().flatten().map(size).sum()
}

fn named(path: &Path, error: Error) -> Error {
    error.within(format_args!("the history in {}", path.display()))
}

fn failure(error: impl Into<fjall::Error>) -> Error {
    use io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
    match error.into() {
        fjall::Error::Io(error) | fjall::Error::Storage(LsmError::Io(error)) => match error.kind() {
            InvalidData | NotFound | UnexpectedEof => damaged(error),
            _ => ErrorCode::StorageFailure.because(error.to_string()),
        },
        fjall::Error::Locked => {
            ErrorCode::StorageFailure.because("it is in use by another process. Stop that one first.")
        }
        fjall::Error::Poisoned => closed(),
        fjall::Error::Storage(LsmError::ChecksumMismatch { .. }) => damaged("a checksum does not match"),
        other => damaged(other),
    }
}

fn damaged(how: impl std::fmt::Display) -> Error {
    corrupt(format!("it is damaged ({how}). Restore the data directory from a backup."))
}

fn closed() -> Error {
    ErrorCode::StorageFailure
        .because("an earlier write to it failed. Check the disk, then restart the server.")
}
