//! Reading who used to be in a set: index history and lost edges.
//!
//! A set's spells are cached whole, as far as the `through` of the reader who loaded them, and a reader
//! who needs more adds only the newer records. A set that outgrows the cache is remembered as such, and
//! read through the [interval index](crate::interval) for each window. A range of an index's keys is one more set.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use yoredb_common::{Direction, Gid, Link, Period, Result, Set, ShardId, Slot, SlotMap, Spell, Timestamp};

use crate::cache::Roster;
use crate::interval::Grade;
use crate::key::{Key, Kind, Subject};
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

/// How much of each answer a reader needs.
#[derive(Clone)]
pub struct SpellLimits<'a> {
    /// An answer with more spells than this may be incomplete.
    pub most: usize,
    /// Spells that other slots list may be left out.
    pub slots: RangeInclusive<Slot>,
    /// An answer may end with the slot in which it has come to have so many spells.
    pub enough: usize,
    pub wanted: &'a (dyn Fn(&Spell) -> bool + Sync),
}

impl Default for SpellLimits<'_> {
    fn default() -> Self {
        Self {
            most: usize::MAX,
            slots: Gid::MIN.slot()..=Gid::MAX.slot(),
            enough: usize::MAX,
            wanted: &|_| true,
        }
    }
}

impl SpellProbe {
    fn admits(&self, tt: Period) -> bool {
        tt.to <= self.through && tt.overlaps(self.window)
    }

    /// The answer among the spells of a roster.
    fn select(&self, mut spells: &[Spell], limits: &SpellLimits<'_>) -> Vec<Spell> {
        let mut answer = Vec::new();
        while let Some(grade) = spells.first().map(|spell| Grade::of(spell.tt)) {
            let (graded, rest) =
                spells.split_at(spells.partition_point(|spell| Grade::of(spell.tt) == grade));
            let near = &graded[graded.partition_point(|spell| spell.tt.to <= self.window.from)..];
            let near = &near[..near.partition_point(|spell| !grade.is_beyond(spell.tt.to, self.window))];
            answer
                .extend(near.iter().filter(|spell| self.admits(spell.tt) && (limits.wanted)(spell)).cloned());
            spells = rest;
        }
        spell_record::sort(&mut answer);
        answer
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
        self.spells_within(shard, slots, probes, &SpellLimits::default()).await
    }

