//! The messages of a commit. Those that shards log have a stored form.

use std::sync::Arc;

use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{
    Change, Direction, Edition, Epoch, Footprint, Gid, Link, Neighbour, NodeId, Object, Period, Provenance,
    Result, Set, ShardId, Slot, State, Term, Timestamp, stored_as,
};

/// An entry in a shard's store, with its lock and its part of the log.
const ENTRY_BYTES: usize = 256;

/// A transaction is named by its read time, which the clock issues once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TxnId(pub Timestamp);
stored_as!(TxnId { 0 });

/// All that any node needs to finish a transaction that has begun to commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Txn {
    pub id: TxnId,
    /// The writing shard whose log decides.
    pub home: ShardId,
    /// It commits at or before this time, or never.
    pub deadline: Timestamp,
    pub coordinator: NodeId,
}
stored_as!(Txn { id, home, deadline, coordinator });

/// Names one taking of locks. A commit time is good only for locks that were taken before it and have been
/// held since, which the same locks taken again by a late message have not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grip {
    pub term: Term,
    pub serial: u64,
}
stored_as!(Grip { term, serial });

/// One change to one slot. `None` and `false` remove.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    Vertex {
        id: Gid,
        state: Option<State>,
    },
    /// The edge itself, which lives with its start.
    Edge {
        link: Link,
        state: Option<State>,
    },
    /// The entry that an edge has among the incoming edges of its end.
    Mirror {
        link: Link,
        present: bool,
    },
    /// An entry under a label or an index key. Setting what is so already changes nothing.
    Entry {
        set: Set,
        member: Gid,
        /// `None` for a vertex.
        neighbour: Option<Arc<Neighbour>>,
        present: bool,
    },
    /// A membership that began at `from`, and ends with this commit: how an index learns its past.
    Spell {
        set: Set,
        member: Gid,
        neighbour: Option<Arc<Neighbour>>,
        from: Timestamp,
    },
    /// Tells an edge's mirror that the edge is not simply valid always, and within what period it now is.
    Validity {
        link: Link,
        hull: Period,
    },
    /// Follows the write that brings back an object that had been deleted.
    Return(Object),
    /// Goes to every shard, which hides `ids` for good. `changes` are for its commit log.
    Erase {
        /// An id that no object has, in one of the shard's slots.
        lock: Gid,
        /// The shard's, in the map that told which shards there are.
        edition: Edition,
        ids: Arc<Vec<Gid>>,
        changes: Vec<Change>,
    },
}

impl Write {
    /// Lists a member in `set`, or takes it off. An edge comes with its `link`.
    pub fn entry(set: Set, member: Gid, link: Option<&Link>, present: bool) -> Self {
        Self::Entry { neighbour: link.map(|link| Arc::new(set.neighbour(link))), set, member, present }
    }

    /// Says that a member has been in `set` since `from`.
    pub fn spell(set: Set, member: Gid, link: Option<&Link>, from: Timestamp) -> Self {
        Self::Spell { neighbour: link.map(|link| Arc::new(set.neighbour(link))), set, member, from }
    }

    /// What it locks: one member of one set.
    pub fn key(&self) -> (Set, Gid) {
        match self {
            Self::Vertex { id, .. } | Self::Return(Object::Vertex(id)) | Self::Erase { lock: id, .. } => {
                (Set::Vertices, *id)
            }
            Self::Edge { link, .. } => (Set::Edges(link.start, Direction::Outgoing), link.id),
            Self::Return(Object::Edge { start, id }) => (Set::Edges(*start, Direction::Outgoing), *id),
            Self::Mirror { link, .. } | Self::Validity { link, .. } => {
                (Set::Edges(link.end, Direction::Incoming), link.id)
            }
            Self::Entry { set, member, .. } | Self::Spell { set, member, .. } => (set.clone(), *member),
        }
    }

    /// Whether it puts a change into its shard's commit log.
    pub fn is_logged(&self) -> bool {
        match self {
            Self::Erase { changes, .. } => !changes.is_empty(),
            other => matches!(other, Self::Vertex { .. } | Self::Edge { .. }),
        }
    }

    /// Roughly the memory that a shard needs for it. Nothing if it removes.
    pub fn added_bytes(&self) -> usize {
        match self {
            Self::Vertex { state, .. } | Self::Edge { state, .. } => {
                state.as_ref().map_or(0, |state| ENTRY_BYTES + state.size_bytes())
            }
            Self::Mirror { present: false, .. } | Self::Entry { present: false, .. } | Self::Erase { .. } => {
                0
            }
            _ => ENTRY_BYTES,
        }
    }

