//! Reads at a snapshot time: wait out the locks, pin a view, and ask the history tier for what is older.
//!
//! The view fixes where memory ends and the tier begins, so a migration that runs meanwhile changes
//! nothing for the reader.

use std::sync::Arc;

use yoredb_common::{ErrorCode, Gid, Object, Period, Result, Set, Spell, Timestamp, Version};
use yoredb_proto::{Hit, MemberRequest, Members, Span, TxnId};

use crate::locks::{Holder, Locks};
use crate::replicated::Replicated;
use crate::shard::Shard;

/// Who reads, and as of when.
#[derive(Clone, Copy)]
pub(crate) struct Reader {
    pub(crate) at: Timestamp,
    /// A transaction that is validating, and must not wait for its own locks.
    pub(crate) txn: Option<TxnId>,
}

impl Reader {
    /// Hides an end that lies after the snapshot.
    fn clip(self, tt: &mut Period) {
        if tt.to > self.at {
            tt.to = Timestamp::MAX;
        }
    }
}

impl Shard {
    /// The versions that each probe overlaps, in the order of the probes and then oldest first.
    pub(crate) async fn read_versions(
        &self,
        reader: Reader,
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
            for (number, versions) in owners.into_iter().zip(tier.versions(self.id, &older).await?) {
                found.extend(versions.into_iter().map(|version| (number, version)));
            }
            found.sort_by_key(|(number, version)| (*number, version.tt.from));
        }
        found.iter_mut().for_each(|(_, version)| reader.clip(&mut version.tt));
        Ok(found)
    }

    /// For each probe, the spells that overlap it. With a limited span there may be more than the limit,
    /// and only the first `span.limit` members are sure to be complete.
    pub(crate) async fn read_spells(
        &self,
        reader: Reader,
        probes: &[(Set, Period)],
        span: Span,
    ) -> Result<Vec<Vec<Spell>>> {
        let sets = probes.iter().map(|(set, _)| set);
        let view = self.settled_view(reader, |locks| locks.holders_of_sets(sets)).await?;

        let mut found = Vec::with_capacity(probes.len());
        let (mut owners, mut older) = (Vec::new(), Vec::new());
        for (number, (set, window)) in probes.iter().enumerate() {
            if view.has_dropped(set) {
                return Err(
                    ErrorCode::Conflict.because("an index was dropped while it was in use; try again")
                );
            }
            let (spells, probe) = view.store.spells(set, *window, span);
            found.push(spells);
            if let Some(probe) = probe {
                owners.push(number);
                older.push(probe);
            }
        }
        if !older.is_empty() {
            let (tier, slots) = (self.machine.archive.tier(&view)?, view.layout()?.slots.clone());
            drop(view);
            let spells = tier.spells(self.id, &slots, &older).await?;
            for (number, spells) in owners.into_iter().zip(spells) {
                found[number].extend(spells.into_iter().filter(|spell| Some(spell.member) > span.after));
            }
        }
        found.iter_mut().flatten().for_each(|spell| reader.clip(&mut spell.tt));
        Ok(found)
    }

    /// The members of sets, with the versions of those that live here.
    pub(crate) async fn read_members(&self, request: MemberRequest) -> Result<Members> {
        let MemberRequest { at, probes, kinds, span } = request;
        let reader = Reader { at, txn: None };
        let found = self.read_spells(reader, &probes, span).await?;
        let slots = self.machine.view().layout()?.slots.clone();

        let mut members = Members::default();
        let (mut local, mut objects) = (Vec::new(), Vec::new());
        for (number, (mut spells, (set, window))) in found.into_iter().zip(&probes).enumerate() {
            members.last = cut_to_span(&mut spells, span);
            for Spell { member, tt, neighbour } in spells {
                let is_wanted =
                    kinds.is_empty() || neighbour.as_ref().is_some_and(|edge| kinds.contains(&edge.kind));
                let Some(tt) = tt.intersection(*window).filter(|_| is_wanted) else { continue };
                if slots.owner(member.slot()) == self.id {
                    objects.push((set.object(member, neighbour.as_ref()), tt));
                    local.push((number, member, neighbour));
                } else {
                    members.elsewhere.push((number, Spell { member, tt, neighbour }));
                }
            }
        }
        let hit = |(place, version): (usize, Version)| {
            let (probe, member, neighbour) = local[place].clone();
            Hit { probe, member, neighbour, version }
        };
        members.here = self.read_versions(reader, &objects).await?.into_iter().map(hit).collect();
        Ok(members)
    }

    /// A view that holds every commit at or before the reader's time on the keys that `holders` looks at.
    async fn settled_view(
        &self,
        reader: Reader,
        holders: impl FnOnce(&Locks) -> Vec<Arc<Holder>>,
    ) -> Result<Arc<Replicated>> {
        let view = self.machine.view();
        // Not at the closed time itself: while backfill is open, a new index gets its entries at that time.
        if reader.at < view.closed {
            return Ok(view);
        }
        drop(view);
        let term = self.confirm_leading().await?;
        for holder in holders(&self.machine.locks) {
            if Some(holder.intent.txn.id) != reader.txn {
                holder.wait_past(reader.at).await;
            }
        }
        self.check_still_leading(term)?;
        Ok(self.machine.view())
    }
}

/// Orders spells by member and keeps the first `span.limit`, never parting one member's spells. Returns
/// the last member kept if more may follow.
fn cut_to_span(spells: &mut Vec<Spell>, span: Span) -> Option<Gid> {
    spells.sort_by_key(|spell| (spell.member, spell.tt.from));
    let last = spells.get(span.limit.checked_sub(1)?)?.member;
    spells.truncate(spells.partition_point(|spell| spell.member <= last));
    Some(last)
}
