//! Vertices, edges and paths as query values: one slice of one version of an object.

use std::sync::Arc;

use crate::{Gid, Labels, Link, Period, Properties, Slice, State, Timestamp, Version};

/// A vertex as a query has bound it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub id: Gid,
    /// Starts at [`crate::Timestamp::PENDING`] if the running transaction wrote this version.
    pub tt: Period,
    pub state: State,
    /// Which of the state's slices is bound.
    pub slice: u32,
    /// Whether it was matched under a past transaction time, which makes it read-only.
    pub past: bool,
}

impl Node {
    /// Binds the first slice of a version.
    pub fn new(id: Gid, Version { tt, state }: Version, past: bool) -> Self {
        Self { id, tt, state, slice: 0, past }
    }

    /// Binds a version that a read has found, in the past or else in the present.
    pub fn found(id: Gid, version: Version, past: bool) -> Arc<Self> {
        Arc::new(Self::new(id, seen(version, past), past))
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
}

/// An edge as a query has bound it. The fields mean what they do in [`Node`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relationship {
    pub link: Link,
    pub tt: Period,
    pub state: State,
    pub slice: u32,
    pub past: bool,
}

impl Relationship {
    /// Binds the first slice of a version.
    pub fn new(link: Link, Version { tt, state }: Version, past: bool) -> Self {
        Self { link, tt, state, slice: 0, past }
    }

    /// Binds a version that a read has found, in the past or else in the present.
    pub fn found(link: Link, version: Version, past: bool) -> Arc<Self> {
        Arc::new(Self::new(link, seen(version, past), past))
    }

    pub fn slice(&self) -> &Slice {
        &self.state.slices()[self.slice as usize]
    }

    pub fn properties(&self) -> &Properties {
        &self.slice().properties
    }
}

/// A version of the present has not ended, even for a transaction that has looked past its read time.
fn seen(mut version: Version, past: bool) -> Version {
    if !past {
        version.tt.to = Timestamp::MAX;
    }
    version
}

/// A walk through the graph, with one more node than relationships.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub nodes: Vec<Arc<Node>>,
    pub relationships: Vec<Arc<Relationship>>,
}
