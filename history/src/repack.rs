//! Repacking: the small records that batches leave of one subject become one.
//!
//! The new record is durable before the old ones are deleted, and its key is greater than theirs. That key
//! counts the record's facts, so a record never replaces one with other facts, but for those that have
//! expired. Hence of all the records that hold a fact, the one with the greatest key is never deleted,
//! however many processes repack at once, and a stale retry only brings back repeats for the next pass.

use yoredb_common::{Result, Timestamp};

use crate::key::Kind;
use crate::share::Found;
use crate::store::{MAX_RECORD_BYTES, MAX_WHOLE_BYTES, Record};
use crate::{spell_record, version_record};

/// Adjacent records of one subject.
pub(crate) struct Group {
    kind: Kind,
    pub(crate) records: Vec<Found>,
    bytes: usize,
}

impl Group {
    pub(crate) fn new(kind: Kind) -> Self {
        Self { kind, records: Vec::new(), bytes: 0 }
    }

    /// Whether `next` belongs with the records so far.
    pub(crate) fn admits(&self, next: &Found) -> Result<bool> {
        let Some(last) = self.records.last() else { return Ok(true) };
        let fits = self.bytes + next.record.value.len() <= MAX_RECORD_BYTES;
        Ok(match self.kind {
            Kind::Commits | Kind::Mark => false,
            _ if next.subject != last.subject => false,
            _ if next.end == last.end => true,
            Kind::Vertex | Kind::Edge => {
                fits && !version_record::ends_in_anchor(last.end, &last.record.value)?
            }
            Kind::Topology | Kind::Index => {
                let grade = next.subject.grade();
                fits && grade.cell(last.end) == grade.cell(next.end)
            }
        })
    }

    pub(crate) fn push(&mut self, next: Found) {
        self.bytes += next.record.value.len();
        self.records.push(next);
    }

    /// One record with all the facts of the group that ended after `horizon`, unless they are best left
    /// as they are.
    pub(crate) fn merge(&self, horizon: Timestamp) -> Result<Option<Record>> {
        let [_, .., last] = &self.records[..] else { return Ok(None) };
        let values = self.records.iter().map(|found| (found.end, &found.record.value[..]));
        if values.clone().any(|(_, value)| value.len() > MAX_WHOLE_BYTES) {
            return Ok(None);
        }
        let (facts, value) = if let Kind::Vertex | Kind::Edge = self.kind {
            let mut entries = version_record::entries(values)?;
            entries.retain(|entry| entry.tt.to > horizon);
            // A half-written batch leaves gaps, which a record cannot express.
            if !entries.is_sorted_by(|older, newer| older.tt.to == newer.tt.from) {
                return Ok(None);
            }
            let mut record = version_record::Writer::default();
            entries.iter().rev().for_each(|entry| record.put(entry));
            (entries.len(), record.out.into_bytes())
        } else {
            let mut spells = Vec::new();
            for (end, value) in values {
                spell_record::decode(end, value, |tt| tt.to > horizon, &mut spells)?;
            }
            spell_record::sort(&mut spells);
            (spells.len(), spell_record::encode(last.end, &spells))
        };
        let mut key = last.subject.repacked_at(last.end, facts).filter(|_| value.len() <= MAX_RECORD_BYTES);
        // A count names a chain of versions, but two stores may pack as many, and yet other, spells.
        if let (Some(key), Kind::Topology | Kind::Index) = (&mut key, self.kind) {
            key.extend(crc32fast::hash(&value).to_be_bytes());
        }
        // An old key also counts what has expired since, and so may be the greater.
        Ok(key.filter(|key| *key >= last.record.key).map(|key| Record { key, value }))
    }
}
