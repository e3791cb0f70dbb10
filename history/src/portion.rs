//! The records of some slots in an embedded store: to copy to the shard that takes them over, and to delete afterwards.
//!
//! Both go a bounded step at a time. A place to go on from holds only in the same store, since another may have
//! packed the same facts under other keys.

use yoredb_common::codec::Encoder;
use yoredb_common::{Result, ShardId, Slot};

use crate::History;
use crate::key::{Key, Kind, Subject};
use crate::parcel::{PARCEL_BYTES, pack};
use crate::store::{Cursor, Record};

/// An index's records lie among those of all other slots, and a step looks at no more than this many.
const STEP_RECORDS: usize = 16_384;

pub struct Portion<'a> {
    pub slots: &'a (dyn Fn(Slot) -> bool + Sync),
    /// Whether it has the commit log that a shard wrote.
    pub logs: &'a (dyn Fn(ShardId) -> bool + Sync),
}

impl History {
    /// The portion's next records as a parcel for [`Self::import`], and where to go on if there may be more.
    /// An empty place is the start.
    pub async fn export_portion(&self, portion: &Portion<'_>, from: Key) -> Result<(Vec<u8>, Option<Key>)> {
        let ((records, rest), mut parcel) = (self.step_through(portion, from).await?, Encoder::default());
        records.iter().for_each(|record| pack(&mut parcel, record));
        Ok((parcel.into_bytes(), rest))
    }

    /// The same for their keys, which [`Self::discard`] takes.
    pub async fn keys_in(&self, portion: &Portion<'_>, from: Key) -> Result<(Vec<Key>, Option<Key>)> {
        let (records, rest) = self.step_through(portion, from).await?;
        Ok((records.into_iter().map(|record| record.key).collect(), rest))
    }

    pub async fn discard(&self, keys: Vec<Key>) -> Result<()> {
        self.store.delete(keys).await
    }

    /// For a shard that takes over slots: a read that ran while an earlier copy was discarded has cached too little.
    pub fn forget_cached(&self) {
        self.cache.clear();
    }

    async fn step_through(&self, portion: &Portion<'_>, from: Key) -> Result<(Vec<Record>, Option<Key>)> {
        let all = self.keys.facts();
        let mut cursor = Cursor::new(self, all.start.max(from)..all.end);
        let (mut records, mut seen, mut bytes) = (Vec::new(), 0, 0);
        while let Some(record) = cursor.next().await? {
            if seen == STEP_RECORDS || bytes >= PARCEL_BYTES as u64 {
                return Ok((records, Some(record.key)));
            }
            seen += 1;
            match self.way_past(portion, &record.key)? {
                Some(next) => cursor.skip_to(next),
                None => bytes += records.push_mut(record).size_bytes(),
            }
            // An embedded scan never suspends.
            tokio::task::consume_budget().await;
        }
        Ok((records, None))
    }

    /// Where the portion may go on, unless `key` is in it.
    fn way_past(&self, portion: &Portion<'_>, key: &[u8]) -> Result<Option<Key>> {
        let (subject, end) = Subject::parse(key)?;
        Ok(match (subject.kind()?, subject.slot()) {
            (Kind::Commits, _) => (!(portion.logs)(subject.shard())).then(|| subject.since(end).end),
            (_, Some(slot)) if (portion.slots)(slot) => None,
            (Kind::Index, _) => Some(subject.next_slot(portion.slots)),
            (kind, slot) => {
                Some(match Slot::all().find(|next| Some(*next) > slot && (portion.slots)(*next)) {
                    Some(next) => self.keys.slots(kind, next..=next).start,
                    None => self.keys.all(kind).end,
                })
            }
        })
    }
}