    pub fn slot(&self) -> Slot {
        let (set, member) = self.key();
        set.slot_of(member)
    }
}

impl Codec for Write {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Vertex { id, state } => out.byte(0).put(id).put(state),
            Self::Edge { link, state } => out.byte(1).put(link).put(state),
            Self::Mirror { link, present } => out.byte(2).put(link).put(present),
            Self::Entry { set, member, neighbour, present } => {
                out.byte(3).put(set).put(member).put(neighbour).put(present)
            }
            Self::Spell { set, member, neighbour, from } => {
                out.byte(4).put(set).put(member).put(neighbour).put(from)
            }
            Self::Validity { link, hull } => out.byte(5).put(link).put(hull),
            Self::Return(object) => out.byte(6).put(object),
            Self::Erase { lock, edition, ids, changes } => {
                out.byte(7).put(lock).put(edition).put(ids).put(changes)
            }
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Vertex { id: input.get()?, state: input.get()? },
            1 => Self::Edge { link: input.get()?, state: input.get()? },
            2 => Self::Mirror { link: input.get()?, present: input.get()? },
            3 => Self::Entry {
                set: input.get()?,
                member: input.get()?,
                neighbour: input.get()?,
                present: input.get()?,
            },
            4 => Self::Spell {
                set: input.get()?,
                member: input.get()?,
                neighbour: input.get()?,
                from: input.get()?,
            },
            5 => Self::Validity { link: input.get()?, hull: input.get()? },
            6 => Self::Return(input.get()?),
            7 => Self::Erase {
                lock: input.get()?,
                edition: input.get()?,
                ids: input.get()?,
                changes: input.get()?,
            },
            tag => return Err(unknown_tag("write", tag)),
        })
    }
}

/// What a transaction means to write on one shard.
#[derive(Clone, Debug)]
pub struct Intent {
    pub txn: Txn,
    /// The epoch whose indexes the writes were worked out for.
    pub epoch: Epoch,
    pub writes: Vec<Write>,
}
stored_as!(Intent { txn, epoch, writes });

/// Something that a transaction read, found or not.
#[derive(Clone, Debug)]
pub enum Read {
    Object(Object, Footprint),
    /// Which members a set has.
    Set(Set),
    /// The end of the commit log.
    Commits,
}

impl Read {
    /// `None` if it concerns every slot.
    pub fn slot(&self) -> Option<Slot> {
        match self {
            Self::Object(object, _) => Some(object.id().slot()),
            Self::Set(set) => set.slot(),
            Self::Commits => None,
        }
    }
}

/// Asks whether what was read at `since` still reads the same at the commit time.
#[derive(Clone, Debug)]
pub struct Validation {
    pub txn: TxnId,
    pub edition: Edition,
    pub since: Timestamp,
    pub time: Timestamp,
    pub reads: Vec<Read>,
}

/// Tells a transaction's home to commit it.
#[derive(Clone, Debug)]
pub struct Decision {
    pub time: Timestamp,
    /// Whether other shards have prepared, and may come to ask for the outcome.
    pub shared: bool,
    pub provenance: Provenance,
}
stored_as!(Decision { time, shared, provenance });

/// How a home answers a decision that it does not refuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Committed,
    /// Nothing was committed under that grip, or ever will be. The transaction may lock again.
    LocksLost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Committed(Timestamp),
    Aborted,
}

impl Codec for Outcome {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Aborted => out.byte(0),
            Self::Committed(time) => out.byte(1).put(time),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(Self::Aborted),
            1 => input.get().map(Self::Committed),
            tag => Err(unknown_tag("outcome", tag)),
        }
    }
}

/// One shard's share of many commits in the past.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backfill {
    /// Rises from each backfill to the next, so that a repeated one is known.
    pub epoch: Epoch,
    /// The latest of the commit times on any shard.
    pub through: Timestamp,
    /// In time order.
    pub commits: Arc<Vec<PastCommit>>,
    /// False for what was there before the retention horizon, where the commit log begins.
    pub is_logged: bool,
}
stored_as!(Backfill { epoch, through, commits, is_logged });

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PastCommit {
    pub time: Timestamp,
    pub writes: Vec<Write>,
    /// Given to one shard, which logs the commit even if erasures have left it no change.
    pub provenance: Option<Provenance>,
}
stored_as!(PastCommit { time, writes, provenance });
