//! The commit log's record: what changed when, and by whom.

use crate::codec::{Codec, Decoder, Encoder, unknown_tag};
use crate::{Handle, Name, Result, Timestamp, stored_as};

/// One shard's share of a commit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Commit {
    pub time: Timestamp,
    /// Kept by one of the commit's shards, and empty on the others.
    pub provenance: Provenance,
    pub changes: Vec<Change>,
}
stored_as!(Commit { time, provenance, changes });

impl Commit {
    /// Adds another shard's share of it.
    pub fn join(&mut self, other: Self) {
        self.changes.extend(other.changes);
        if self.provenance == Provenance::default() {
            self.provenance = other.provenance;
        }
    }

    /// Joins the shares of each commit, and puts them in time order.
    pub fn gather(mut shares: Vec<Self>) -> Vec<Self> {
        shares.sort_by_key(|share| share.time);
        let mut commits: Vec<Self> = Vec::with_capacity(shares.len());
        for share in shares {
            match commits.last_mut() {
                Some(last) if last.time == share.time => last.join(share),
                _ => commits.push(share),
            }
        }
        commits
    }
}

/// Who made a commit, and why.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Provenance {
    pub user: Option<String>,
    /// The request's `meta` map, as JSON.
    pub meta: Option<String>,
}
stored_as!(Provenance { user, meta });

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub object: Handle,
    pub operation: Operation,
}
stored_as!(Change { object, operation });

impl Change {
    /// The type of the edge that it creates or deletes, and what that adds to their number.
    pub fn edge_gain(&self) -> Option<(&Name, i64)> {
        match (&self.object, self.operation) {
            (Handle::Edge(link), Operation::Create | Operation::Return) => Some((&link.kind, 1)),
            (Handle::Edge(link), Operation::Delete) => Some((&link.kind, -1)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Create,
    Update,
    Delete,
    Erase,
    /// Creates an object that has had an earlier life.
    Return,
}

impl Operation {
    /// Whether a version begins with it.
    pub fn leaves_a_state(self) -> bool {
        matches!(self, Self::Create | Self::Update | Self::Return)
    }
}

impl Codec for Operation {
    fn encode(&self, out: &mut Encoder) {
        out.byte(match self {
            Self::Create => 0,
            Self::Update => 1,
            Self::Delete => 2,
            Self::Erase => 3,
            Self::Return => 4,
        });
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(Self::Create),
            1 => Ok(Self::Update),
            2 => Ok(Self::Delete),
            3 => Ok(Self::Erase),
            4 => Ok(Self::Return),
            tag => Err(unknown_tag("operation", tag)),
        }
    }
}
