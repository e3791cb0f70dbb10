//! Sets of objects that change over time: every way into the graph other than by id.
//!
//! A label, an index key and a vertex's adjacency are all sets whose members come and go. So they share
//! one kind of lock, one conflict check, and one form of history: the [`Spell`].

use crate::codec::{Codec, Decoder, Encoder, unknown_tag};
use crate::{Gid, IndexId, IndexKey, Name, Object, Period, Result, Slot, stored_as};

/// The side of a vertex that an edge is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    Outgoing,
    Incoming,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Set {
    /// All vertices.
    Vertices,
    /// The vertices with a label.
    Label(Name),
    /// The vertices with a key in an index. Each is listed in its own slot.
    Indexed(IndexId, IndexKey),
    /// The vertex with a unique key, listed in the slot of the key.
    Unique(IndexId, IndexKey),
    /// The edges on one side of a vertex, listed in the slot of that vertex.
    Edges(Gid, Direction),
}

impl Set {
    /// The slot that holds the whole set, or `None` if each member is listed in its own.
    pub fn slot(&self) -> Option<Slot> {
        match self {
            Self::Vertices | Self::Label(_) | Self::Indexed(..) => None,
            Self::Unique(_, key) => Some(Slot::of_key(key)),
            Self::Edges(vertex, _) => Some(vertex.slot()),
        }
    }

    /// The slot that lists `member`.
    pub fn slot_of(&self, member: Gid) -> Slot {
        self.slot().unwrap_or(member.slot())
    }

    /// The address of a member. An incoming edge is found through its `neighbour`.
    pub fn object(&self, member: Gid, neighbour: Option<&Neighbour>) -> Object {
        match (self, neighbour) {
            (Self::Edges(start, Direction::Outgoing), _) => Object::Edge { start: *start, id: member },
            (_, Some(neighbour)) => Object::Edge { start: neighbour.vertex, id: member },
            (_, None) => Object::Vertex(member),
        }
    }

    pub fn index(&self) -> Option<IndexId> {
        match self {
            Self::Indexed(index, _) | Self::Unique(index, _) => Some(*index),
            _ => None,
        }
    }
}

impl Codec for Set {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Vertices => out.byte(0),
            Self::Label(label) => out.byte(1).put(label),
            Self::Indexed(index, key) => out.byte(2).put(index).put(key),
            Self::Unique(index, key) => out.byte(3).put(index).put(key),
            Self::Edges(vertex, Direction::Outgoing) => out.byte(4).put(vertex),
            Self::Edges(vertex, Direction::Incoming) => out.byte(5).put(vertex),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Vertices,
            1 => Self::Label(input.get()?),
            2 => Self::Indexed(input.get()?, input.get()?),
            3 => Self::Unique(input.get()?, input.get()?),
            4 => Self::Edges(input.get()?, Direction::Outgoing),
            5 => Self::Edges(input.get()?, Direction::Incoming),
            tag => return Err(unknown_tag("set", tag)),
        })
    }
}

/// One unbroken period of transaction time in which an object was a member of a set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Spell {
    pub member: Gid,
    pub tt: Period,
    /// Where the member leads, in a set of edges; `None` in a set of vertices.
    pub neighbour: Option<Neighbour>,
}
stored_as!(Spell { member, tt, neighbour });

/// An edge's type, and the vertex at its other end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Neighbour {
    pub kind: Name,
    pub vertex: Gid,
}
stored_as!(Neighbour { kind, vertex });
