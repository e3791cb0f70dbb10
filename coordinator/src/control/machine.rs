//! The control group's state machine, and the stored form of its log entries.

use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::watch;
use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{
    Epoch, Error, ErrorCode, Gid, GroupId, Index, IndexId, Member, Result, SlotMap, Term, Timestamp,
    stored_as,
};
use yoredb_consensus::{Machine, RecordReader, RecordWriter};
use yoredb_proto::wire::Applied;
use yoredb_proto::{Roster, Setting, Settings};

use super::catalog::{Catalog, Staged};

/// For how many epochs it is remembered which amendment ended them.
const REMEMBERED_EPOCHS: usize = 256;

/// Any of these may be in the log twice.
#[derive(Clone, Debug)]
pub(super) enum Command {
    /// Makes the first catalog and roster, unless there are some.
    Found {
        slots: SlotMap,
        roster: Roster,
        settings: Settings,
    },
    /// The leader of `term` issues no time above this one. Logged in another term, it is void.
    SetBound {
        term: Term,
        time: Timestamp,
    },
    /// Takes this many serial numbers for new ids.
    ReserveSerials(u64),
    /// Changes the catalog, provided that it is still at `epoch`. The id is random.
    Amend {
        id: u64,
        epoch: Epoch,
        amendment: Amendment,
    },
    Enroll {
        group: GroupId,
        member: Member,
    },
}

#[derive(Clone, Debug)]
pub(crate) enum Amendment {
    /// An operator's change, made at this time.
    Tune {
        setting: Setting,
        now: Timestamp,
    },
    /// Moves the horizon on, unless the retention is no longer the one that it was worked out for.
    Expire {
        horizon: Timestamp,
        retention_ms: u64,
    },
    AddIndex(Index),
    CompleteIndex {
        id: IndexId,
        covers_from: Timestamp,
    },
    /// The keys from before the index was made had all been listed by this time.
    ListPast {
        id: IndexId,
        listed: Timestamp,
    },
    DropIndex(IndexId),
    /// Decides a backfill. From here it only rolls forward.
    Stage(Arc<Staged>),
    /// Every shard has the staged backfill.
    Settle,
    /// An ordinary commit is coming.
    CloseBackfill,
}

