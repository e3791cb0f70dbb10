//! The control group's state machine, and the stored form of its log entries.

use std::sync::Arc;

use parking_lot::RwLock;
use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{Epoch, Error, ErrorCode, Gid, Index, IndexId, Result, SlotMap, Timestamp, stored_as};
use yoredb_consensus::{Machine, RecordReader, RecordWriter, Term};
use yoredb_proto::Settings;

use super::catalog::{Catalog, Staged};

#[derive(Clone, Debug)]
pub(super) enum Command {
    /// Makes the first catalog, unless there is one.
    Found(SlotMap),
    /// Lets the clock issue times up to this one.
    RaiseBound(Timestamp),
    /// Takes this many serial numbers for new ids.
    ReserveSerials(u64),
    /// Changes the catalog, provided that it is still at `epoch`.
    Amend { epoch: Epoch, amendment: Amendment },
}

#[derive(Clone, Debug)]
pub(crate) enum Amendment {
    Tune(Settings),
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
    pub(super) catalog: Option<Arc<Catalog>>,
    /// No time above this has been issued.
    pub(super) bound: Timestamp,
    pub(super) next_serial: u64,
}
stored_as!(Replicated { catalog, bound, next_serial });

impl Replicated {
    fn apply(&mut self, command: Command) -> Result<()> {
        match command {
            Command::Found(slots) => {
                self.catalog.get_or_insert_with(|| Arc::new(Catalog::new(slots)));
            }
            Command::RaiseBound(bound) => self.bound = self.bound.max(bound),
            Command::ReserveSerials(count) => {
                let next = self.next_serial.checked_add(count).filter(|next| *next <= Gid::SERIALS);
                self.next_serial =
                    next.ok_or_else(|| ErrorCode::LimitExceeded.because("all 2^43 ids have been used"))?;
            }
            Command::Amend { epoch, amendment } => {
                let catalog = self.catalog.as_mut().filter(|catalog| catalog.epoch == epoch);
                amend(Arc::make_mut(catalog.ok_or_else(outdated)?), amendment)?;
            }
        }
        Ok(())
    }
}

/// Applies an amendment, or fails and changes nothing.
fn amend(catalog: &mut Catalog, amendment: Amendment) -> Result<()> {
    match amendment {
        // These two leave the epoch alone: no transaction has planned by what they change.
        Amendment::Tune(settings) => {
            catalog.settings = settings;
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

pub(super) struct ControlMachine(RwLock<Replicated>);

impl ControlMachine {
    pub(super) fn new() -> Self {
        Self(RwLock::new(Replicated { catalog: None, bound: Timestamp::MIN, next_serial: 0 }))
    }

    pub(super) fn bound(&self) -> Timestamp {
        self.0.read().bound
    }

    pub(super) fn catalog(&self) -> Option<Arc<Catalog>> {
        self.0.read().catalog.clone()
    }
}

impl Machine for ControlMachine {
    type Command = Command;
    /// The state just after the entry.
    type Reply = Result<Replicated>;
    type Image = Replicated;

    fn apply(&self, _: Term, command: Command) -> Result<Replicated> {
        let mut state = self.0.write();
        state.apply(command).map(|()| state.clone())
    }

    fn image(&self) -> Replicated {
        self.0.read().clone()
    }

    fn save(image: &Replicated, out: &mut RecordWriter) -> Result<()> {
        out.put(image)
    }

    fn restore(&self, input: &mut RecordReader) -> Result<()> {
        *self.0.write() = input.get()?;
        Ok(())
    }
}

impl Codec for Command {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Found(slots) => out.byte(0).put(slots),
            Self::RaiseBound(bound) => out.byte(1).put(bound),
            Self::ReserveSerials(count) => out.byte(2).put(count),
            Self::Amend { epoch, amendment } => out.byte(3).put(epoch).put(amendment),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Found(input.get()?),
            1 => Self::RaiseBound(input.get()?),
            2 => Self::ReserveSerials(input.get()?),
            3 => Self::Amend { epoch: input.get()?, amendment: input.get()? },
            tag => return Err(unknown_tag("control command", tag)),
        })
    }
}

impl Codec for Amendment {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Tune(settings) => out.byte(0).put(settings),
            Self::AddIndex(index) => out.byte(1).put(index),
            Self::CompleteIndex { id, covers_from } => out.byte(2).put(id).put(covers_from),
            Self::DropIndex(id) => out.byte(3).put(id),
            Self::Stage(staged) => out.byte(4).put(staged),
            Self::Settle => out.byte(5),
            Self::CloseBackfill => out.byte(6),
            Self::ListPast { id, listed } => out.byte(7).put(id).put(listed),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Tune(input.get()?),
            1 => Self::AddIndex(input.get()?),
            2 => Self::CompleteIndex { id: input.get()?, covers_from: input.get()? },
            3 => Self::DropIndex(input.get()?),
            4 => Self::Stage(input.get()?),
            5 => Self::Settle,
            6 => Self::CloseBackfill,
            7 => Self::ListPast { id: input.get()?, listed: input.get()? },
            tag => return Err(unknown_tag("amendment", tag)),
        })
    }
}
