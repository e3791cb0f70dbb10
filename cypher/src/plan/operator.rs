//! The operators that plans are made of.
//!
//! Every row carries its own transaction time, and every operator that reads the graph reads at that time
//! and narrows it to the versions that it binds. There are no operators just for the past.
//!
//! All but [`Operator::Aggregate`] and [`Operator::Sort`] keep the order of their input.

use std::sync::Arc;

use yoredb_common::{Index, Name, Position};

use super::expr::{Column, Expr};
use crate::function::aggregate::Aggregate;
use crate::syntax::ast::{Arrow, TimeForm};

#[derive(Debug)]
pub(crate) struct Step {
    pub operator: Operator,
    /// What `EXPLAIN` says of it.
    pub details: String,
    /// The place of errors that have none more exact.
    pub position: Position,
}

#[derive(Debug)]
pub(crate) enum Operator {
    /// Puts each row under a time.
    Time(Arc<TimeSource>),
    /// Narrows each row's time to the versions in these columns. A list counts only if it is marked as a
    /// trail: the items of any other need never have coexisted.
    Narrow(Vec<(Column, bool)>),
    /// Keeps the rows in which a variable of this time holds an object that a pattern can match.
    Bound {
        column: Column,
        element: Element,
    },

    Scan {
        label: Option<Name>,
        into: Column,
    },
    Nodes {
        source: NodeSource,
        into: Column,
    },
    /// Looks the edge in `from` up again, at the row's time.
    Relationships {
        from: Column,
        into: Column,
    },
    /// Follows one edge, and leaves the id of its far vertex.
    Expand(Hop),
    /// Follows a trail of edges.
    Traverse(Hop, Trail),
    /// Matches an edge that is bound already against the vertices of its pattern.
    Ends {
        hop: Hop,
        start_is_bound: bool,
    },

    /// Keeps the rows for which all are true.
    Filter(Vec<Expr>),
    /// Adds columns to each row.
    Extend(Vec<(Column, Expr)>),
    /// Replaces each row.
    Project(Vec<Expr>),
    Unwind {
        list: Expr,
        into: Column,
    },
    Distinct,
    /// Gives a row of the keys and then the aggregates for each group.
    Aggregate {
        keys: Vec<Expr>,
        aggregates: Vec<Aggregation>,
    },
    /// Each key says whether it descends. `top` is the slice that follows, beyond which no row matters.
    Sort {
        keys: Vec<(Expr, bool)>,
        top: Option<Slice>,
    },
    Slice(Slice),

    /// Gives what the pipeline makes of each row, or the row itself if that is nothing.
    Optional(Vec<Step>),
    Subquery(Subquery),
    Union(Vec<Vec<Step>>),

    /// Takes all its input before it writes, and writes all before it gives a row.
    Write(Write),
}

#[derive(Debug, Default)]
pub(crate) enum TimeSource {
    /// The request's `asOf`, or else the present.
    #[default]
    Request,
    Present,
    Clause(TimeForm<Expr>),
    /// A clause that depended on rows that are gone. Reading under it is an error.
    Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Element {
    Node,
    Relationship,
}

#[derive(Debug)]
pub(crate) enum NodeSource {
    /// The vertices with a key in an index. At most one part of the key is a list.
    Seek {
        index: Index,
        key: Vec<Sought>,
    },
    Ids(Sought),
    /// The vertex whose id an expansion has left in the same column. Unless it is `needed`, the id will do
    /// for a row whose time is an instant: an edge proves that its vertices exist, in one version.
    Reached {
        needed: bool,
    },
    /// The vertex in a column, at the row's time.
    Again(Column),
    /// The vertex in a column, in the present, where it must exist.
    Writable(Column),
    /// `startNode` or `endNode`.
    End {
        relationship: Expr,
        start: bool,
    },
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
    pub relationship: Column,
    pub to: Column,
    /// Whether `to` holds a vertex already, at which the hop must arrive.
    pub to_is_bound: bool,
    /// The edges, and lists of edges, that the same `MATCH` has used before.
    pub unlike: Vec<Column>,
}

#[derive(Debug)]
pub(crate) struct Trail {
    pub least: usize,
    pub most: usize,
    /// Edges without these properties need not be followed.
    pub properties: Vec<(Name, Expr)>,
    /// Where the vertices on the way go, if a path needs them.
    pub interior: Option<Column>,
    /// Whether it is walked from the right of the pattern to the left.
    pub reversed: bool,
}

#[derive(Debug)]
pub(crate) struct Aggregation {
    pub function: Aggregate,
    pub distinct: bool,
    /// None for `count(*)`.
    pub arguments: Vec<Expr>,
    pub position: Position,
}

#[derive(Clone, Debug)]
pub(crate) struct Slice {
    pub skip: Option<Expr>,
    pub limit: Option<Expr>,
}

/// A pipeline that computes one value for each row.
#[derive(Debug)]
pub(crate) struct Subquery {
    pub steps: Vec<Step>,
    pub summary: Summary,
    pub into: Column,
    /// Whether rows go through it one at a time, and not in batches.
    pub row_by_row: bool,
}

#[derive(Debug)]
pub(crate) enum Summary {
    Exists,
    Count,
    Collect(Expr),
}

#[derive(Debug)]
pub(crate) enum Write {
    Create(Vec<Creation>),
    Merge(Box<Merge>),
    Set(Vec<Change>),
    Delete { targets: Vec<Expr>, detach: bool },
}

#[derive(Debug)]
pub(crate) struct Creation {
    pub what: Created,
    pub properties: Option<Expr>,
    pub into: Column,
}

#[derive(Debug)]
pub(crate) enum Created {
    Node(Vec<Name>),
    Relationship { kind: Name, start: Column, end: Column, undirected: bool },
    Path(Expr),
}

#[derive(Debug)]
pub(crate) struct Change {
    pub target: Expr,
    pub edit: Edit,
}

#[derive(Debug)]
pub(crate) enum Edit {
    /// Without a value, it is removed.
    Property(Name, Option<Expr>),
    Properties {
        source: Expr,
        replace: bool,
    },
    Labels {
        labels: Vec<Name>,
        add: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Merge {
    /// Finds the pattern, in the columns that `create` would fill.
    pub search: Vec<Step>,
    pub create: Vec<Creation>,
    pub on_create: Vec<Change>,
    pub on_match: Vec<Change>,
    /// The labels and the property names in the pattern.
    pub labels: Vec<Name>,
    pub properties: Vec<Name>,
}
