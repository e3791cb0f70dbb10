//! Reading who used to be in a set: index history and lost edges.
//!
//! A set's spells are cached whole, as far as the `through` of the reader who loaded them, and a reader
//! who needs more adds only the newer records. A set that outgrows the cache is remembered as such, and
//! read from the start of each window on.

use std::ops::RangeInclusive;
use std::sync::Arc;

use yoredb_common::{Period, Result, Set, ShardId, Slot, SlotMap, Spell, Timestamp};

use crate::cache::Roster;
use crate::key::Subject;
use crate::store::Cursor;
use crate::{History, spell_record};

/// Asks for the spells of a set that overlap `window` and ended at or before `through`.
#[derive(Clone, Debug)]
pub struct SpellProbe {
    pub set: Set,
    pub window: Period,
    /// All spells of the set that ended at or before this are in the tier.
    pub through: Timestamp,
}

impl SpellProbe {
    fn admits(&self, tt: Period) -> bool {
        tt.to <= self.through && tt.overlaps(self.window)
    }

    /// The answer among `spells`, which are ordered by their ends.
    fn select(&self, spells: &[Spell]) -> Vec<Spell> {
        let rest = &spells[spells.partition_point(|spell| spell.tt.to <= self.window.from)..];
        rest.iter().filter(|spell| self.admits(spell.tt)).cloned().collect()
    }
}

/// The slots that one shard answers for.
#[derive(Clone, Copy)]
struct Share<'a> {
    shard: ShardId,
    slots: &'a SlotMap,
}

impl Share<'_> {
    fn owns(self, slot: Slot) -> bool {
        self.slots.owner(slot) == self.shard
    }

    /// The runs of adjacent slots in which this shard lists members of `set`.
    fn runs(self, set: &Set) -> Vec<RangeInclusive<Slot>> {
        if let Some(slot) = set.slot() {
            return vec![slot..=slot];
        }
        let slots: Vec<Slot> = (0..Slot::COUNT).filter_map(Slot::from_index).collect();
        let runs = slots.split(|slot| !self.owns(*slot));
        runs.filter_map(|run| Some(*run.first()?..=*run.last()?)).collect()
    }
}

impl History {
    /// Answers each probe with the spells that are listed in the slots of `shard`, ordered by their ends.
    pub async fn spells(
        &self,
        shard: ShardId,
        slots: &SlotMap,
        probes: &[SpellProbe],
    ) -> Result<Vec<Vec<Spell>>> {
        let share = Share { shard, slots };
        let mut answers = vec![Vec::new(); probes.len()];
        let (mut hits, mut misses) = (0, Vec::new());
        for (index, probe) in probes.iter().enumerate() {
            let is_elsewhere = probe.set.slot().is_some_and(|slot| !share.owns(slot));
            if is_elsewhere || probe.window.is_empty() || probe.window.from >= probe.through {
                continue;
            }
            match self.roster(share, &probe.set).as_deref() {
                Some(Roster { through, spells: Some(spells), .. }) if *through >= probe.through => {
                    (answers[index], hits) = (probe.select(spells), hits + 1);
                }
                _ => misses.push(index),
            }
        }
        self.fetch_misses(hits, &misses, &mut answers, |index| self.fetch_spells(share, &probes[index]))
            .await?;
        Ok(answers)
    }

    fn roster(&self, share: Share<'_>, set: &Set) -> Option<Arc<Roster>> {
        let is_current =
            |roster: &Arc<Roster>| roster.slots.as_ref().is_none_or(|slots| slots == share.slots);
        self.cache.roster(share.shard, set).filter(is_current)
    }

    async fn fetch_spells(&self, share: Share<'_>, probe: &SpellProbe) -> Result<Vec<Spell>> {
        let SpellProbe { set, window, through } = probe;
        let roster = self.roster(share, set);
        let (loaded, known) = match &roster {
            Some(roster) => (roster.through, roster.spells.as_deref()),
            None => (Timestamp::MIN, Some(&[][..])),
        };
        if let Some(known) = known {
            if loaded >= *through {
                return Ok(probe.select(known));
            }
            let room = self.cache.max_spells.saturating_sub(known.len());
            let is_new = |tt: Period| loaded < tt.to && tt.to <= *through;
            let newer = self.read_spells(share, set, loaded, is_new, room).await?;
            let spells: Option<Box<[Spell]>> =
                (newer.len() <= room).then(|| known.iter().cloned().chain(newer).collect());
            let answer = spells.as_deref().map(|spells| probe.select(spells));
            let slots = set.slot().is_none().then(|| share.slots.clone());
            self.cache.add_roster(share.shard, set, Roster { slots, through: *through, spells });
            if let Some(answer) = answer {
                return Ok(answer);
            }
        }
        self.read_spells(share, set, window.from, |tt| probe.admits(tt), usize::MAX).await
    }

    /// The `wanted` spells in the records that end after `after`, sorted. Gives up once it has more than
    /// `limit` of them, and only then returns more than `limit`.
    async fn read_spells(
        &self,
        share: Share<'_>,
        set: &Set,
        after: Timestamp,
        wanted: impl Fn(Period) -> bool,
        limit: usize,
    ) -> Result<Vec<Spell>> {
        let mut spells = Vec::new();
        for slots in share.runs(set) {
            let since = |slot: &Slot| self.keys.set(set, *slot).since(after.next());
            let mut cursor = Cursor::new(self, since(slots.start()).start..since(slots.end()).end);
            while let Some(record) = cursor.next().await? {
                let (subject, end) = Subject::parse(&record.key)?;
                if end <= after {
                    // The scan has crossed into another slot, at its oldest record.
                    cursor.skip_to(subject.at(after.next()));
                    continue;
                }
                spell_record::decode(end, &record.value, &wanted, &mut spells)
                    .map_err(|error| error.within(format_args!("the history of {set:?}")))?;
                if spells.len() > limit {
                    return Ok(spells);
                }
            }
        }
        spell_record::sort(&mut spells);
        Ok(spells)
    }
}