    /// Like [`Self::spells`], for a reader who needs only some.
    pub async fn spells_within(
        &self,
        shard: ShardId,
        slots: &SlotMap,
        probes: &[SpellProbe],
        limits: &SpellLimits<'_>,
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
                    (answers[index], hits) = (probe.select(spells, limits), hits + 1);
                }
                _ => misses.push((index, probe.through)),
            }
        }
        let fetch = |index: usize| {
            self.fetch_spells(share, &probes[index], self.roster(shard, slots, &probes[index].set), limits)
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
        limits: &SpellLimits<'_>,
    ) -> Result<(Vec<Spell>, Option<Roster>)> {
        let SpellProbe { set, window, through } = probe;
        let (loaded, known) = match &cached {
            Some(roster) => (roster.through, roster.spells.as_deref()),
            None => (Timestamp::MIN, Some(&[][..])),
        };
        let mut roster = None;
        if let Some(known) = known {
            if loaded >= *through {
                return Ok((probe.select(known, limits), None));
            }
            let most = if let Set::Range(_) = set { MAX_CACHED_RANGE_SPELLS } else { usize::MAX };
            let room = self.cache.max_spells.min(most).saturating_sub(known.len());
            let is_new = |tt: Period| loaded < tt.to && tt.to <= *through;
            let all = SpellLimits { most: room, ..SpellLimits::default() };
            let newer = self.read_spells(share, set, Period::since(loaded), is_new, &all).await?;
            let mut spells: Option<Box<[Spell]>> =
                (newer.len() <= room).then(|| known.iter().cloned().chain(newer).collect());
            spells.iter_mut().for_each(|spells| spells.sort_by_key(|spell| Grade::of(spell.tt)));
            let slots = set.slot().is_none().then(|| share.slots.clone());
            roster = Some(Roster { slots, through: *through, spells });
        }
        let answer = match roster.as_ref().and_then(|roster| roster.spells.as_deref()) {
            Some(spells) => probe.select(spells, limits),
            None => self.read_spells(share, set, *window, |tt| probe.admits(tt), limits).await?,
        };
        Ok((answer, roster))
    }

    /// The spells near `window` that have a `wanted` period, sorted unless they are too many.
    async fn read_spells(
        &self,
        share: Share<'_>,
        set: &Set,
        window: Period,
        wanted: impl Fn(Period) -> bool,
        limits: &SpellLimits<'_>,
    ) -> Result<Vec<Spell>> {
        let (mut spells, mut decoded, mut slot) = (Vec::new(), Vec::new(), None);
        for keys in self.keys_of(share, set, &limits.slots) {
            let mut cursor = Cursor::new(self, keys);
            while let Some(record) = cursor.next().await? {
                // An embedded scan never suspends.
                tokio::task::consume_budget().await;
                let (subject, end) = Subject::parse(&record.key)?;
                if std::mem::replace(&mut slot, subject.slot()) != slot && spells.len() >= limits.enough {
                    spell_record::sort(&mut spells);
                    if spells.len() >= limits.enough {
                        return Ok(spells);
                    }
                }
                if matches!(set, Set::Range(_)) && !share.shards.contains(&subject.owner(share.slots)?) {
                    cursor.skip_to(subject.next_slot(|slot| share.owns(slot)));
                } else if end <= window.from {
                    cursor.skip_to(subject.at(window.from.next()));
                } else if subject.grade().is_beyond(end, window) {
                    cursor.skip_to(subject.since(end).end);
                } else {
                    spell_record::decode(end, &record.value, &wanted, &mut decoded)
                        .map_err(|error| error.within(format_args!("the history of {set:?}")))?;
                    spells.extend(decoded.drain(..).filter(limits.wanted));
                }
                if spells.len() > limits.most {
                    return Ok(spells);
                }
            }
        }
        spell_record::sort(&mut spells);
        Ok(spells)
    }

    /// The stretches of the store that hold the share's records of `set` in `slots`, among others.
    fn keys_of(&self, share: Share<'_>, set: &Set, slots: &RangeInclusive<Slot>) -> Vec<Range<Key>> {
        if let Set::Range(range) = set {
            return vec![self.keys.range(range)];
        }
        let cut = |run: RangeInclusive<Slot>| *run.start().max(slots.start())..=*run.end().min(slots.end());
        let runs = share.runs_of(set).into_iter().map(cut);
        runs.filter(|run| !run.is_empty()).map(|run| self.keys.set_in(set, &run)).collect()
    }

    /// The `wanted` edges that vertices in `slot` have started and lost, perhaps more than once. It reads all that
    /// the slot has lost.
    pub async fn lost_edges(
        &self,
        shard: ShardId,
        slot: Slot,
        through: Timestamp,
        wanted: impl Fn(Gid) -> bool + Send + Sync,
    ) -> Result<Vec<Link>> {
        let scan = async {
            let mut cursor = Cursor::new(self, self.keys.slots(Kind::Topology, slot..=slot));
            let (mut links, mut spells) = (Vec::new(), Vec::new());
            while let Some(record) = cursor.next().await? {
                tokio::task::consume_budget().await;
                let (subject, end) = Subject::parse(&record.key)?;
                let Some(start) = subject.id().filter(|_| subject.is_outgoing()) else { continue };
                spell_record::decode(end, &record.value, |_| true, &mut spells)?;
                for spell in spells.drain(..).filter(|spell| wanted(spell.member)) {
                    links.push(Set::Edges(start, Direction::Outgoing).link(spell.member, spell.neighbour)?);
                }
            }
            Ok(links)
        };
        self.vouched(shard, through, scan).await
    }
}
