//! What each amendment does to the catalog. No I/O.

use yoredb_common::{Epoch, Error, ErrorCode, Index, IndexId, Location, Result, Timestamp};
use yoredb_proto::Setting;
use yoredb_proto::backup::Head;

use super::catalog::{Catalog, Moving};
use super::command::Amendment;

impl Amendment {
    /// These leave the epoch alone: no transaction has planned by what they change.
    pub(super) fn keeps_the_epoch(&self) -> bool {
        matches!(self, Self::Tune { .. } | Self::Expire { .. } | Self::Hold(_) | Self::CloseBackfill)
    }
}

impl Catalog {
    /// Applies an amendment, or fails and changes nothing.
    pub(super) fn amend(&mut self, amendment: Amendment) -> Result<()> {
        let ends_the_epoch = !amendment.keeps_the_epoch();
        let changes_indexes = matches!(
            amendment,
            Amendment::AddIndex(_) | Amendment::DropIndex(_) | Amendment::BeginRestore(_)
        );
        match amendment {
            Amendment::Tune { setting, now } => self.tune(&setting, now)?,
            Amendment::Expire { horizon, retention_ms, now } => {
                if self.settings.retention_ms == Some(retention_ms) && now > self.held_until {
                    self.settings.horizon = self.settings.horizon.max(horizon);
                }
            }
            Amendment::Hold(until) => self.held_until = self.held_until.max(until),
            Amendment::CloseBackfill if self.staged.is_none() && self.restoring.is_none() => {
                self.backfilled = None
            }
            Amendment::Settle => self.backfilled = Some(self.staged.take().ok_or_else(outdated)?.through),
            Amendment::Stage(staged)
                if self.staged.is_none() && self.moving.is_none() && self.backfilled.is_some() =>
            {
                self.staged = Some(staged);
            }
            // A staged backfill has no entries for a new index.
            Amendment::AddIndex(index) if self.staged.is_none() && self.moving.is_none() => {
                self.check_not_restoring()?;
                self.add(index);
            }
            Amendment::CompleteIndex { id, covers_from } => {
                self.index_mut(id)?.covers_from = Some(covers_from)
            }
            Amendment::ListPast { id, listed } => self.index_mut(id)?.past_listed = Some(listed),
            Amendment::DropIndex(id) => {
                self.check_not_restoring()?;
                self.schema.indexes.retain(|index| index.id != id);
            }
            Amendment::Reshape(goal) => {
                self.check_not_restoring()?;
                self.goal = Some(goal);
            }
            Amendment::BeginMove(order) if self.is_at_rest() => {
                self.moving = Some(Moving { order, is_decided: false })
            }
            Amendment::DecideMove { id, released } => {
                let Moving { order, .. } = self.take_move(id, false)?;
                self.slots = self.slots.after(order, released);
                self.moving = Some(Moving { order, is_decided: true });
                self.goal.iter_mut().for_each(|goal| goal.setback = None);
            }
            Amendment::AbandonMove { id, setback } => {
                self.take_move(id, false)?;
                self.goal.iter_mut().for_each(|goal| goal.setback = Some(setback.clone()));
            }
            Amendment::FinishMove(id) => drop(self.take_move(id, true)?),
            Amendment::Arrive if self.moving.is_none() => self.goal = None,
            Amendment::BeginRestore(head) if self.is_empty() && self.goal.is_none() => {
                self.begin_restore(&head);
                self.restoring = Some(head);
            }
            Amendment::FinishRestore if self.staged.is_none() && self.restoring.is_some() => {
                (self.restoring, self.backfilled) = (None, None);
            }
            Amendment::CloseBackfill
            | Amendment::Stage(_)
            | Amendment::AddIndex(_)
            | Amendment::BeginMove(_)
            | Amendment::Arrive
            | Amendment::BeginRestore(_)
            | Amendment::FinishRestore => return Err(outdated()),
        }
        self.epoch.0 += u64::from(ends_the_epoch);
        if changes_indexes {
            self.indexed = self.epoch;
        }
        Ok(())
    }

    fn tune(&mut self, setting: &Setting, now: Timestamp) -> Result<()> {
        self.settings.check_change(setting)?;
        let is_news = |location: &Location| *location != self.settings.history;
        if self.goal.is_some() && matches!(setting, Setting::History(location) if is_news(location)) {
            return Err(
                ErrorCode::ArgumentError.because("slots are being moved. Move history once that has ended.")
            );
        }
        // A copy of an earlier change must not undo a later one.
        if now > self.tuned {
            self.tuned = now;
            self.settings.change(setting, now);
        } else if !self.settings.all().contains(setting) {
            return Err(outdated());
        }
        Ok(())
    }

    fn add(&mut self, index: Index) {
        self.next_index = IndexId(index.past_id().0 + 1);
        self.schema.indexes.push(index);
    }

    fn index_mut(&mut self, id: IndexId) -> Result<&mut Index> {
        self.schema.indexes.iter_mut().find(|index| index.id == id).ok_or_else(outdated)
    }

    fn take_move(&mut self, id: Epoch, is_decided: bool) -> Result<Moving> {
        self.moving
            .take_if(|moving| moving.order.id == id && moving.is_decided == is_decided)
            .ok_or_else(outdated)
    }

    fn begin_restore(&mut self, head: &Head) {
        for index in &head.schema.indexes {
            // Replaying gives every index its whole past, but before a constraint a key may have had two holders.
            let covers_from = if index.unique { index.covers_from } else { Some(Timestamp::MIN) };
            self.add(Index { id: self.next_index, covers_from, past_listed: None, ..index.clone() });
        }
        self.settings.horizon = self.settings.horizon.max(head.horizon);
        (self.restored_time, self.restored_serials) = (head.through, head.serials);
    }
}

pub(super) fn outdated() -> Error {
    ErrorCode::Conflict
        .because("a schema command, an import or a move of slots ran at the same time; try again")
}
