//! Repacking: the small records that batches leave of one subject become one.
//!
//! The new record is durable before the old ones are deleted, and its key is greater than theirs. That key
//! counts the record's facts, and records with the same end are only ever repacked together. So a record
//! never replaces one with other facts, and a stale retry only brings back repeats for the next pass.

use yoredb_common::codec::Encoder;
use yoredb_common::{Result, Timestamp};

use crate::key::{Key, Kind, Subject};
use crate::store::{Cursor, MAX_RECORD_BYTES, Record, Store};
use crate::{History, spell_record, version_record};

/// How much is rewritten for each pair of durable writes.
const STEP_BYTES: usize = 1 << 20;

/// Adjacent records of one subject, with their ends.
struct Group {
    subject: Subject,
    records: Vec<(Timestamp, Record)>,
    bytes: usize,
}

impl Group {
    /// Whether a record of `subject` that ends at `end` belongs to this group.
    fn admits(&self, kind: Kind, subject: &Subject, end: Timestamp, bytes: usize) -> Result<bool> {
        let Some((last_end, last)) = self.records.last().filter(|_| *subject == self.subject) else {
            return Ok(false);
        };
        let fits = self.bytes + bytes <= MAX_RECORD_BYTES;
        Ok(match kind {
            _ if end == *last_end => true,
            Kind::Vertex | Kind::Edge => fits && !version_record::ends_in_anchor(*last_end, &last.value)?,
            _ => fits,
        })
    }

    /// One record with all the facts of the group, unless they are best left as they are.
    fn merge(&self, kind: Kind) -> Result<Option<Record>> {
        let [_, .., (end, _)] = &self.records[..] else { return Ok(None) };
        let values = self.records.iter().map(|(end, record)| (*end, &record.value[..]));
        let (facts, value) = if let Kind::Vertex | Kind::Edge = kind {
            let entries = version_record::entries(values)?;
            // A half-written batch leaves gaps, which a record cannot express.
            if !entries.is_sorted_by(|older, newer| older.tt.to == newer.tt.from) {
                return Ok(None);
            }
            let mut out = Encoder::default();
            entries.iter().rev().for_each(|entry| entry.encode(&mut out));
            (entries.len(), out.into_bytes())
        } else {
            let mut spells = Vec::new();
            for (end, value) in values {
                spell_record::decode(end, value, |_| true, &mut spells)?;
            }
            spell_record::sort(&mut spells);
            (spells.len(), spell_record::encode(&spells))
        };
        let mut key = self.subject.repacked_at(*end, facts).filter(|_| value.len() <= MAX_RECORD_BYTES);
        // A count names a chain of versions, but two stores may pack as many, and yet other, spells.
        if let (Some(key), Kind::Topology | Kind::Index) = (&mut key, kind) {
            key.extend(crc32fast::hash(&value).to_be_bytes());
        }
        Ok(key.map(|key| Record { key, value }))
    }
}

/// Changes that wait to be made together.
#[derive(Default)]
struct Rewrite {
    new: Vec<Record>,
    old: Vec<Key>,
    bytes: usize,
}

impl Rewrite {
    fn add(&mut self, kind: Kind, group: Group) -> Result<()> {
        if let Some(merged) = group.merge(kind)? {
            let old =
                group.records.into_iter().map(|(_, record)| record.key).filter(|key| *key != merged.key);
            old.for_each(|key| self.delete(key));
            self.bytes += merged.value.len();
            self.new.push(merged);
        }
        Ok(())
    }

    fn delete(&mut self, key: Key) {
        self.bytes += key.len();
        self.old.push(key);
    }

    async fn apply(&mut self, store: &dyn Store) -> Result<()> {
        let Self { new, old, .. } = std::mem::take(self);
        store.put(new).await?;
        fail::fail_point!("compaction.half_repacked");
        store.delete(old).await
    }
}

impl History {
    pub(crate) async fn repack(&self) -> Result<()> {
        for kind in [Kind::Vertex, Kind::Edge, Kind::Topology, Kind::Index] {
            self.repack_kind(kind).await?;
        }
        self.drop_old_marks().await
    }

    async fn repack_kind(&self, kind: Kind) -> Result<()> {
        let mut cursor = Cursor::new(self, self.keys.all(kind));
        let (mut open, mut rewrite) = (None::<Group>, Rewrite::default());
        while let Some(record) = cursor.next().await? {
            let ((subject, end), bytes) = (Subject::parse(&record.key)?, record.value.len());
            if let Some(group) = &mut open
                && group.admits(kind, &subject, end, bytes)?
            {
                group.records.push((end, record));
                group.bytes += bytes;
            } else if let Some(full) = open.replace(Group { subject, records: vec![(end, record)], bytes }) {
                rewrite.add(kind, full)?;
            }
            if rewrite.bytes >= STEP_BYTES {
                rewrite.apply(&*self.store).await?;
            }
        }
        if let Some(last) = open {
            rewrite.add(kind, last)?;
        }
        rewrite.apply(&*self.store).await
    }

    /// Keeps the first mark of each shard, which is its greatest.
    async fn drop_old_marks(&self) -> Result<()> {
        let mut cursor = Cursor::new(self, self.keys.all(Kind::Mark));
        let (mut shard, mut rewrite) = (None, Rewrite::default());
        while let Some(record) = cursor.next().await? {
            let subject = Some(Subject::parse(&record.key)?.0);
            if subject == shard {
                rewrite.delete(record.key);
            }
            shard = subject;
            if rewrite.bytes >= STEP_BYTES {
                rewrite.apply(&*self.store).await?;
            }
        }
        rewrite.apply(&*self.store).await
    }
}