#[derive(Clone, Debug)]
pub(super) struct Replicated {
    catalog: Option<Arc<Catalog>>,
    roster: Arc<Roster>,
    /// Counts the changes to those two.
    revision: u64,
    /// The ids of the amendments that ended the latest epochs, oldest first.
    amendments: Vec<u64>,
    /// No time above this has been issued.
    bound: Timestamp,
    next_serial: u64,
}
stored_as!(Replicated { catalog, roster, revision, amendments, bound, next_serial });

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
                let next = self.next_serial.checked_add(count).filter(|next| *next <= Gid::SERIALS);
                self.next_serial =
                    next.ok_or_else(|| ErrorCode::LimitExceeded.because("all 2^43 ids have been used"))?;
            }
            Command::Amend { id, epoch, amendment } => self.amend_once(id, epoch, amendment)?,
            Command::Enroll { group, member } => {
                Arc::make_mut(&mut self.roster).enroll(group, member)?;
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
            0 => amend(Arc::make_mut(catalog), amendment)?,
            _ if self.amendments.contains(&id) => return Ok(()),
            age if age <= REMEMBERED_EPOCHS as u64 => return Err(outdated()),
            // These end no epoch, and their senders can do with a refusal whether or not they took effect.
            _ if matches!(
                amendment,
                Amendment::Tune { .. } | Amendment::Expire { .. } | Amendment::CloseBackfill
            ) =>
            {
                return Err(outdated());
            }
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

/// Applies an amendment, or fails and changes nothing.
fn amend(catalog: &mut Catalog, amendment: Amendment) -> Result<()> {
    match amendment {
        // These three leave the epoch alone: no transaction has planned by what they change.
        Amendment::Tune { setting, now } => {
            // A copy of an earlier change must not undo a later one.
            if now > catalog.tuned {
                catalog.tuned = now;
                catalog.settings.change(&setting, now);
            } else if !catalog.settings.all().contains(&setting) {
                return Err(outdated());
            }
            return Ok(());
        }
        Amendment::Expire { horizon, retention_ms } => {
            if catalog.settings.retention_ms == Some(retention_ms) {
                catalog.settings.horizon = catalog.settings.horizon.max(horizon);
            }
            return Ok(());
        }
        Amendment::CloseBackfill if catalog.staged.is_none() => {
            catalog.backfilled = None;
            return Ok(());
        }
        Amendment::Settle => catalog.backfilled = Some(catalog.staged.take().ok_or_else(outdated)?.through),
        Amendment::Stage(staged) if catalog.staged.is_none() && catalog.backfilled.is_some() => {
            catalog.staged = Some(staged);
        }
        // A staged backfill has no entries for a new index.
        Amendment::AddIndex(index) if catalog.staged.is_none() => {
            catalog.next_index = IndexId(index.past_id().0 + 1);
            catalog.schema.indexes.push(index);
        }
        Amendment::CompleteIndex { id, covers_from } => {
            index_mut(catalog, id)?.covers_from = Some(covers_from);
        }
        Amendment::ListPast { id, listed } => index_mut(catalog, id)?.past_listed = Some(listed),
        Amendment::DropIndex(id) => catalog.schema.indexes.retain(|index| index.id != id),
        Amendment::CloseBackfill | Amendment::Stage(_) | Amendment::AddIndex(_) => return Err(outdated()),
    }
    catalog.epoch.0 += 1;
    Ok(())
}

fn index_mut(catalog: &mut Catalog, id: IndexId) -> Result<&mut Index> {
    catalog.schema.indexes.iter_mut().find(|index| index.id == id).ok_or_else(outdated)
}

fn outdated() -> Error {
    ErrorCode::Conflict.because("a schema command or an import ran at the same time; try again")
}

pub(super) struct ControlMachine {
    state: RwLock<Replicated>,
    revision: watch::Sender<u64>,
}

impl ControlMachine {
    pub(super) fn new() -> Self {
        let (catalog, roster, amendments) = Default::default();
        let state =
            Replicated { catalog, roster, revision: 0, amendments, bound: Timestamp::MIN, next_serial: 0 };
        Self { state: RwLock::new(state), revision: watch::Sender::new(0) }
    }

    pub(super) fn bound(&self) -> Timestamp {
        self.state.read().bound
    }

    pub(super) fn catalog(&self) -> Option<Arc<Catalog>> {
        self.state.read().catalog.clone()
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

impl Codec for Command {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Found { slots, roster, settings } => out.byte(0).put(slots).put(roster).put(settings),
            Self::SetBound { term, time } => out.byte(1).put(term).put(time),
            Self::ReserveSerials(count) => out.byte(2).put(count),
            Self::Amend { id, epoch, amendment } => out.byte(3).put(id).put(epoch).put(amendment),
            Self::Enroll { group, member } => out.byte(4).put(group).put(member),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Found { slots: input.get()?, roster: input.get()?, settings: input.get()? },
            1 => Self::SetBound { term: input.get()?, time: input.get()? },
            2 => Self::ReserveSerials(input.get()?),
            3 => Self::Amend { id: input.get()?, epoch: input.get()?, amendment: input.get()? },
            4 => Self::Enroll { group: input.get()?, member: input.get()? },
            tag => return Err(unknown_tag("control command", tag)),
        })
    }
}

impl Codec for Amendment {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Tune { setting, now } => out.byte(0).put(setting).put(now),
            Self::AddIndex(index) => out.byte(1).put(index),
            Self::CompleteIndex { id, covers_from } => out.byte(2).put(id).put(covers_from),
            Self::DropIndex(id) => out.byte(3).put(id),
            Self::Stage(staged) => out.byte(4).put(staged),
            Self::Settle => out.byte(5),
            Self::CloseBackfill => out.byte(6),
            Self::ListPast { id, listed } => out.byte(7).put(id).put(listed),
            Self::Expire { horizon, retention_ms } => out.byte(8).put(horizon).put(retention_ms),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Tune { setting: input.get()?, now: input.get()? },
            1 => Self::AddIndex(input.get()?),
            2 => Self::CompleteIndex { id: input.get()?, covers_from: input.get()? },
            3 => Self::DropIndex(input.get()?),
            4 => Self::Stage(input.get()?),
            5 => Self::Settle,
            6 => Self::CloseBackfill,
            7 => Self::ListPast { id: input.get()?, listed: input.get()? },
            8 => Self::Expire { horizon: input.get()?, retention_ms: input.get()? },
            tag => return Err(unknown_tag("amendment", tag)),
        })
    }
}
