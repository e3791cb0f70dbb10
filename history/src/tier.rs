//! The tier as shards see it: opening it, writing batches, and fetching what the cache lacks.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use futures_util::future::try_join_all;
use metrics::{Counter, counter};
use yoredb_common::{ClusterId, Result, ShardId, TikvAddress, Timestamp};

use crate::Batch;
use crate::cache::Cache;
use crate::key::Keys;
use crate::store::{Embedded, Patience, Record, Store, Tikv, Tls, blocking};
use crate::upkeep::Upkeep;

/// How many misses of one call wait for the store at a time.
const CONCURRENT_FETCHES: usize = 128;
/// With less, the blocks of the store's indexes are read again for each seek.
const LEAST_BLOCK_CACHE_BYTES: u64 = 1 << 20;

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
    pub(crate) store: Arc<dyn Store>,
    /// The same store, if other processes use it too.
    pub(crate) shared: Option<Arc<Tikv>>,
    pub(crate) keys: Keys,
    pub(crate) cache: Cache,
    pub(crate) records_read: Counter,
    cache_hits: Counter,
    cache_misses: Counter,
    pub(crate) compacting: tokio::sync::Mutex<()>,
    pub(crate) horizons: parking_lot::RwLock<BTreeMap<ShardId, Timestamp>>,
    pub(crate) upkeep: parking_lot::Mutex<BTreeMap<ShardId, Upkeep>>,
}

impl History {
    /// Opens the embedded tier in `dir`, or creates it there. Refuses a directory that is in use, damaged,
    /// of a newer format or of another cluster.
    ///
    /// Its metrics go to the recorder that is installed at this moment.
    pub fn open_embedded(dir: &Path, cluster: ClusterId, options: Options) -> Result<Self> {
        let block_cache_bytes =
            (options.cache_bytes / 8).max(LEAST_BLOCK_CACHE_BYTES.min(options.cache_bytes / 2));
        let store = Box::new(Embedded::open(dir, cluster, block_cache_bytes)?);
        Self::over(store, cluster, Options { cache_bytes: options.cache_bytes - block_cache_bytes })
    }

    /// The tier in TiKV. This uses no network: each call connects if it has to, and refuses a prefix that
    /// is of a newer format or of another cluster.
    ///
    /// Its metrics go to the recorder that is installed at this moment.
    pub fn open_tikv(
        address: &TikvAddress,
        tls: Option<Tls>,
        cluster: ClusterId,
        options: Options,
    ) -> Result<Self> {
        Self::open_tikv_with(address, tls, cluster, options, Patience::default())
    }

    /// Like [`Self::open_tikv`], with other deadlines. All processes of a cluster need the same.
    pub fn open_tikv_with(
        address: &TikvAddress,
        tls: Option<Tls>,
        cluster: ClusterId,
        options: Options,
        patience: Patience,
    ) -> Result<Self> {
        let tikv = Arc::new(Tikv::new(address, tls, cluster, patience)?);
        Self::new(tikv.clone(), Some(tikv), cluster, options)
    }

    /// The tier in a store of the caller's, which is trusted to be this cluster's and this process's own.
    pub fn over(store: Box<dyn Store>, cluster: ClusterId, options: Options) -> Result<Self> {
        Self::new(store.into(), None, cluster, options)
    }

    fn new(
        store: Arc<dyn Store>,
        shared: Option<Arc<Tikv>>,
        cluster: ClusterId,
        options: Options,
    ) -> Result<Self> {
        Ok(Self {
            store,
            shared,
            keys: Keys(cluster),
            cache: Cache::new(options.cache_bytes)?,
            records_read: counter!("yoredb_history_records_read_total"),
            cache_hits: counter!("yoredb_history_cache_hits_total"),
            cache_misses: counter!("yoredb_history_cache_misses_total"),
            compacting: Default::default(),
            horizons: Default::default(),
            upkeep: Default::default(),
        })
    }

    /// The name of the store that holds the tier.
    pub fn backend(&self) -> &'static str {
        self.store.name()
    }

    /// Whether all processes of the cluster use the same store, so that one write serves every replica.
    pub fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    /// The space that an embedded tier takes on disk. For a shared one, the keys and values of all shards
    /// before replication and compression, as of this process's last write or [`Self::maintain_if_due`].
    pub fn size_bytes(&self) -> u64 {
        self.store.size_bytes()
    }

    /// Writes a batch, durably. The same batch may be written again at any later time.
    ///
    /// A shared tier that lacks the shard's earlier batches refuses it.
    pub async fn write(&self, batch: Batch) -> Result<()> {
        let (keys, shard, previous, through) = (self.keys, batch.shard, batch.previous, batch.through);
        let (proof, held) = self.begin(shard, previous).await?;
        let mut records = blocking(move || batch.into_records(keys)).await?;
        let bytes = records.iter().map(Record::size_bytes).sum();
        if !records.is_empty() {
            let rest = records.split_off(records.len().div_ceil(2));
            self.store.put(records).await?;
            fail::fail_point!("migration.half_written");
            self.store.put(rest).await?;
        }
        self.upkeep.lock().entry(shard).or_default().unpacked_bytes += bytes;
        self.finish(shard, through, proof, if held < Some(through) { bytes } else { 0 }).await
    }

    /// Counts a call's hits and misses, and fetches the misses concurrently. Each is a probe's index and its
    /// `through`. `keep` is given only what a mark vouches for.
    pub(crate) async fn fetch_misses<T, Fetch: Future<Output = Result<T>>>(
        &self,
        shard: ShardId,
        hits: u64,
        misses: &[(usize, Timestamp)],
        fetch: impl Fn(usize) -> Fetch,
        mut keep: impl FnMut(usize, T),
    ) -> Result<()> {
        self.cache_hits.increment(hits);
        for together in misses.chunks(CONCURRENT_FETCHES) {
            self.cache_misses.increment(together.len() as u64);
            let through = together.iter().fold(Timestamp::MIN, |latest, (_, through)| latest.max(*through));
            let fetches: Vec<Fetch> = together.iter().map(|(index, _)| fetch(*index)).collect();
            // Boxed, to keep small the future of a read that finds all in the cache.
            let fetched = Box::pin(self.vouched(shard, through, try_join_all(fetches))).await?;
            together.iter().zip(fetched).for_each(|((index, _), found)| keep(*index, found));
        }
        Ok(())
    }
}
