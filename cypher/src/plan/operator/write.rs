//! The operators that write.

use yoredb_common::{Index, Name};

use super::{Apply, Call, Step};
use crate::plan::expr::{Column, Expr};

#[derive(Debug)]
pub(crate) enum Write {
    /// With `is_timed`, over the period that the row has from the clause's own `FOR VT`.
    Create {
        creations: Vec<Creation>,
        is_timed: bool,
    },
    Merge(Box<Merge>),
    Set(Vec<Change>),
    Delete {
        targets: Vec<Expr>,
        detach: bool,
    },
    /// `FOREACH`, or a `CALL { }` that writes.
    Apply(Apply),
    /// A procedure that writes.
    Call(Call),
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
    /// Whether it has a `FOR VT` of its own.
    pub is_timed: bool,
    /// The vertices that were bound before it.
    pub endpoints: Vec<Column>,
    /// A unique key that the pattern gives in full, if it makes one vertex.
    pub key: Option<Index>,
}

/// `ON CREATE SET` or `ON MATCH SET`.
#[derive(Debug)]
pub(crate) struct Changes {
    /// Computes the parts of the values that read the graph.
    pub steps: Vec<Step>,
    pub items: Vec<Change>,
}
