//! A shard's part in a commit: lock, validate, and then commit as the home or finish as another writer.
//!
//! The home's locks live in its leader's memory only, and its one log entry carries both its writes and
//! the decision. Every other writer logs its locks first, so that it can follow the decision after a crash.

use std::sync::Arc;

use fail::fail_point;
use yoredb_common::{Error, ErrorCode, Footprint, Period, Result, Timestamp, Version, memory};
use yoredb_proto::{Decision, Grip, Intent, Layout, Outcome, Read, Txn, Validation, Verdict, Write};

use crate::command::Command;
use crate::read::Reader;
use crate::shard::Shard;
use crate::store::Selection;

impl Shard {
    pub(crate) async fn lock_writes(&self, intent: Arc<Intent>) -> Result<Grip> {
        let (term, txn) = (self.leading()?, intent.txn);
        let (is_home, is_repeat) = (txn.home == self.id, self.machine.locks.is_held_by(txn.id));
        let added_bytes = intent.writes.iter().map(Write::added_bytes).sum();
        if added_bytes > 0 && !is_repeat && !memory::has_room_for_data(added_bytes) {
            return Err(memory::full());
        }
        let admit = || {
            let view = self.machine.view();
            if intent.epoch < view.layout()?.epoch {
                return Err(
                    ErrorCode::Conflict.because("the schema changed during the transaction; try again")
                );
            }
            self.admit_writes(&view, &intent.writes)?;
            view.check_open(txn)
        };
        let acquire = || self.machine.locks.acquire(term, &intent, !is_home, admit);
        let grip = match acquire() {
            Ok(grip) => grip,
            Err(error) if error.code() == ErrorCode::Moved => return Err(error),
            Err(_) => {
                // A commit is acknowledged before its other shards let go, and is no rival to what began later.
                for holder in self.machine.locks.holders_of_writes(&intent.writes) {
                    holder.wait_past(txn.id.0).await;
                }
                acquire()?
            }
        };
        if is_repeat && !is_home {
            self.group.settle().await?;
        }
        if !is_home && !self.machine.view().prepared.contains_key(&txn.id) {
            self.group.propose(Command::Prepare { term, intent }).await??;
        }
        Ok(grip)
    }

    /// Reads again at the commit time, by the same rules as any read. What has migrated since comes from
    /// the history tier, so a long transaction need not hold migration back.
    pub(crate) async fn validate_reads(&self, validation: &Validation) -> Result<()> {
        self.leading()?;
        self.machine.locks.stamp(validation.txn, validation.time);
        if validation.reads.is_empty() {
            return Ok(());
        }
        let edition = self.admit(validation.edition, validation.reads.iter().map(Read::slot))?;
        self.unless_moved(edition, self.read_again(validation).await)
    }

    async fn read_again(&self, validation: &Validation) -> Result<()> {
        let Validation { txn, since, time, ref reads, .. } = *validation;
        let (reader, window) = (&Reader::new(time, Some(txn)), Period::new(since, time.next()));
        let (mut objects, mut footprints, mut sets) = (Vec::new(), Vec::new(), Vec::new());
        for read in reads {
            match read {
                Read::Object(object, footprint) => {
                    objects.push((*object, window));
                    footprints.push(footprint);
                }
                Read::Set(set) => sets.push((set.clone(), window)),
                Read::Commits => {
                    let later = Period::new(since.next(), window.to);
                    if !self.read_commits(reader, later, 1).await?.commits.is_empty() {
                        return Err(changed("the commit log"));
                    }
                }
            }
        }
        if !objects.is_empty() {
            let versions = self.read_versions(reader, &objects).await?;
            for versions in versions.chunk_by(|(one, _), (other, _)| one == other) {
                let ((number, first), (_, last)) = (&versions[0], &versions[versions.len() - 1]);
                if !reads_the_same(first, last, since, footprints[*number]) {
                    return Err(changed(format_args!("object {}", objects[*number].0.id())));
                }
            }
        }
        if !sets.is_empty() {
            let found = self.read_spells(reader, &sets, Selection::ALL).await?;
            let lasted = |tt: Period| tt.from <= since && tt.to == Timestamp::MAX;
            if !found.is_some_and(|found| found.iter().all(|listing| lasted(listing.spell.tt))) {
                return Err(changed("a label, an index key or a vertex's edges"));
            }
        }
        // What has been erased shows in none of these reads.
        if self.machine.view().store.last_erasure > since {
            return Err(changed("it may have been erased"));
        }
        Ok(())
    }

    pub(crate) async fn commit_as_home(&self, txn: Txn, grip: Grip, decision: Decision) -> Result<Verdict> {
        let term = self.leading()?;
        if self.machine.locks.is_logged(txn.id) {
            self.group.settle().await?;
        }
        if let Some(intent) = self.machine.locks.start_logging(txn.id, grip) {
            let applied = self.group.propose(Command::Commit { term: grip.term, intent, decision }).await?;
            return applied.map(|()| Verdict::Committed);
        }
        // Locks that were handed to the log go only once their entry has been applied, or with their term.
        // And a leader of a later term has applied all of that term that will ever commit.
        match self.machine.view().verdict(txn) {
            Some(verdict) => verdict.map(|()| Verdict::Committed),
            None => self.check_still_leading(term.max(grip.term)).map(|()| Verdict::LocksLost),
        }
    }

    pub(crate) async fn finish_transaction(&self, txn: Txn, outcome: Outcome) -> Result<()> {
        self.leading()?;
        let locks = &self.machine.locks;
        if outcome == Outcome::Aborted && (locks.release_unlogged(txn.id) || !locks.is_held_by(txn.id)) {
            return Ok(());
        }
        if outcome != Outcome::Aborted {
            fail_point!("commit.before_finish");
        }
        self.group.propose(Command::Finish { txn, outcome }).await?
    }

    pub(crate) async fn outcome_as_home(&self, txn: Txn) -> Result<Option<Outcome>> {
        let known = || self.machine.view().endings.get(&txn.id).map(|ending| ending.outcome);
        self.leading()?;
        if known().is_some() || self.machine.locks.is_held_by(txn.id) {
            return Ok(known());
        }
        // A commit that is in the log already comes first, and stands.
        self.group.propose(Command::Finish { txn, outcome: Outcome::Aborted }).await??;
        Ok(known().or(Some(Outcome::Aborted)))
    }

    pub(crate) async fn fence_older_epochs(&self, layout: Layout) -> Result<()> {
        let (term, epoch) = (self.leading()?, layout.epoch);
        if self.machine.view().layout.as_ref().is_none_or(|adopted| adopted.epoch < epoch) {
            self.group.propose(Command::Adopt(layout)).await??;
        } else {
            self.confirm_leading().await?;
        }
        for holder in self.machine.locks.holders() {
            if holder.intent.epoch < epoch {
                holder.wait_for_end().await;
            }
        }
        self.check_still_leading(term)
    }
}

/// Whether an object whose versions from `since` to the commit time run from `first` to `last` looks the
/// same at both times.
fn reads_the_same(first: &Version, last: &Version, since: Timestamp, footprint: &Footprint) -> bool {
    let existed_throughout = first.tt.from <= since && last.tt.to == Timestamp::MAX;
    let is_one_version = first.tt == last.tt;
    existed_throughout
        && (is_one_version
            || (*footprint != Footprint::Whole && first.state.looks_like(&last.state, footprint)))
}

fn changed(what: impl std::fmt::Display) -> Error {
    ErrorCode::Conflict.because(format!("another transaction changed what this one read ({what}); try again"))
}
