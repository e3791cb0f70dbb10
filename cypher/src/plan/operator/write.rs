//! The operators that write.

use yoredb_common::Name;

use super::{Apply, Step};
use crate::plan::expr::{Column, Expr};

#[derive(Debug)]
pub(crate) enum Write {
    Create(Vec<Creation>),
    Merge(Box<Merge>),
    Set(Vec<Change>),
    Delete {
        targets: Vec<Expr>,
        detach: bool,
    },
    /// `FOREACH`, or a `CALL { }` that writes.
    Apply(Apply),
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
    ComputedProperty(Expr, Option<Expr>),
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
    pub on_create: Changes,
    pub on_match: Changes,
    /// The labels and the property names in the pattern.
    pub labels: Vec<Name>,
    pub properties: Vec<Name>,
}

/// `ON CREATE SET` or `ON MATCH SET`.
#[derive(Debug)]
pub(crate) struct Changes {
    /// Computes the parts of the values that read the graph.
    pub steps: Vec<Step>,
    pub items: Vec<Change>,
}
