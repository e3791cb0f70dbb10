//! The control group's state machine: what its log entries mean.

use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::watch;
use yoredb_common::{Epoch, ErrorCode, Gid, Result, Term, Timestamp, stored_as};
use yoredb_consensus::{Machine, RecordReader, RecordWriter};
use yoredb_proto::wire::Applied;
use yoredb_proto::{Overview, Roster};

use super::amend::outdated;
use super::catalog::Catalog;
use super::command::{Amendment, Command};
use super::users::Users;

/// For how many epochs it is remembered which amendment ended them.
const REMEMBERED_EPOCHS: usize = 256;

#[derive(Clone, Debug)]
pub(super) struct Replicated {
    catalog: Option<Arc<Catalog>>,
    roster: Arc<Roster>,
    users: Arc<Users>,
    /// Counts the changes to those three.
    revision: u64,
    /// The ids of the amendments that ended the latest epochs, oldest first.
    amendments: Vec<u64>,
    /// No time above this has been issued.
    bound: Timestamp,
    next_serial: u64,
}
stored_as!(Replicated { catalog, roster, users, revision, amendments, bound, next_serial });

impl Replicated {
    fn apply(&mut self, logged: Term, command: Command) -> Result<()> {
        match command {
            Command::Found { .. } if self.catalog.is_some() => {}
            Command::Found { slots, roster, settings } => {
                (self.catalog, self.roster) =
                    (Some(Arc::new(Catalog::new(slots, settings))), Arc::new(roster));
                self.revision += 1;
            }
            Command::SetBound { term, time } if term == logged => self.bound = time,
            Command::SetBound { .. } => {
                return Err(ErrorCode::Unavailable.because("the control group changed its leader"));
            }
            Command::ReserveSerials(count) => {
                let restored = self.catalog.as_ref().map_or(0, |catalog| catalog.restored_serials);
                let next =
                    self.next_serial.max(restored).checked_add(count).filter(|next| *next <= Gid::SERIALS);
                self.next_serial =
                    next.ok_or_else(|| ErrorCode::LimitExceeded.because("all 2^43 ids have been used"))?;
            }
            Command::Amend { id, epoch, amendment } => self.amend_once(id, epoch, amendment)?,
            Command::Enroll { group, member } => {
                Arc::make_mut(&mut self.roster).enroll(group, member)?;
                self.revision += 1;
            }
            Command::Unseat { group, node, staying } => {
                Arc::make_mut(&mut self.roster).unseat(group, node, &staying)?;
                self.revision += 1;
            }
            Command::Dismiss { group, voters } => {
                Arc::make_mut(&mut self.roster).dismiss(group, voters);
                self.revision += 1;
            }
            Command::ChangeUser(change) => {
                self.users = Arc::new(self.users.after(change)?);
                self.revision += 1;
            }
        }
        Ok(())
    }

    fn applied(&self) -> Applied {
        Applied { revision: self.revision, next_serial: self.next_serial }
    }

    fn amend_once(&mut self, id: u64, epoch: Epoch, amendment: Amendment) -> Result<()> {
        let catalog = self.catalog.as_mut().ok_or_else(outdated)?;
        match catalog.epoch.0.checked_sub(epoch.0).ok_or_else(outdated)? {
            0 => {
                let leaving = catalog.goal.as_ref().and_then(|goal| goal.leaving);
                let leaving = leaving.filter(|_| matches!(amendment, Amendment::Arrive));
                Arc::make_mut(catalog).amend(amendment)?;
                leaving.into_iter().for_each(|shard| Arc::make_mut(&mut self.roster).disband(shard));
            }
            _ if self.amendments.contains(&id) => return Ok(()),
            age if age <= REMEMBERED_EPOCHS as u64 => return Err(outdated()),
            // These end no epoch, and their senders can do with a refusal whether or not they took effect.
            _ if amendment.keeps_the_epoch() => return Err(outdated()),
            _ => return Err(ErrorCode::OutcomeUnknown.because("the catalog has changed too often to tell")),
        }
        if catalog.epoch > epoch {
            self.amendments.drain(..self.amendments.len().saturating_sub(REMEMBERED_EPOCHS - 1));
            self.amendments.push(id);
        }
        self.revision += 1;
        Ok(())
    }
}

pub(super) struct ControlMachine {
    state: RwLock<Replicated>,
    revision: watch::Sender<u64>,
}

impl ControlMachine {
    pub(super) fn new() -> Self {
        let (catalog, roster, users, amendments) = Default::default();
        let state = Replicated {
            catalog,
            roster,
            users,
            revision: 0,
            amendments,
            bound: Timestamp::MIN,
            next_serial: 0,
        };
        Self { state: RwLock::new(state), revision: watch::Sender::new(0) }
    }

