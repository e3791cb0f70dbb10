//! Vertices, edges and paths as query values: one slice of one version of an object.

use std::ops::Deref;
use std::sync::Arc;

use crate::{Gid, Handle, Labels, Link, Period, Properties, Slice, State, Timestamp, Value, Version};

/// What a query holds of a vertex or an edge.
///
/// A store gives a whole version, with its period. The query then [picks](Self::pick) the slices that it wants.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    /// Starts at [`Timestamp::PENDING`] if the running transaction wrote it.
    pub tt: Period,
    pub state: State,
    /// When the database began to hold `state`, which is later than `tt` starts if the slice is older.
    state_since: Timestamp,
    slice: u32,
    /// An instant of valid time in the slice. When a write cuts the slice up, this says which piece is meant.
    pub focus: Timestamp,
    /// Whether it was matched under a past transaction time, which makes it read-only.
    pub past: bool,
}

impl Binding {
    /// A version of the present has not ended, even for a transaction that has looked past its read time.
    pub fn new(Version { mut tt, state }: Version, past: bool) -> Self {
        if !past {
            tt.to = Timestamp::MAX;
        }
        Self { tt, state_since: tt.from, slice: 0, focus: state.slices()[0].vt.from, state, past }
    }

    /// The slice at `place`, as it is seen in a `window` of valid time. It may have outlasted its version.
    #[must_use]
    pub fn pick(&self, place: usize, window: Period) -> Self {
        let slice = &self.state.slices()[place];
        Self {
            tt: Period::new(slice.kept_since.unwrap_or(self.state_since), self.tt.to),
            slice: place as u32,
            focus: slice.vt.intersection(window).unwrap_or(slice.vt).from,
            ..self.clone()
        }
    }

    /// The same without the other slices.
    #[must_use]
    pub(crate) fn alone(&self) -> Version {
        Version { tt: self.tt, state: self.slice().clone().into() }
    }

    pub fn version(&self) -> Version {
        Version { tt: Period::new(self.state_since, self.tt.to), state: self.state.clone() }
    }

    pub fn slice(&self) -> &Slice {
        &self.state.slices()[self.slice as usize]
    }

    pub fn labels(&self) -> &Labels {
        &self.slice().labels
    }

    pub fn properties(&self) -> &Properties {
        &self.slice().properties
    }

    /// Tells the slice from all others that the object has or had.
    pub fn mark(&self) -> (Timestamp, Timestamp) {
        (self.tt.from, self.slice().vt.from)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub id: Gid,
    pub binding: Binding,
}

impl Node {
    pub fn new(id: Gid, version: Version, past: bool) -> Self {
        Self { id, binding: Binding::new(version, past) }
    }
}

impl Deref for Node {
    type Target = Binding;

    fn deref(&self) -> &Binding {
        &self.binding
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relationship {
    pub link: Link,
    pub binding: Binding,
}

impl Relationship {
    pub fn new(link: Link, version: Version, past: bool) -> Self {
        Self { link, binding: Binding::new(version, past) }
    }
}

impl Deref for Relationship {
    type Target = Binding;

    fn deref(&self) -> &Binding {
        &self.binding
    }
}

impl Handle {
    pub fn bound(&self, binding: Binding) -> Value {
        match self {
            Self::Vertex(id) => Node { id: *id, binding }.into(),
            Self::Edge(link) => Relationship { link: link.clone(), binding }.into(),
        }
    }
}

impl Value {
    /// `None` unless it is a vertex or an edge.
    pub fn binding(&self) -> Option<&Binding> {
        match self {
            Self::Node(node) => Some(node),
            Self::Relationship(edge) => Some(edge),
            _ => None,
        }
    }

    pub fn handle(&self) -> Option<Handle> {
        match self {
            Self::Node(node) => Some(Handle::Vertex(node.id)),
            Self::Relationship(edge) => Some(Handle::Edge(edge.link.clone())),
            _ => None,
        }
    }
}

/// A walk through the graph, with one more node than relationships.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub nodes: Vec<Arc<Node>>,
    pub relationships: Vec<Arc<Relationship>>,
}
