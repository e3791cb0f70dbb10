//! Reading who used to be in a set: index history and lost edges.
//!
//! A set's spells are cached whole, as far as the `through` of the reader who loaded them, and a reader
//! who needs more adds only the newer records. A set that outgrows the cache is remembered as such, and
//! read from the start of each window on. A range of an index's keys is one more set.

use std::ops::Range;
use std::sync::Arc;

use yoredb_common::{Period, Result, Set, ShardId, SlotMap, Spell, Timestamp};

use crate::cache::Roster;
use crate::key::{Key, Subject};
use crate::share::Share;
use crate::store::Cursor;
use crate::{History, spell_record};

/// Many ranges are asked for only once, so loading one whole must not cost much.
const MAX_CACHED_RANGE_SPELLS: usize = 8192;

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

impl History {
    /// Answers each probe with the spells that are listed in the slots of `shard`, ordered by their ends.
    pub async fn spells(
        &self,
        shard: ShardId,
        slots: &SlotMap,
        probes: &[SpellProbe],
    ) -> Result<Vec<Vec<Spell>>> {
        self.spells_up_to(shard, slots, probes, usize::MAX).await
    }

    /// Like [`Self::spells`], but an answer with more than `limit` spells may be incomplete.
    pub async fn spells_up_to(
        &self,
        shard: ShardId,
        slots: &SlotMap,
        probes: &[SpellProbe],
        limit: usize,
    ) -> Result<Vec<Vec<Spell>>> {
        let share = Share { shards: &[shard], slots };
        let mut answers = vec![Vec::new(); probes.len()];
        let (mut hits, mut misses) = (0, Vec::new());
        for (index, probe) in probes.iter().enumerate() {
            let is_elsewhere = probe.set.slot().is_some_and(|slot| !share.owns(slot));
            if is_elsewhere || probe.window.is_empty() || probe.window.from >= probe.through {
                continue;
            }
            match self.roster(shard, slots, &probe.set).as_deref() {
                Some(Roster { through, spells: Some(spells), .. }) if *through >= probe.through => {
                    (answers[index], hits) = (probe.select(spells), hits + 1);
                }
                _ => misses.push((index, probe.through)),
            }
        }
        let fetch = |index: usize| {
            self.fetch_spells(share, &probes[index], self.roster(shard, slots, &probes[index].set), limit)
        };
        let keep = |index: usize, (answer, roster): (_, Option<Roster>)| {
            answers[index] = answer;
            if let Some(roster) = roster {
                self.cache.add_roster(shard, &probes[index].set, roster);
            }
        };
        let fetched = self.fetch_misses(shard, hits, &misses, fetch, keep).await;
        let from = probes.iter().map(|probe| probe.window.from).min();
        self.unexpired(shard, from, fetched.map(|()| answers)).await
    }

    fn roster(&self, shard: ShardId, slots: &SlotMap, set: &Set) -> Option<Arc<Roster>> {
        let is_current = |roster: &Arc<Roster>| roster.slots.as_ref().is_none_or(|theirs| theirs == slots);
        self.cache.roster(shard, set).filter(is_current)
    }

    /// The answer, and the roster that should replace the `cached` one.
    async fn fetch_spells(
        &self,
        share: Share<'_>,
        probe: &SpellProbe,
        cached: Option<Arc<Roster>>,
        limit: usize,
    ) -> Result<(Vec<Spell>, Option<Roster>)> {
        let SpellProbe { set, window, through } = probe;
        let (loaded, known) = match &cached {
            Some(roster) => (roster.through, roster.spells.as_deref()),
            None => (Timestamp::MIN, Some(&[][..])),
        };
        let mut roster = None;
        if let Some(known) = known {
            if loaded >= *through {
                return Ok((probe.select(known), None));
            }
            let most = if let Set::Range(_) = set { MAX_CACHED_RANGE_SPELLS } else { usize::MAX };
            let room = self.cache.max_spells.min(most).saturating_sub(known.len());
            let is_new = |tt: Period| loaded < tt.to && tt.to <= *through;
            let newer = self.read_spells(share, set, loaded, is_new, room).await?;
            let spells = (newer.len() <= room).then(|| known.iter().cloned().chain(newer).collect());
            let slots = set.slot().is_none().then(|| share.slots.clone());
            roster = Some(Roster { slots, through: *through, spells });
        }
        let answer = match roster.as_ref().and_then(|roster| roster.spells.as_deref()) {
            Some(spells) => probe.select(spells),
            None => self.read_spells(share, set, window.from, |tt| probe.admits(tt), limit).await?,
        };
        Ok((answer, roster))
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
        for keys in self.keys_of(share, set, after) {
            let mut cursor = Cursor::new(self, keys);
            while let Some(record) = cursor.next().await? {
                // An embedded scan never suspends.
                tokio::task::consume_budget().await;
                let (subject, end) = Subject::parse(&record.key)?;
                if matches!(set, Set::Range(_)) && !share.shards.contains(&subject.owner(share.slots)?) {
                    cursor.skip_to(subject.next_slot(|slot| share.owns(slot)));
                    continue;
                }
                if end <= after {
                    // The scan has crossed into another slot or key, at its oldest record.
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

    /// The stretches of the store that hold the share's records of `set` that end after `after`, among others.
    fn keys_of(&self, share: Share<'_>, set: &Set, after: Timestamp) -> Vec<Range<Key>> {
        if let Set::Range(range) = set {
            return vec![self.keys.range(range)];
        }
        let since = |slot| self.keys.set(set, slot).since(after.next());
        share.runs_of(set).iter().map(|slots| since(*slots.start()).start..since(*slots.end()).end).collect()
    }
}
