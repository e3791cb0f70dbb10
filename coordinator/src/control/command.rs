//! The entries of the control group's log, and their stored form.

use std::sync::Arc;

use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{Epoch, GroupId, Index, IndexId, Member, Move, NodeId, Result, SlotMap, Term, Timestamp};
use yoredb_proto::backup::Head;
use yoredb_proto::{Roster, Setting, Settings};

use super::catalog::{Goal, Staged};
use super::users::UserChange;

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
    ChangeUser(UserChange),
    /// Begins to remove a node, provided that the rest of its group is `staying`.
    Unseat {
        group: GroupId,
        node: NodeId,
        staying: Vec<Member>,
    },
    /// The group has agreed on the voters with this digest.
    Dismiss {
        group: GroupId,
        voters: u64,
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
        now: Timestamp,
    },
    /// Keeps the horizon where it is until this time.
    Hold(Timestamp),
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
    /// Replaces the goal, if there is one.
    Reshape(Goal),
    BeginMove(Move),
    /// The target has all of the slots. Both shards have migrated through `released`.
    DecideMove {
        id: Epoch,
        released: Timestamp,
    },
    AbandonMove {
        id: Epoch,
        setback: String,
    },
    /// Both shards have switched.
    FinishMove(Epoch),
    /// The goal is reached. This also takes the shard that is leaving off the roster.
    Arrive,
    BeginRestore(Arc<Head>),
    FinishRestore,
}

impl Codec for Command {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Found { slots, roster, settings } => out.byte(0).put(slots).put(roster).put(settings),
            Self::SetBound { term, time } => out.byte(1).put(term).put(time),
            Self::ReserveSerials(count) => out.byte(2).put(count),
            Self::Amend { id, epoch, amendment } => out.byte(3).put(id).put(epoch).put(amendment),
            Self::Enroll { group, member } => out.byte(4).put(group).put(member),
            Self::ChangeUser(change) => out.byte(5).put(change),
            Self::Unseat { group, node, staying } => out.byte(6).put(group).put(node).put(staying),
            Self::Dismiss { group, voters } => out.byte(7).put(group).put(voters),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Found { slots: input.get()?, roster: input.get()?, settings: input.get()? },
            1 => Self::SetBound { term: input.get()?, time: input.get()? },
            2 => Self::ReserveSerials(input.get()?),
            3 => Self::Amend { id: input.get()?, epoch: input.get()?, amendment: input.get()? },
            4 => Self::Enroll { group: input.get()?, member: input.get()? },
            5 => Self::ChangeUser(input.get()?),
            6 => Self::Unseat { group: input.get()?, node: input.get()?, staying: input.get()? },
            7 => Self::Dismiss { group: input.get()?, voters: input.get()? },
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
            Self::Expire { horizon, retention_ms, now } => {
                out.byte(8).put(horizon).put(retention_ms).put(now)
            }
            Self::Hold(until) => out.byte(9).put(until),
            Self::Reshape(goal) => out.byte(10).put(goal),
            Self::BeginMove(order) => out.byte(11).put(order),
            Self::DecideMove { id, released } => out.byte(12).put(id).put(released),
            Self::AbandonMove { id, setback } => out.byte(13).put(id).put(setback),
            Self::FinishMove(id) => out.byte(14).put(id),
            Self::Arrive => out.byte(15),
            Self::BeginRestore(head) => out.byte(16).put(head),
            Self::FinishRestore => out.byte(17),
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
            8 => Self::Expire { horizon: input.get()?, retention_ms: input.get()?, now: input.get()? },
            9 => Self::Hold(input.get()?),
            10 => Self::Reshape(input.get()?),
            11 => Self::BeginMove(input.get()?),
            12 => Self::DecideMove { id: input.get()?, released: input.get()? },
            13 => Self::AbandonMove { id: input.get()?, setback: input.get()? },
            14 => Self::FinishMove(input.get()?),
            15 => Self::Arrive,
            16 => Self::BeginRestore(input.get()?),
            17 => Self::FinishRestore,
            tag => return Err(unknown_tag("amendment", tag)),
        })
    }
}
