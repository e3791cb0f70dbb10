//! What a shard hands over in one migration, and the records that it becomes.
//!
//! The records depend on what the batch holds and on nothing else, not even on the order of its runs and
//! spells. So every retry and every replica writes the same bytes under the same keys.

use std::collections::BTreeMap;

use yoredb_common::{
    AnchorInterval, Commit, ErrorCode, Object, Period, Result, Set, ShardId, Spell, State, Timestamp, Version,
};

use crate::delta::{self, Patch};
use crate::key::{Keys, Subject};
use crate::store::{MAX_RECORD_BYTES, Record};
use crate::version_record::{Entry, Form, Writer, anchor_body};
use crate::{anchor, commit_log, spell_record};

/// Spells seldom take more than 20 bytes each, so this keeps their records below [`MAX_RECORD_BYTES`].
const MAX_RECORD_SPELLS: usize = 1024;

/// Everything of one shard that ended after `previous`, and at or before `through`.
#[derive(Clone, Debug)]
pub struct Batch {
    pub shard: ShardId,
    /// The `through` of the shard's previous batch, or [`Timestamp::MIN`] for its first.
    pub previous: Timestamp,
    pub through: Timestamp,
    pub anchors: AnchorInterval,
    /// In any order.
    pub runs: Vec<Run>,
    /// In any order.
    pub spells: Vec<(Set, Spell)>,
    /// In time order.
    pub commits: Vec<Commit>,
}

/// The versions of one object that migrate together.
#[derive(Clone, Debug)]
pub struct Run {
    pub object: Object,
    /// How many versions the object had before the first of these. One that comes back after its deletion
    /// starts again at 0.
    pub first_ordinal: u64,
    /// Ended, oldest first, each starting where the last ended.
    pub versions: Vec<Version>,
    /// The state of the version that follows, or `None` if the object was deleted.
    pub next: Option<State>,
}

impl Batch {
    /// All its records but the mark, in key order.
    pub(crate) fn into_records(self, keys: Keys) -> Result<Vec<Record>> {
        self.check()?;
        let mut records = Vec::new();
        for run in &self.runs {
            run.encode(&keys.object(run.object), self.anchors, &mut records);
        }
        let mut sets = BTreeMap::<Subject, Vec<Spell>>::new();
        for (set, spell) in self.spells {
            sets.entry(keys.spell(&set, &spell)).or_default().push(spell);
        }
        for (subject, spells) in sets {
            encode_spells(&subject, spells, &mut records);
        }
        commit_log::encode(&keys.commits(self.shard), &self.commits, &mut records);
        records.sort_unstable_by(|one, other| one.key.cmp(&other.key));
        Ok(records)
    }

    /// Refuses what the encodings would silently turn into another history.
    fn check(&self) -> Result<()> {
        let has_ended = |tt: Period| !tt.is_empty() && tt.to <= self.through;
        let is_chain = |versions: &[Version]| {
            versions.iter().all(|version| has_ended(version.tt))
                && versions.is_sorted_by(|older, newer| older.tt.to == newer.tt.from)
        };
        let fault = if let Some(run) = self.runs.iter().find(|run| !is_chain(&run.versions)) {
            format!("versions of object {} that are not one ended chain", run.object.id())
        } else if let Some((_, spell)) = self.spells.iter().find(|(_, spell)| !has_ended(spell.tt)) {
            format!("a spell of object {} that is empty or has not ended", spell.member)
        } else if !self.commits.is_sorted_by(|older, newer| older.time < newer.time)
            || self.commits.last().is_some_and(|newest| newest.time > self.through)
        {
            "commits that are out of order or too new".to_owned()
        } else {
            return Ok(());
        };
        let Self { shard, through, .. } = self;
        Err(ErrorCode::Internal
            .because(format!("the batch of shard {shard} through {through} holds {fault}")))
    }
}

impl Run {
    /// When its last version ended.
    pub fn end(&self) -> Timestamp {
        self.versions.last().map_or(Timestamp::MIN, |version| version.tt.to)
    }

    /// Goes from the newest version back, starting a record at each anchor and after a full one.
    fn encode(&self, subject: &Subject, anchors: AnchorInterval, records: &mut Vec<Record>) {
        let mut open: Vec<(Timestamp, Writer)> = Vec::new();
        let mut next = self.next.as_ref();
        for (index, Version { tt, state }) in self.versions.iter().enumerate().rev() {
            let ordinal = self.first_ordinal + index as u64;
            let body;
            let form = match next.replace(state) {
                Some(next) if !anchor::is_due(anchors, ordinal) => match Patch::between(state, next) {
                    Some(patch) => Form::Patch(patch),
                    None => {
                        body = delta::between(state, next);
                        Form::Delta(&body)
                    }
                },
                next => {
                    body = anchor_body(state);
                    if next.is_some() { Form::Anchor(&body) } else { Form::Deletion(&body) }
                }
            };
            let entry = Entry { tt: *tt, is_first: ordinal == 0, form };
            match open.last_mut() {
                Some((_, record)) if !entry.is_anchor() && record.out.as_bytes().len() < MAX_RECORD_BYTES => {
                    record.put(&entry)
                }
                _ => open.push_mut((tt.to, Writer::default())).1.put(&entry),
            }
        }
        let record =
            |(end, record): (_, Writer)| Record { key: subject.at(end), value: record.out.into_bytes() };
        records.extend(open.into_iter().map(record));
    }
}

fn encode_spells(subject: &Subject, mut spells: Vec<Spell>, records: &mut Vec<Record>) {
    spell_record::sort(&mut spells);
    let mut previous_end = None;
    let cell = |spell: &Spell| subject.grade().cell(spell.tt.to);
    let cells = spells.chunk_by(|one, next| cell(one) == cell(next));
    for (part, chunk) in (0..).zip(cells.flat_map(|cell| cell.chunks(MAX_RECORD_SPELLS))) {
        let end = chunk[chunk.len() - 1].tt.to;
        let is_taken = previous_end.replace(end) == Some(end);
        let key = if is_taken { subject.overflow_at(end, part) } else { subject.at(end) };
        records.push(Record { key, value: spell_record::encode(end, chunk) });
    }
}
