//! Objects and their versions.
//!
//! A [`Version`] is what one object was during a period of transaction time. Its [`State`] is a set of
//! [`Slice`]s with disjoint periods of valid time; nearly always there is one, valid always.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use crate::codec::{Codec, Decoder, Encoder, corrupt, unknown_tag};
use crate::{Footprint, Gid, Labels, Name, Period, Properties, Result, Timestamp, stored_as};

/// The labels and properties that an object has over one period of valid time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slice {
    pub vt: Period,
    /// The commit that wrote this slice, if it is older than its version: a commit that changed other
    /// slices and left this one alone.
    pub kept_since: Option<Timestamp>,
    /// Empty for an edge.
    pub labels: Labels,
    pub properties: Properties,
}

impl Slice {
    const HAS_VT: u8 = 1;
    const IS_KEPT: u8 = 2;

    /// A slice that is valid always.
    pub fn timeless(labels: Labels, properties: Properties) -> Self {
        Self { vt: Period::ALWAYS, kept_since: None, labels, properties }
    }
}

/// A byte of flags says which times follow, so the usual slice stores none.
impl Codec for Slice {
    fn encode(&self, out: &mut Encoder) {
        let has_vt = self.vt != Period::ALWAYS;
        out.byte((u8::from(has_vt) * Self::HAS_VT) | (u8::from(self.kept_since.is_some()) * Self::IS_KEPT));
        if has_vt {
            out.put(&self.vt);
        }
        if let Some(since) = &self.kept_since {
            out.put(since);
        }
        out.put(&self.labels).put(&self.properties);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let flags = input.byte()?;
        if flags > Self::HAS_VT | Self::IS_KEPT {
            return Err(unknown_tag("slice", flags));
        }
        Ok(Self {
            vt: if flags & Self::HAS_VT == 0 { Period::ALWAYS } else { input.get()? },
            kept_since: if flags & Self::IS_KEPT == 0 { None } else { Some(input.get()?) },
            labels: input.get()?,
            properties: input.get()?,
        })
    }
}

/// All that is known of an object at one transaction time: at least one slice, in valid-time order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct State(Arc<[Slice]>);

/// Shared by every object without labels or properties, which most edges are.
static BARE: LazyLock<State> =
    LazyLock::new(|| State(Arc::new([Slice::timeless(Labels::default(), Properties::default())])));

impl State {
    /// The state without labels or properties that is valid always.
    pub fn bare() -> &'static Self {
        &BARE
    }

    /// The state of an object that is valid always.
    pub fn timeless(labels: Labels, properties: Properties) -> Self {
        Slice::timeless(labels, properties).into()
    }

    /// The state with these slices, unless there are none, or they are empty, overlap or are out of order.
    pub fn from_slices(mut slices: Vec<Slice>) -> Option<Self> {
        let ordered = slices.windows(2).all(|pair| pair[0].vt.to <= pair[1].vt.from);
        if !ordered || slices.iter().any(|slice| slice.vt.is_empty()) {
            return None;
        }
        if slices.len() > 1 { Some(Self(slices.into())) } else { slices.pop().map(Self::from) }
    }

    pub fn slices(&self) -> &[Slice] {
        &self.0
    }

    /// Whether someone who looked only at `footprint` could not tell the two apart.
    pub fn looks_like(&self, other: &Self, footprint: &Footprint) -> bool {
        let Footprint::Only(names) = footprint else { return self == other };
        self.0.len() == other.0.len()
            && self.0.iter().zip(other.slices()).all(|(ours, theirs)| {
                let same =
                    |name: &Name| ours.properties.packed_value(name) == theirs.properties.packed_value(name);
                ours.vt == theirs.vt && ours.labels == theirs.labels && names.iter().all(same)
            })
    }

    /// An equal state in newly allocated memory.
    #[must_use]
    pub fn reallocated(&self) -> Self {
        if self == &*BARE { BARE.clone() } else { Self(self.0.iter().cloned().collect()) }
    }

    /// Roughly the memory that it holds.
    pub fn size_bytes(&self) -> usize {
        self.0.iter().map(|slice| size_of::<Slice>() + slice.properties.size_bytes()).sum()
    }
}

impl From<Slice> for State {
    fn from(slice: Slice) -> Self {
        if slice == BARE.0[0] { BARE.clone() } else { Self(Arc::new([slice])) }
    }
}

impl Codec for State {
    fn encode(&self, out: &mut Encoder) {
        out.sequence(&self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Self::from_slices(input.get()?).ok_or_else(|| corrupt("an object's slices overlap or are missing"))
    }
}

/// An object's state, and the period of transaction time in which the database held it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    pub tt: Period,
    pub state: State,
}
stored_as!(Version { tt, state });

/// What never changes about an edge.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    /// In the slot of `start`, where the edge lives.
    pub id: Gid,
    pub kind: Name,
    pub start: Gid,
    pub end: Gid,
}
stored_as!(Link { id, kind, start, end });

/// What never changes about a vertex or an edge.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Handle {
    Vertex(Gid),
    Edge(Link),
}

impl Handle {
    pub fn id(&self) -> Gid {
        self.object().id()
    }

    pub fn object(&self) -> Object {
        match self {
            Self::Vertex(id) => Object::Vertex(*id),
            Self::Edge(link) => link.into(),
        }
    }

    pub fn link(&self) -> Option<&Link> {
        if let Self::Edge(link) = self { Some(link) } else { None }
    }
}

impl Codec for Handle {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Vertex(id) => out.byte(0).put(id),
            Self::Edge(link) => out.byte(1).put(link),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => input.get().map(Self::Vertex),
            1 => input.get().map(Self::Edge),
            tag => Err(unknown_tag("object", tag)),
        }
    }
}

/// The address of a vertex or an edge. An edge is filed under the vertex that it starts at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Object {
    Vertex(Gid),
    Edge { start: Gid, id: Gid },
}

impl Object {
    pub fn id(self) -> Gid {
        match self {
            Self::Vertex(id) | Self::Edge { id, .. } => id,
        }
    }
}

impl From<&Link> for Object {
    fn from(link: &Link) -> Self {
        Self::Edge { start: link.start, id: link.id }
    }
}

impl Codec for Object {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Vertex(id) => out.byte(0).put(id),
            Self::Edge { start, id } => out.byte(1).put(start).put(id),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(Self::Vertex(input.get()?)),
            1 => Ok(Self::Edge { start: input.get()?, id: input.get()? }),
            tag => Err(unknown_tag("object", tag)),
        }
    }
}

/// How many versions of an object share one anchor in the history tier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AnchorInterval {
    /// Longer for objects that have changed more often.
    #[default]
    Adaptive,
    Fixed(NonZeroU32),
}

impl FromStr for AnchorInterval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "adaptive" => Ok(Self::Adaptive),
            _ => text.parse().map(Self::Fixed).map_err(|_| "expected `adaptive` or a number above 0".into()),
        }
    }
}

impl fmt::Display for AnchorInterval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Adaptive => f.write_str("adaptive"),
            Self::Fixed(versions) => versions.fmt(f),
        }
    }
}

impl Codec for AnchorInterval {
    fn encode(&self, out: &mut Encoder) {
        out.put(&match self {
            Self::Adaptive => 0,
            Self::Fixed(versions) => versions.get(),
        });
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(NonZeroU32::new(input.get()?).map_or(Self::Adaptive, Self::Fixed))
    }
}
