//! The ordered key-value store under the tier, and the cursor that pages through it.
//!
//! The tier asks little of a store: no atomic batches, no snapshots, no backward scans.

mod embedded;
mod meter;
mod stamp;
mod tikv;

use std::ops::Range;

use async_trait::async_trait;
use yoredb_common::{ErrorCode, Result};

pub(crate) use self::embedded::Embedded;
pub(crate) use self::tikv::Tikv;
pub use self::tikv::{Patience, Tls};
use crate::History;
use crate::key::Key;

/// The size at which a value is cut. One version or one commit is never cut, and may be larger.
pub(crate) const MAX_RECORD_BYTES: usize = 32 << 10;

/// A larger record is never rewritten, and is deleted only once all of it has expired. So a store may keep
/// it in pieces.
pub(crate) const MAX_WHOLE_BYTES: usize = 2 * MAX_RECORD_BYTES;

const MAX_PAGE_RECORDS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub key: Key,
    pub value: Vec<u8>,
}

impl Record {
    pub(crate) fn size_bytes(&self) -> u64 {
        (self.key.len() + self.value.len()) as u64
    }
}

pub struct Page {
    pub records: Vec<Record>,
    /// Whether the range is known to hold nothing more. A page that is not the last has a record.
    pub is_last: bool,
}

/// An ordered key-value store.
#[async_trait]
pub trait Store: Send + Sync {
    fn name(&self) -> &'static str;

    fn size_bytes(&self) -> u64;

    /// How many records a read asks for at first. Most need one or two, and a look at the next.
    fn first_page_records(&self) -> usize {
        4
    }

    /// The first records of `range` in key order, at most `limit` of them.
    async fn scan(&self, range: &Range<Key>, limit: usize) -> Result<Page>;

    /// Durable on success. After a failure, any of the records may have been written.
    async fn put(&self, records: Vec<Record>) -> Result<()>;

    /// Durable on success. After a failure, any of the keys may have been deleted.
    async fn delete(&self, keys: Vec<Key>) -> Result<()>;

    /// Gives back the space of what was deleted or overwritten.
    async fn reclaim(&self) -> Result<()>;
}

/// A forward scan, whose pages grow for as long as all of each is used.
pub(crate) struct Cursor<'a> {
    history: &'a History,
    /// The keys beyond the page at hand.
    unread: Range<Key>,
    page: std::vec::IntoIter<Record>,
    page_records: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(history: &'a History, range: Range<Key>) -> Self {
        let page_records = history.store.first_page_records();
        Self { history, unread: range, page: Vec::new().into_iter(), page_records }
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Record>> {
        if self.page.len() == 0 && !self.unread.is_empty() {
            let Page { records, is_last } = self.history.store.scan(&self.unread, self.page_records).await?;
            self.history.records_read.increment(records.len() as u64);
            self.unread.start = match records.last() {
                Some(last) if !is_last => [&last.key[..], &[0]].concat(),
                _ => self.unread.end.clone(),
            };
            self.page = records.into_iter();
            self.page_records = (self.page_records * 4).min(MAX_PAGE_RECORDS);
        }
        Ok(self.page.next())
    }

    /// Leaves out the records in front of `key`.
    pub(crate) fn skip_to(&mut self, key: Key) {
        while self.page.as_slice().first().is_some_and(|record| record.key < key) {
            self.page.next();
        }
        if self.unread.start < key {
            self.unread.start = key;
            self.page_records = self.history.store.first_page_records();
        }
    }
}

/// Runs work that would stall the runtime on a thread of its own.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let stopped = |error| ErrorCode::Internal.because(format!("a task of the history tier stopped: {error}"));
    tokio::task::spawn_blocking(work).await.map_err(stopped)?
}