    pub(super) fn bound(&self) -> Timestamp {
        self.state.read().bound
    }

    pub(super) fn catalog(&self) -> Option<Arc<Catalog>> {
        self.state.read().catalog.clone()
    }

    /// Something of the catalog, for which that need not be shared.
    pub(super) fn look_up<T>(&self, look: impl FnOnce(&Catalog) -> T) -> Option<T> {
        self.state.read().catalog.as_deref().map(look)
    }

    pub(super) fn overview(&self) -> Option<Overview> {
        let state = self.state.read();
        let (catalog, shards) = (state.catalog.as_ref()?, state.roster.shards());
        Some(Overview {
            owners: catalog.slots.shards().to_vec(),
            shards,
            moving: catalog.moving.map(|it| it.order.id),
        })
    }

    pub(super) fn users(&self) -> Arc<Users> {
        self.state.read().users.clone()
    }

    /// The revision, and its roster.
    pub(super) fn roster(&self) -> (u64, Arc<Roster>) {
        let state = self.state.read();
        (state.revision, state.roster.clone())
    }

    /// The state, if an amendment with this id is known to have been made.
    pub(super) fn after_amendment(&self, id: u64) -> Option<Applied> {
        let state = self.state.read();
        state.amendments.contains(&id).then(|| state.applied())
    }

    pub(super) fn revisions(&self) -> watch::Receiver<u64> {
        self.revision.subscribe()
    }

    fn change<T>(&self, change: impl FnOnce(&mut Replicated) -> T) -> T {
        let mut state = self.state.write();
        let (result, revision) = (change(&mut state), state.revision);
        drop(state);
        self.revision.send_if_modified(|known| std::mem::replace(known, revision) != revision);
        result
    }
}

impl Machine for ControlMachine {
    type Command = Command;
    type Reply = Result<Applied>;
    type Image = Replicated;

    fn apply(&self, term: Term, command: Command) -> Result<Applied> {
        self.change(|state| state.apply(term, command).map(|()| state.applied()))
    }

    fn image(&self) -> Replicated {
        self.state.read().clone()
    }

    fn save(image: &Replicated, out: &mut RecordWriter) -> Result<()> {
        out.put(image)
    }

    fn restore(&self, input: &mut RecordReader) -> Result<()> {
        input.get().map(|restored| self.change(|state| *state = restored))
    }
}

#[cfg(test)]
mod tests {
    use yoredb_common::{IndexId, SlotMap};
    use yoredb_proto::{Setting, Settings};

    use super::*;

    fn founded() -> ControlMachine {
        let (machine, slots) = (ControlMachine::new(), SlotMap::even(1));
        let found = Command::Found { slots, roster: Roster::default(), settings: Settings::default() };
        machine.apply(Term(1), found).unwrap();
        machine
    }

    fn amend(machine: &ControlMachine, id: u64, epoch: u64, amendment: Amendment) -> Result<(), ErrorCode> {
        let applied = machine.apply(Term(1), Command::Amend { id, epoch: Epoch(epoch), amendment });
        applied.map(drop).map_err(|error| error.code())
    }

    #[test]
    fn an_amendment_that_comes_again_is_told_how_it_fared_or_that_nobody_knows() {
        let machine = founded();
        let drop_index = |id, epoch| amend(&machine, id, epoch, Amendment::DropIndex(IndexId(0)));
        assert_eq!(
            [drop_index(0, 0), drop_index(0, 0), drop_index(999, 0)],
            [Ok(()), Ok(()), Err(ErrorCode::Conflict)]
        );
        (1..REMEMBERED_EPOCHS as u64).for_each(|epoch| drop_index(epoch, epoch).unwrap());
        assert_eq!(drop_index(0, 0), Ok(()));
        drop_index(1000, REMEMBERED_EPOCHS as u64).unwrap();
        assert_eq!(drop_index(0, 0), Err(ErrorCode::OutcomeUnknown));
    }

    #[test]
    fn late_messages_undo_no_setting_and_move_no_horizon() {
        let (machine, at) = (founded(), Timestamp::from_micros);
        let retain = |millis, now| {
            amend(&machine, 0, 0, Amendment::Tune { setting: Setting::RetentionMs(millis), now: at(now) })
        };
        assert_eq!(
            [retain(Some(1), 5_000), retain(None, 6_000), retain(Some(1), 5_000)],
            [Ok(()), Ok(()), Err(ErrorCode::Conflict)]
        );
        amend(&machine, 0, 0, Amendment::Expire { horizon: at(5_500), retention_ms: 1, now: at(6_500) })
            .unwrap();
        let settings = machine.catalog().unwrap().settings.clone();
        assert_eq!((settings.retention_ms, settings.horizon), (None, at(4_000)));
    }
}
