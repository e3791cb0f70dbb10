//! Reads at a snapshot time: wait out the locks, pin a view, and ask the history tier for what is older.
//!
//! The view fixes where memory ends and the tier begins, so a migration that runs meanwhile changes
//! nothing for the reader.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use yoredb_common::{ErrorCode, Gid, Object, Period, Result, Set, Spell, Term, Timestamp, Version};
use yoredb_history::SpellLimits;
use yoredb_proto::{Hit, Members, Span, TxnId};

use crate::locks::{Holder, Locks};
use crate::replicated::Replicated;
use crate::shard::Shard;
use crate::store::Selection;

/// Who reads, and as of when: one request, which may make many reads.
pub(crate) struct Reader {
    pub(crate) at: Timestamp,
    /// A transaction that is validating, and must not wait for its own locks.
    txn: Option<TxnId>,
    /// The earliest closed time that spares it the leader.
    settled_by: Timestamp,
    /// A term that a quorum has confirmed since `at` was issued. Whoever locks in a later one commits after `at`,
    /// so one confirmation serves all the reads.
    confirmed: OnceLock<Term>,
    history_records: AtomicU64,
}

impl Reader {
    pub(crate) fn new(at: Timestamp, txn: Option<TxnId>) -> Self {
        // Not `at` itself: while backfill is open, a new index gets its entries at the closed time.
        Self {
            at,
            txn,
            settled_by: at.next(),
            confirmed: OnceLock::new(),
            history_records: AtomicU64::new(0),
        }
    }

    /// For a replica that is known to have applied all that had been committed when `at` was issued.
    pub(crate) fn caught_up(at: Timestamp) -> Self {
        Self { settled_by: at, ..Self::new(at, None) }
    }

    /// How many versions and spells it has had from the history tier or its cache.
    pub(crate) fn history_records(&self) -> u64 {
        self.history_records.load(Ordering::Relaxed)
    }

    pub(crate) fn count_history<T>(&self, answers: &[Vec<T>]) {
        self.history_records
            .fetch_add(answers.iter().map(|answer| answer.len() as u64).sum(), Ordering::Relaxed);
    }

    /// Hides an end that lies after the snapshot.
    fn clip(&self, tt: &mut Period) {
        if tt.to > self.at {
            tt.to = Timestamp::MAX;
        }
    }
}

/// A spell that a probe has found.
pub(crate) struct Listing {
    probe: usize,
    pub(crate) spell: Spell,
    /// The member's only version in the window, if that was at hand.
    version: Option<Version>,
}

impl Shard {
    /// The versions that each probe overlaps, in the order of the probes and then oldest first.
    pub(crate) async fn read_versions(
        &self,
        reader: &Reader,
        probes: &[(Object, Period)],
    ) -> Result<Vec<(usize, Version)>> {
        let objects = probes.iter().map(|(object, _)| *object);
        let view = self.settled_view(reader, |locks| locks.holders_of_objects(objects)).await?;

        let mut found = Vec::with_capacity(probes.len());
        let (mut owners, mut older) = (Vec::new(), Vec::new());
        for (number, (object, window)) in probes.iter().enumerate() {
            if let Some(probe) =
                view.store.versions(*object, *window, |version| found.push((number, version)))
            {
                owners.push(number);
                older.push(probe);
            }
        }
        if !older.is_empty() {
            let tier = self.machine.archive.tier(&view)?;
            drop(view);
            let answers = tier.versions(self.id, &older).await?;
            reader.count_history(&answers);
            for (number, versions) in owners.into_iter().zip(answers) {
                found.extend(versions.into_iter().map(|version| (number, version)));
            }
            found.sort_by_key(|(number, version)| (*number, version.tt.from));
        }
        found.iter_mut().for_each(|(_, version)| reader.clip(&mut version.tt));
        Ok(found)
    }

