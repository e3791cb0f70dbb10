//! The shared store: a prefix in a TiKV cluster, through the raw API.
//!
//! A key is `yoredb/PREFIX/`, the letter of an [`Area`], and the key within it. Nothing here is atomic but
//! the stamp, and every request may be carried out twice, or late.

mod connection;
mod landmarks;
mod ledger;
mod pieces;
mod writes;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use tikv_client::{KvPair, RawClient};
use yoredb_common::codec::corrupt;
use yoredb_common::{ClusterId, Error, Result, TikvAddress};

use self::connection::{Connection, MAX_REPLY_BYTES};
pub use self::connection::{Patience, Tls};
use self::landmarks::Landmarks;
use self::pieces::Stored;
use super::meter::Operation;
use super::{MAX_WHOLE_BYTES, Page, Record, Store};
use crate::key::Key;

/// With values of at most [`MAX_WHOLE_BYTES`], this keeps a region's reply below the client's cap.
const MAX_SCAN_RECORDS: usize = 256;
const _: () = assert!(MAX_SCAN_RECORDS * (MAX_WHOLE_BYTES + 1024) < MAX_REPLY_BYTES);
/// Reaches from any version to the next anchor, at the first adaptive interval, though each version has a
/// record of its own.
const FIRST_PAGE_RECORDS: usize = 32;
const PARALLEL_CALLS: usize = 4;

/// A whole key in TiKV, and its value.
type Pair = (Key, Vec<u8>);

#[derive(Clone, Copy)]
#[repr(u8)]
enum Area {
    Pieces = b'p',
    Records = b'r',
    Stamp = b's',
    Tallies = b't',
}

pub(crate) struct Tikv {
    connection: Connection,
    cluster: ClusterId,
    root: Key,
    landmarks: Landmarks,
    size_bytes: AtomicU64,
}

impl Tikv {
    /// Connects only when it is first used.
    pub(crate) fn new(
        address: &TikvAddress,
        tls: Option<Tls>,
        cluster: ClusterId,
        patience: Patience,
    ) -> Result<Self> {
        Ok(Self {
            connection: Connection::new(address, tls, patience)?,
            cluster,
            root: format!("yoredb/{}/", address.prefix).into_bytes(),
            landmarks: Landmarks::default(),
            size_bytes: AtomicU64::new(0),
        })
    }

    pub(crate) fn patience(&self) -> Patience {
        self.connection.patience
    }

    pub(crate) fn reconnections(&self) -> u64 {
        self.connection.reconnections()
    }

    pub(crate) fn named(&self, error: Error) -> Error {
        error.within(format_args!("the history in {}", self.connection.address))
    }

    fn key(&self, area: Area, inner: &[u8]) -> Key {
        [&self.root[..], &[area as u8], inner].concat()
    }

    /// Undoes [`Self::key`], for a key from a scan within an area.
    fn inner_key<'a>(&self, key: &'a [u8]) -> &'a [u8] {
        &key[self.root.len() + 1..]
    }

    fn all(&self, area: Area) -> Range<Key> {
        self.key(area, &[])..[&self.root[..], &[area as u8 + 1]].concat()
    }

    async fn get(&self, key: Key) -> Result<Option<Vec<u8>>> {
        let key = &key;
        self.connection.call(Operation::Read, |client| async move { client.get(key.clone()).await }).await
    }

    /// Up to `limit` pairs from each region of a range that is not empty, in order.
    async fn scan_once(&self, range: Range<Key>, limit: usize, with_values: bool) -> Result<Vec<Pair>> {
        let range = &range;
        let scan = |client: RawClient| async move {
            // With several ranges the client can make up an empty one, which TiKV rejects.
            let (ranges, limit) = ([range.clone()], limit as u32);
            Ok(if with_values {
                let pairs = client.batch_scan(ranges, limit).await?;
                pairs.into_iter().map(|KvPair(key, value)| (key.into(), value)).collect()
            } else {
                let keys = client.batch_scan_keys(ranges, limit).await?;
                keys.into_iter().map(|key| (key.into(), Vec::new())).collect()
            })
        };
        let mut pairs: Vec<Pair> = self.connection.call(Operation::Read, scan).await?;
        if pairs.iter().any(|(key, _)| !range.contains(key)) {
            return Err(self.named(corrupt("a scan returned a key outside its range")));
        }
        pairs.sort_unstable_by(|one, other| one.0.cmp(&other.0));
        Ok(pairs)
    }

    /// The first pairs of `range`, and whether they are known to be all. If not, there is at least one.
    async fn page(&self, range: &Range<Key>, limit: usize, with_values: bool) -> Result<(Vec<Pair>, bool)> {
        let (mut unread, limit) = (range.clone(), limit.clamp(1, MAX_SCAN_RECORDS));
        while !unread.is_empty() {
            let end = self.landmarks.end_of(&unread);
            let mut pairs = self.scan_once(unread.start..end.clone(), limit, with_values).await?;
            if !pairs.is_empty() {
                self.landmarks.learn(&pairs, limit);
                let is_last = pairs.len() < limit && end == unread.end;
                pairs.truncate(limit);
                return Ok((pairs, is_last));
            }
            unread.start = end;
        }
        Ok((Vec::new(), true))
    }
}

#[async_trait]
impl Store for Tikv {
    fn name(&self) -> &'static str {
        "tikv"
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes.load(Ordering::Relaxed)
    }

    fn first_page_records(&self) -> usize {
        FIRST_PAGE_RECORDS
    }

    async fn scan(&self, range: &Range<Key>, limit: usize) -> Result<Page> {
        let mut unread = self.key(Area::Records, &range.start)..self.key(Area::Records, &range.end);
        loop {
            let (pairs, is_last) = self.page(&unread, limit, true).await?;
            let mut records = Vec::with_capacity(pairs.len());
            for (whole_key, stored) in pairs {
                let key = self.inner_key(&whole_key).to_vec();
                let value = match Stored::decode(stored).map_err(|error| self.named(error))? {
                    Stored::Whole(value) => Some(value),
                    Stored::Head(head) if records.is_empty() => self.join(&key, head).await?,
                    // It is dear, and the reader may stop before it.
                    Stored::Head(_) => return Ok(Page { records, is_last: false }),
                };
                match value {
                    Some(value) => records.push(Record { key, value }),
                    None => unread.start = [&whole_key[..], &[0]].concat(),
                }
            }
            if is_last || !records.is_empty() {
                return Ok(Page { records, is_last });
            }
        }
    }

    async fn put(&self, records: Vec<Record>) -> Result<()> {
        let mut pieces = Vec::new();
        let pair =
            |Record { key, value }| (self.key(Area::Records, &key), self.cut(&key, &value, &mut pieces));
        let pairs = records.into_iter().map(pair).collect();
        self.put_all(pieces).await?;
        self.put_all(pairs).await
    }

    /// Leaves the pieces of large values to [`Self::drop_pieces`].
    async fn delete(&self, keys: Vec<Key>) -> Result<()> {
        self.delete_all(keys.iter().map(|key| self.key(Area::Records, key)).collect()).await
    }

    /// TiKV compacts by itself.
    async fn reclaim(&self) -> Result<()> {
        Ok(())
    }
}
