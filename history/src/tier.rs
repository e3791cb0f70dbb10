//! The tier as shards see it: opening it, writing batches, and compacting.
//!
//! A batch's mark is written after all its records are durable, under a key of its own. So a mark vouches
//! for its batch, and a stale retry cannot move a shard's greatest mark back.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::future::try_join_all;
use metrics::{Counter, counter};
use tokio::sync::Mutex;
use yoredb_common::{ClusterId, Result, ShardId, Timestamp};

use crate::Batch;
use crate::cache::Cache;
use crate::key::{Keys, reversed, time_of};
use crate::store::{Embedded, Record, Store, blocking};

/// How many misses of one call wait for the store at a time.
const CONCURRENT_FETCHES: usize = 128;
/// Less than this is not worth repacking.
const LEAST_UNPACKED_BYTES: u64 = 256 << 10;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Bounds the decoded versions and spells together with the store's own block cache.
    pub cache_bytes: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self { cache_bytes: 128 << 20 }
    }
}

/// The history tier. A process has one, which its shards share.
pub struct History {
    pub(crate) store: Box<dyn Store>,
    pub(crate) keys: Keys,
    pub(crate) cache: Cache,
    pub(crate) records_read: Counter,
    cache_hits: Counter,
    cache_misses: Counter,
    compacting: Mutex<()>,
    /// How much batches have written since the last repacking began.
    unpacked_bytes: AtomicU64,
}

impl History {
    /// Opens the embedded tier in `dir`, or creates it there. Refuses a directory that is in use, damaged,
    /// of a newer format or of another cluster.
    ///
    /// Its metrics go to the recorder that is installed at this moment.
    pub fn open_embedded(dir: &Path, cluster: ClusterId, options: Options) -> Result<Self> {
        let block_cache_bytes = options.cache_bytes / 8;
        let store = Box::new(Embedded::open(dir, cluster, block_cache_bytes)?);
        Self::over(store, cluster, Options { cache_bytes: options.cache_bytes - block_cache_bytes })
    }

    /// The tier in a store of the caller's, which is trusted to be this cluster's.
    pub fn over(store: Box<dyn Store>, cluster: ClusterId, options: Options) -> Result<Self> {
        Ok(Self {
            store,
            keys: Keys(cluster),
            cache: Cache::new(options.cache_bytes)?,
            records_read: counter!("yoredb_history_records_read_total"),
            cache_hits: counter!("yoredb_history_cache_hits_total"),
            cache_misses: counter!("yoredb_history_cache_misses_total"),
            compacting: Mutex::new(()),
            unpacked_bytes: AtomicU64::new(0),
        })
    }

    /// The name of the store that holds the tier.
    pub fn backend(&self) -> &'static str {
        self.store.name()
    }

    /// The space that the tier takes on disk.
    pub fn size_bytes(&self) -> u64 {
        self.store.size_bytes()
    }

    /// Writes a batch, durably. The same batch may be written again at any later time.
    pub async fn write(&self, batch: Batch) -> Result<()> {
        let (keys, mark) = (self.keys, self.mark(batch.shard, batch.through));
        let mut records = blocking(move || batch.into_records(keys)).await?;
        let bytes = records.iter().map(|record| (record.key.len() + record.value.len()) as u64).sum();
        if !records.is_empty() {
            let rest = records.split_off(records.len().div_ceil(2));
            self.store.put(records).await?;
            fail::fail_point!("migration.half_written");
            self.store.put(rest).await?;
        }
        self.unpacked_bytes.fetch_add(bytes, Ordering::Relaxed);
        self.store.put(vec![mark]).await
    }

    pub(crate) fn mark(&self, shard: ShardId, through: Timestamp) -> Record {
        Record { key: self.keys.marks(shard).at(reversed(through)), value: Vec::new() }
    }

    /// The greatest `through` among the shard's batches that were written whole.
    pub async fn written_through(&self, shard: ShardId) -> Result<Option<Timestamp>> {
        let page = self.store.scan(&self.keys.marks(shard).since(Timestamp::MIN), 1).await?;
        page.records.first().map(|mark| time_of(&mark.key).map(reversed)).transpose()
    }

    /// Repacks small records, and gives back all the space that it can. Reads and writes go on meanwhile.
    pub async fn compact(&self) -> Result<()> {
        let _alone = self.compacting.lock().await;
        self.unpacked_bytes.store(0, Ordering::Relaxed);
        self.repack().await?;
        self.store.reclaim().await
    }

    /// Repacks small records if batches have written half the tier's size since the last time. A pass reads
    /// the whole tier, so that keeps its cost in proportion to the writes.
    pub async fn repack_if_due(&self) -> Result<()> {
        let _alone = self.compacting.lock().await;
        let unpacked = self.unpacked_bytes.load(Ordering::Relaxed);
        if unpacked < LEAST_UNPACKED_BYTES || unpacked < self.size_bytes() / 2 {
            return Ok(());
        }
        self.unpacked_bytes.store(0, Ordering::Relaxed);
        self.repack().await
    }

    /// Counts a call's hits and misses, and fills in the answers to the misses concurrently.
    pub(crate) async fn fetch_misses<T, Fetch: Future<Output = Result<T>>>(
        &self,
        hits: u64,
        misses: &[usize],
        answers: &mut [T],
        fetch: impl Fn(usize) -> Fetch,
    ) -> Result<()> {
        self.cache_hits.increment(hits);
        for together in misses.chunks(CONCURRENT_FETCHES) {
            self.cache_misses.increment(together.len() as u64);
            let fetches: Vec<Fetch> = together.iter().map(|index| fetch(*index)).collect();
            for (index, answer) in together.iter().zip(try_join_all(fetches).await?) {
                answers[*index] = answer;
            }
        }
        Ok(())
    }
}
