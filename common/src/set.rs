//! Sets of objects that change over time: every way into the graph other than by id.
//!
//! A label, an index key and a vertex's adjacency are all sets whose members come and go. So they share
//! one kind of lock, one conflict check, and one form of history: the [`Spell`].

use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;

use crate::codec::{Codec, Decoder, Encoder, unknown_tag};
use crate::{
    ErrorCode, Gid, IndexId, IndexKey, KeyRange, Link, Name, Object, Period, Result, Slot, stored_as,
};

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
    /// The vertices or edges with a key in an index. Each is listed in its own slot.
    Indexed(IndexId, IndexKey),
    /// The vertex or edge with a unique key, listed in the slot of the key.
    Unique(IndexId, IndexKey),
    /// The edges on one side of a vertex, listed in the slot of that vertex.
    Edges(Gid, Direction),
    /// The union of the sets of a range of keys. It is only read, and has a spell for each key of a member.
    Range(Arc<IndexRange>),
}

/// Some adjacent keys of an index.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IndexRange {
    pub index: IndexId,
    pub unique: bool,
    pub keys: KeyRange,
}
stored_as!(IndexRange { index, unique, keys });

type Bounds<K> = (Bound<K>, Bound<K>);

impl Set {
    /// The set of one key of an index.
    pub fn of_key(index: IndexId, unique: bool, key: IndexKey) -> Self {
        if unique { Self::Unique(index, key) } else { Self::Indexed(index, key) }
    }

    /// The slot that holds the whole set, or `None` if any may list a member.
    pub fn slot(&self) -> Option<Slot> {
        match self {
            Self::Vertices | Self::Label(_) | Self::Indexed(..) | Self::Range(_) => None,
            Self::Unique(_, key) => Some(Slot::of_key(key)),
            Self::Edges(vertex, _) => Some(vertex.slot()),
        }
    }

    /// The slot that lists `member`, in a set that can be written.
    pub fn slot_of(&self, member: Gid) -> Slot {
        self.slot().unwrap_or(member.slot())
    }

    /// The address of a member. An edge is found through its `neighbour`.
    pub fn object(&self, member: Gid, neighbour: Option<&Neighbour>) -> Object {
        match (self, neighbour) {
            (Self::Edges(start, Direction::Outgoing), _) => Object::Edge { start: *start, id: member },
            (_, Some(edge)) => Object::Edge { start: edge.start.unwrap_or(edge.vertex), id: member },
            (_, None) => Object::Vertex(member),
        }
    }

    /// The edge that a member is. Fails for a vertex, which has no neighbour.
    pub fn link(&self, id: Gid, neighbour: Option<Neighbour>) -> Result<Link> {
        let (kind, start, end) = match (self, neighbour) {
            (Self::Edges(start, Direction::Outgoing), Some(edge)) => (edge.kind, *start, edge.vertex),
            (Self::Edges(end, Direction::Incoming), Some(edge)) => (edge.kind, edge.vertex, *end),
            (_, Some(Neighbour { kind, vertex, start: Some(start) })) => (kind, start, vertex),
            _ => return Err(ErrorCode::Internal.because(format!("edge {id} leads nowhere"))),
        };
        Ok(Link { id, kind, start, end })
    }

    /// How the set lists an edge.
    pub fn neighbour(&self, link: &Link) -> Neighbour {
        let (vertex, start) = match self {
            Self::Edges(_, Direction::Outgoing) => (link.end, None),
            Self::Edges(_, Direction::Incoming) => (link.start, None),
            _ => (link.end, Some(link.start)),
        };
        Neighbour { kind: link.kind.clone(), vertex, start }
    }

    /// Where it lies in a map by set and `T`. `within` narrows a single set, and must be all of `T` for a range.
    pub fn bounds<T: Copy>(&self, within: RangeInclusive<T>) -> Bounds<(Self, T)> {
        let (least, greatest) = within.into_inner();
        let Self::Range(range) = self else {
            return (Bound::Included((self.clone(), least)), Bound::Included((self.clone(), greatest)));
        };
        let KeyRange { from, to } = &range.keys;
        let start_of = |key: &IndexKey| (Self::of_key(range.index, range.unique, key.clone()), least);
        (Bound::Included(start_of(from)), Bound::Excluded(start_of(to.max(from))))
    }

    pub fn index(&self) -> Option<IndexId> {
        match self {
            Self::Indexed(index, _) | Self::Unique(index, _) => Some(*index),
            Self::Range(range) => Some(range.index),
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
            Self::Range(range) => out.byte(6).put(range),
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
            6 => Self::Range(input.get()?),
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
    /// The edge's start, in an index, whose sets belong to no vertex. `vertex` is then its end.
    pub start: Option<Gid>,
}
stored_as!(Neighbour { kind, vertex, start });
