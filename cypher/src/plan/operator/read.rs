//! The parts of the operators that read the graph.

use std::ops::Bound;
use std::sync::Arc;

use yoredb_common::{Index, Name};

use super::Step;
use crate::plan::expr::{Column, Expr};
use crate::syntax::ast::{Arrow, LabelTest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Element {
    Node,
    Relationship,
    /// A vertex that a `MERGE` attaches an edge to, whichever of its slices is bound.
    Endpoint,
}

#[derive(Debug)]
pub(crate) enum NodeSource {
    /// The vertices with a key in an index. At most one part of the key is a list.
    Seek { index: Index, key: Vec<Sought> },
    /// `as_text` is set for `elementId()`.
    Ids { sought: Sought, as_text: bool },
    /// The vertex whose id an expansion has left in the same column. Unless it is `needed`, the id will do
    /// for a row whose time is an instant: an edge proves that its vertices exist, in one version.
    Reached {
        needed: bool,
        /// Lets shards drop the vertices that the next step would.
        sieve: Option<Remote>,
    },
    /// The vertex in a column, at the row's time.
    Again(Column),
    /// The vertex in a column, in the present, where it must exist.
    Writable(Column),
    /// `startNode` or `endNode`.
    End { relationship: Expr, start: bool },
}

/// The right side of `=`, or with `any_of` that of `IN`.
#[derive(Clone, Debug)]
pub(crate) struct Sought {
    pub value: Expr,
    pub any_of: bool,
}

/// One relationship of a pattern, as it is walked.
#[derive(Debug)]
pub(crate) struct Hop {
    pub from: Column,
    pub arrow: Arrow,
    pub kinds: Vec<Name>,
    pub kind_test: Option<LabelTest>,
    pub relationship: Column,
    /// Whether nothing looks at the edge, so that at an instant its id will do.
    pub is_bare: bool,
    /// Whether a row may stand for several edges. Their number is then in `relationship`.
    pub is_counted: bool,
    pub to: Column,
    /// Whether `to` holds a vertex already, at which the hop must arrive.
    pub to_is_bound: bool,
    /// The edges, and lists of edges, that the same `MATCH` has used before.
    pub unlike: Vec<Column>,
    pub shortlists: Vec<Shortlist>,
}

/// A way to list vertices, among which are all those that a hop can reach to any purpose.
#[derive(Debug)]
pub(crate) enum Shortlist {
    /// Those that a later condition may let through. With `top`, the next step that sorts goes by the stretch's
    /// property first, and wants only the rows at that end.
    Keyed { keys: Keys, top: Option<End> },
    /// Those next to the vertex in a column, as a later hop needs them to be.
    Adjacent { to: Column, arrow: Arrow, kinds: Vec<Name> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Low,
    High,
}

#[derive(Debug)]
pub(crate) struct Trail {
    pub least: usize,
    pub most: usize,
    /// An edge that fails one of these is not followed, and a vertex that does is not passed.
    pub edge_tests: Vec<ItemTest>,
    pub vertex_tests: Vec<ItemTest>,
    /// Where the vertices on the way go, if a path needs them.
    pub interior: Option<Column>,
    /// Whether it is walked from the right of the pattern to the left.
    pub reversed: bool,
    /// Whether nothing depends on the trail but where it ends.
    pub is_anonymous: bool,
    /// Whether one row for each end will do, however many trails lead there.
    pub is_pruned: bool,
}

/// The predicate of `all()` or `none()` over the edges or the vertices of a trail.
#[derive(Debug)]
pub(crate) struct ItemTest {
    /// Its first local is the item.
    pub predicate: Expr,
    pub wanted: bool,
}

/// The shortest of the trails between two bound vertices that get through `steps`.
#[derive(Debug)]
pub(crate) struct Shortest {
    pub hop: Hop,
    pub trail: Trail,
    /// Whether it gives all that are as short, or one.
    pub all: bool,
    /// Builds the path, and tests the conditions on it that the search cannot.
    pub steps: Vec<Step>,
}

/// Finds the vertices or edges whose keys lie in a range, and perhaps others: its conditions are tested again.
#[derive(Debug)]
pub(crate) struct RangeSeek {
    pub keys: Keys,
    pub into: Column,
    /// With more members than this, scanning is thought to be as good.
    pub limit: usize,
    /// Fills `into` without the index.
    pub scan: Vec<Step>,
}

/// Some of the keys of an index.
#[derive(Debug)]
pub(crate) struct Keys {
    pub index: Index,
    /// The values of the first properties. At most one is a list.
    pub leading: Vec<Sought>,
    pub next: Stretch,
}

/// What is asked of the property after the leading ones.
#[derive(Debug)]
pub(crate) enum Stretch {
    /// There is no such property.
    Nothing,
    Between(Bound<Expr>, Bound<Expr>),
    Prefix(Expr),
}

/// Pairs each row with the rows of an independent pipeline that may have equal keys.
#[derive(Debug)]
pub(crate) struct Join {
    pub build: Vec<Step>,
    pub build_keys: Vec<Expr>,
    pub probe_keys: Vec<Expr>,
    /// The columns that `build` fills.
    pub columns: Vec<Column>,
    /// Columns of edges, one from each side, that must have none in common.
    pub unlike: Vec<(Column, Column)>,
}

/// Two ways to the same rows: one that has the shards do the work, and one for when they cannot.
#[derive(Debug)]
pub(crate) struct Delegate {
    /// Starts with [`super::Operator::Gather`].
    pub remote: Vec<Step>,
    pub local: Vec<Step>,
}

/// Runs a fragment over the vertices with a label, on every shard.
#[derive(Debug)]
pub(crate) struct Gather {
    pub label: Option<Name>,
    pub fragment: Remote,
    /// Where the values of its rows go, of which the first is the vertex. None if they replace the row.
    pub columns: Option<Vec<Column>>,
    /// If it follows edges, their column and that of their far ends.
    pub hop: Option<(Column, Column)>,
    /// Whether all of the scan will be needed, so that its pages may start large.
    pub is_exhaustive: bool,
    /// If all that the fragment does is to count the edges of the graph, their types.
    pub counted_kinds: Option<Vec<Name>>,
}

/// The text of a fragment, and the values of its parameters `$p0`, `$p1` and so on.
#[derive(Debug)]
pub(crate) struct Remote {
    pub text: Arc<str>,
    pub parameters: Vec<Expr>,
}
