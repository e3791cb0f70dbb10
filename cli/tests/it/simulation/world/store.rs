//! A history store that promises no more than it must: a change takes a while, and one that fails or is
//! abandoned has been made to any selection of its keys.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::time::Duration;

use async_trait::async_trait;
use yoredb_common::{Error, ErrorCode, Result};
use yoredb_history::{Page, Record, Store};

use super::{Access, Life};

const LATENCY: Range<Duration> = Duration::from_millis(1)..Duration::from_millis(20);

pub type Records = BTreeMap<Vec<u8>, Vec<u8>>;
/// A key, and its new value if it is to have one.
type Change = (Vec<u8>, Option<Vec<u8>>);

fn failure(cause: io::Error) -> Error {
    ErrorCode::StorageFailure.because(format!("the history store has failed: {cause}"))
}

impl Life {
    async fn change_history(&self, access: Access, changes: impl Iterator<Item = Change>) -> io::Result<()> {
        let (early, late): (Vec<_>, _) = changes.partition(|_| rand::random());
        self.apply(early)?;
        self.pass_storage(access, "history");
        tokio::time::sleep(rand::random_range(LATENCY)).await;
        self.check_space()?;
        self.apply(late)
    }

    fn apply(&self, changes: Vec<Change>) -> io::Result<()> {
        self.check_alive()?;
        let mut records = self.machine.history.lock();
        for (key, value) in changes {
            match value {
                Some(value) => records.insert(key, value),
                None => records.remove(&key),
            };
        }
        Ok(())
    }
}

#[async_trait]
impl Store for Life {
    fn name(&self) -> &'static str {
        "simulated"
    }

    fn size_bytes(&self) -> u64 {
        self.machine.history.lock().iter().map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    async fn scan(&self, range: &Range<Vec<u8>>, limit: usize) -> Result<Page> {
        self.check_alive().map_err(failure)?;
        let stored = self.machine.history.lock();
        let found = stored.range(range.start.clone()..).take_while(|(key, _)| **key < range.end).take(limit);
        let records: Vec<_> =
            found.map(|(key, value)| Record { key: key.clone(), value: value.clone() }).collect();
        Ok(Page { is_last: records.len() < limit, records })
    }

    async fn put(&self, records: Vec<Record>) -> Result<()> {
        let count = records.len();
        let changes = records.into_iter().map(|Record { key, value }| (key, Some(value)));
        self.change_history(Access::Write, changes).await.map_err(failure)?;
        self.world.journal.count("history records written", count);
        Ok(())
    }

    async fn delete(&self, keys: Vec<Vec<u8>>) -> Result<()> {
        self.change_history(Access::Remove, keys.into_iter().map(|key| (key, None))).await.map_err(failure)
    }

    async fn reclaim(&self) -> Result<()> {
        self.check_alive().map_err(failure)
    }
}
