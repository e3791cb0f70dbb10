//! What a group replicates, and the names of groups, nodes and terms.

use std::fmt;

use yoredb_common::codec::{Codec, Decoder, Encoder, narrow};
use yoredb_common::{Result, ShardId, stored_as};

use crate::{RecordReader, RecordWriter};

/// A deterministic state machine: the same commands in the same order give the same state and replies.
pub trait Machine: Send + Sync + 'static {
    /// Cloned on its way through the log, so a big payload belongs behind an `Arc`.
    type Command: Codec + Clone + fmt::Debug + Send + Sync + 'static;
    type Reply: Send + Sync + 'static;
    /// A frozen view of the state, taken in constant time.
    type Image: Send + 'static;

    /// Applies a committed command that was logged in `term`. Calls never overlap.
    fn apply(&self, term: Term, command: Self::Command) -> Self::Reply;

    /// Freezes the state. Called between applies.
    fn image(&self) -> Self::Image;

    /// Streams an image into a checkpoint, on a thread that may block, while applies go on.
    fn save(image: &Self::Image, out: &mut RecordWriter) -> Result<()>;

    /// Replaces the whole state, reading exactly the records that [`Machine::save`] wrote.
    fn restore(&self, input: &mut RecordReader) -> Result<()>;
}

/// A Raft group. Stored as 0 for the control group, and as one more than its id for a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum GroupId {
    Control,
    Shard(ShardId),
}

impl GroupId {
    pub(crate) fn number(self) -> u32 {
        match self {
            Self::Control => 0,
            Self::Shard(shard) => u32::from(shard.0) + 1,
        }
    }
}

impl Codec for GroupId {
    fn encode(&self, out: &mut Encoder) {
        out.put(&self.number());
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.unsigned()?.checked_sub(1) {
            None => Ok(Self::Control),
            Some(shard) => Ok(Self::Shard(ShardId(narrow(shard)?))),
        }
    }
}

/// Also names the group's checkpoint file.
impl fmt::Display for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Control => f.write_str("control"),
            Self::Shard(shard) => write!(f, "shard-{shard}"),
        }
    }
}

/// A process of the cluster. The transport knows where to find it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u64);
stored_as!(NodeId { 0 });

impl From<u64> for NodeId {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A Raft term. It has at most one leader, from 1 up, and a restarted leader never resumes its old one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Term(pub u64);
stored_as!(Term { 0 });

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