    /// The spells that overlap each probe, by probe, member and time, wherever they are stored. `None` if they
    /// are more than `max_spells`. With a limited span only the first `span.limit` members are sure to be complete.
    pub(crate) async fn read_spells(
        &self,
        reader: &Reader,
        probes: &[(Set, Period)],
        selection: Selection<'_>,
    ) -> Result<Option<Vec<Listing>>> {
        let sets = probes.iter().map(|(set, _)| set);
        let view = self.settled_view(reader, |locks| locks.holders_of_sets(sets)).await?;

        let mut found = Vec::with_capacity(probes.len());
        let (mut owners, mut older) = (Vec::new(), Vec::new());
        for (probe, (set, window)) in probes.iter().enumerate() {
            if view.has_dropped(set) {
                return Err(
                    ErrorCode::Conflict.because("an index was dropped while it was in use; try again")
                );
            }
            let start = found.len();
            let list = |spell, version| found.push(Listing { probe, spell, version });
            if let Some(rest) = view.store.spells(set, *window, selection, list) {
                owners.push(probe);
                older.push(rest);
            }
            if found.len() > selection.max_spells {
                return Ok(None);
            }
            found[start..].sort_by_key(Listing::order);
        }
        if !older.is_empty() {
            let (tier, slots) = (self.machine.archive.tier(&view)?, view.layout()?.slots.clone());
            let erased = view.store.erased.clone();
            drop(view);
            let wanted = |spell: &Spell| selection.admits(spell) && !erased.contains_key(&spell.member);
            let Span { after, until, limit } = selection.span;
            // No member beyond what memory alone has for a whole page can be on that page.
            let last = found.get(limit.saturating_sub(1)).map_or(Gid::MAX, |listing| listing.spell.member);
            let stretch = after.unwrap_or(Gid::MIN).slot()..=last.min(until).slot();
            let limits =
                SpellLimits { most: selection.max_spells, slots: stretch, enough: limit, wanted: &wanted };
            let mut answers = tier.spells_within(self.id, &slots, &older, &limits).await?;
            for (probe, spells) in owners.iter().zip(&mut answers).filter(|_| selection.begun_within) {
                spells.retain(|spell| spell.tt.from >= probes[*probe].1.from);
            }
            reader.count_history(&answers);
            if found.len() + answers.iter().map(Vec::len).sum::<usize>() > selection.max_spells {
                return Ok(None);
            }
            for (probe, spells) in owners.into_iter().zip(answers) {
                found.extend(spells.into_iter().map(|spell| Listing { probe, spell, version: None }));
            }
            found.sort_by_key(Listing::order);
        }
        found.iter_mut().for_each(|listing| reader.clip(&mut listing.spell.tt));
        Ok(Some(found))
    }

    /// The members of sets, with the versions of those that live here if `selection` wants them.
    pub(crate) async fn read_members(
        &self,
        reader: &Reader,
        probes: &[(Set, Period)],
        selection: Selection<'_>,
    ) -> Result<Members> {
        let Some(mut found) = self.read_spells(reader, probes, selection).await? else {
            return Ok(Members { are_too_many: true, ..Members::default() });
        };
        let view = self.machine.view();
        let mut edges = found.iter().filter_map(|listing| listing.spell.neighbour.as_ref());
        let are_timed = !selection.with_versions && edges.any(|edge| view.store.is_timed(&edge.kind));
        let slots = view.layout()?.slots.clone();
        drop(view);

        let mut members =
            Members { last: cut_to_span(&mut found, selection.span), are_timed, ..Members::default() };
        if selection.with_versions {
            members.here.reserve(found.len());
        } else {
            members.elsewhere.reserve(found.len());
        }
        let (mut local, mut objects) = (Vec::new(), Vec::new());
        for Listing { probe, spell: Spell { member, tt, neighbour }, version } in found {
            let (set, window) = &probes[probe];
            let Some(part) = tt.intersection(*window) else { continue };
            let tt = if selection.begun_within { tt } else { part };
            if let Some(version) = version {
                members.here.push(Hit { probe, member, neighbour, version });
            } else if selection.with_versions && slots.owner(member.slot()) == self.id {
                objects.push((set.object(member, neighbour.as_ref()), tt));
                local.push((probe, member, neighbour));
            } else {
                members.elsewhere.push((probe, Spell { member, tt, neighbour }));
            }
        }
        if !objects.is_empty() {
            let is_mixed = !members.here.is_empty();
            members.here.extend(self.read_versions(reader, &objects).await?.into_iter().map(
                |(place, version)| {
                    let (probe, member, neighbour) = local[place].clone();
                    Hit { probe, member, neighbour, version }
                },
            ));
            if is_mixed {
                members.here.sort_by_key(|hit| (hit.probe, hit.member, hit.version.tt.from));
            }
        }
        Ok(members)
    }

    /// A view that holds every commit at or before the reader's time on the keys that `holders` looks at.
    pub(crate) async fn settled_view(
        &self,
        reader: &Reader,
        holders: impl FnOnce(&Locks) -> Vec<Arc<Holder>>,
    ) -> Result<Arc<Replicated>> {
        let view = self.machine.view();
        if reader.settled_by <= view.closed {
            return Ok(view);
        }
        drop(view);
        let term = match reader.confirmed.get() {
            Some(term) => *term,
            None => {
                let term = self.confirm_leading().await?;
                *reader.confirmed.get_or_init(|| term)
            }
        };
        for holder in holders(&self.machine.locks) {
            if Some(holder.intent.txn.id) != reader.txn {
                holder.wait_past(reader.at).await;
            }
        }
        self.check_still_leading(term)?;
        Ok(self.machine.view())
    }
}

impl Listing {
    fn order(&self) -> (usize, Gid, Timestamp) {
        (self.probe, self.spell.member, self.spell.tt.from)
    }
}

/// Keeps the first `span.limit` of one probe's spells, never parting one member's. Returns the last member
/// kept if more may follow.
fn cut_to_span(found: &mut Vec<Listing>, span: Span) -> Option<Gid> {
    if span.until < Gid::MAX {
        found.retain(|listing| listing.spell.member <= span.until);
    }
    let last = found.get(span.limit.checked_sub(1)?)?.spell.member;
    found.truncate(found.partition_point(|listing| listing.spell.member <= last));
    Some(last)
}
