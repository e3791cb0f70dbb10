//! The records that some shards answer for: those in their slots, and the commit logs that they
//! have written or inherited.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};

use yoredb_common::{Result, Set, ShardId, Slot, SlotMap, Timestamp};

use crate::History;
use crate::key::{Key, Kind, Subject};
use crate::store::{Cursor, Record};

/// A scan of a shared store asks all regions in its range, so none begins with more slots than this.
const MAX_RANGE_SLOTS: usize = 128;

#[derive(Clone, Copy)]
pub(crate) struct Share<'a> {
    pub(crate) shards: &'a [ShardId],
    pub(crate) slots: &'a SlotMap,
}

impl Share<'_> {
    pub(crate) fn owns(self, slot: Slot) -> bool {
        self.shards.contains(&self.slots.owner(slot))
    }

    /// Which of these shards answers for `subject`.
    pub(crate) fn keeper(self, subject: &Subject) -> Result<Option<ShardId>> {
        let (owner, is_log) = (subject.owner(self.slots)?, subject.kind()? == Kind::Commits);
        let has_inherited = |shard| self.slots.logs_of(shard).any(|(writer, _)| writer == owner);
        Ok(self.shards.iter().copied().find(|shard| *shard == owner || is_log && has_inherited(*shard)))
    }

    /// The runs of adjacent slots in which these shards list members of `set`.
    pub(crate) fn runs_of(self, set: &Set) -> Vec<RangeInclusive<Slot>> {
        set.slot().map_or_else(|| self.runs(Slot::COUNT), |slot| vec![slot..=slot])
    }

    fn runs(self, max_slots: usize) -> Vec<RangeInclusive<Slot>> {
        let slots: Vec<Slot> = Slot::all().collect();
        let runs = slots.split(|slot| !self.owns(*slot)).flat_map(|run| run.chunks(max_slots));
        runs.filter_map(|run| Some(*run.first()?..=*run.last()?)).collect()
    }
}

/// A record, and what its key says.
pub(crate) struct Found {
    pub(crate) shard: ShardId,
    pub(crate) subject: Subject,
    pub(crate) end: Timestamp,
    pub(crate) record: Record,
}

/// A forward scan of a share's records of one kind.
pub(crate) struct ShareCursor<'a> {
    history: &'a History,
    share: Share<'a>,
    cursor: Cursor<'a>,
    later_ranges: std::vec::IntoIter<Range<Key>>,
}

impl<'a> ShareCursor<'a> {
    pub(crate) fn new(history: &'a History, share: Share<'a>, kind: Kind) -> Self {
        let (keys, shards) = (history.keys, share.shards.iter());
        let ranges: Vec<_> = match kind {
            Kind::Vertex | Kind::Edge | Kind::Topology => {
                share.runs(MAX_RANGE_SLOTS).into_iter().map(|slots| keys.slots(kind, slots)).collect()
            }
            Kind::Index => vec![keys.all(kind)],
            Kind::Commits => {
                let logs = shards.flat_map(|shard| share.slots.logs_of(*shard));
                let writers: BTreeSet<_> = logs.map(|(writer, _)| writer).collect();
                writers.into_iter().map(|writer| keys.commits(writer).since(Timestamp::MIN)).collect()
            }
            Kind::Mark => shards.map(|shard| keys.marks(*shard).since(Timestamp::MIN)).collect(),
        };
        Self {
            history,
            share,
            cursor: Cursor::new(history, Range::default()),
            later_ranges: ranges.into_iter(),
        }
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Found>> {
        loop {
            // An embedded scan never suspends.
            tokio::task::consume_budget().await;
            let Some(record) = self.cursor.next().await? else {
                let Some(range) = self.later_ranges.next() else { return Ok(None) };
                self.cursor = Cursor::new(self.history, range);
                continue;
            };
            let (subject, end) = Subject::parse(&record.key)?;
            if let Some(shard) = self.share.keeper(&subject)? {
                return Ok(Some(Found { shard, subject, end, record }));
            }
            // Only an index's slots lie between those of others.
            self.cursor.skip_to(subject.next_slot(|slot| self.share.owns(slot)));
        }
    }
}
