//! The entries of a shard's log, and their stored form.

use std::sync::Arc;

use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{AnchorInterval, Location, Move, Result, Term, Timestamp, stored_as};
use yoredb_proto::{Backfill, Decision, Intent, Layout, Outcome, Txn, TxnId};

use crate::moving;

/// A `term` is the one whose lock table the entry relies on. Logged in another, the entry is void.
#[derive(Clone, Debug)]
pub(crate) enum Command {
    Adopt(Layout),
    /// Keeps the locks of a transaction whose home is elsewhere.
    Prepare {
        term: Term,
        intent: Arc<Intent>,
    },
    /// Decides a transaction whose home is here, and applies this shard's writes.
    Commit {
        term: Term,
        intent: Arc<Intent>,
        decision: Decision,
    },
    /// Ends a transaction, unless it has ended already.
    Finish {
        txn: Txn,
        outcome: Outcome,
    },
    /// Drops the outcomes whose deadline is at or before `expired`, but for those that a shard may still ask
    /// for: shared commits of the transactions from `before` on.
    Forget {
        before: TxnId,
        expired: Timestamp,
    },
    Backfill(Backfill),
    /// Nothing commits at or before `time` any more.
    Close {
        term: Term,
        time: Timestamp,
    },
    /// Fixes the next batch for the history tier.
    Seal(Seal),
    /// The batch sealed `through` this time is in the tier that the shard had after so many `moves`.
    Release {
        through: Timestamp,
        moves: u32,
    },
    /// All that is `released` is at `location` too, and the shard goes on there. Void after any other move
    /// or release.
    Relocate {
        location: Location,
        moves: u32,
        released: Timestamp,
    },
    /// A step in moving slots.
    Move {
        order: Move,
        entry: moving::Entry,
    },
}

impl Command {
    pub(crate) fn is_void_in(&self, logged: Term) -> bool {
        matches!(self, Self::Prepare { term, .. } | Self::Commit { term, .. } | Self::Close { term, .. } if *term != logged)
    }
}

/// Everything that decides the bytes of a batch.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seal {
    pub(crate) through: Timestamp,
    pub(crate) anchors: AnchorInterval,
}
stored_as!(Seal { through, anchors });

impl Codec for Command {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Adopt(layout) => out.byte(0).put(layout),
            Self::Prepare { term, intent } => out.byte(1).put(term).put(intent),
            Self::Commit { term, intent, decision } => out.byte(2).put(term).put(intent).put(decision),
            Self::Finish { txn, outcome } => out.byte(3).put(txn).put(outcome),
            Self::Forget { before, expired } => out.byte(4).put(before).put(expired),
            Self::Backfill(backfill) => out.byte(5).put(backfill),
            Self::Close { term, time } => out.byte(6).put(term).put(time),
            Self::Seal(seal) => out.byte(7).put(seal),
            Self::Release { through, moves } => out.byte(8).put(through).put(moves),
            Self::Relocate { location, moves, released } => {
                out.byte(9).put(location).put(moves).put(released)
            }
            Self::Move { order, entry } => out.byte(10).put(order).put(entry),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Adopt(input.get()?),
            1 => Self::Prepare { term: input.get()?, intent: input.get()? },
            2 => Self::Commit { term: input.get()?, intent: input.get()?, decision: input.get()? },
            3 => Self::Finish { txn: input.get()?, outcome: input.get()? },
            4 => Self::Forget { before: input.get()?, expired: input.get()? },
            5 => Self::Backfill(input.get()?),
            6 => Self::Close { term: input.get()?, time: input.get()? },
            7 => Self::Seal(input.get()?),
            8 => Self::Release { through: input.get()?, moves: input.get()? },
            9 => Self::Relocate { location: input.get()?, moves: input.get()?, released: input.get()? },
            10 => Self::Move { order: input.get()?, entry: input.get()? },
            tag => return Err(unknown_tag("shard command", tag)),
        })
    }
}
