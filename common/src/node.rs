//! The names of Raft groups, nodes and terms.

use std::fmt;

use crate::codec::{Codec, Decoder, Encoder, narrow};
use crate::{ClusterId, Result, ShardId, stored_as};

/// A Raft group. Stored as 0 for the control group, and as one more than its id for a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum GroupId {
    Control,
    Shard(ShardId),
}

impl GroupId {
    pub fn shard(self) -> Option<ShardId> {
        if let Self::Shard(shard) = self { Some(shard) } else { None }
    }

    pub fn number(self) -> u32 {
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

/// A data directory, and the process that runs on it. One that comes back empty is another node.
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
        write!(f, "{:016x}", self.0)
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

/// A node, and the `host:port` at which others reach it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member {
    pub node: NodeId,
    pub address: String,
}
stored_as!(Member { node, address });

/// How a group began. It never changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Charter {
    pub cluster: ClusterId,
    /// The first voters. No other node may start the group's log.
    pub founders: Vec<Member>,
}
stored_as!(Charter { cluster, founders });
