//! The operators that plans are made of.
//!
//! Every row carries its own transaction time, and every operator that reads the graph reads at that time
//! and narrows it to the versions that it binds. There are no operators just for the past.
//!
//! All but [`Operator::Aggregate`] and [`Operator::Sort`] keep the order of their input.

mod read;
mod write;

use std::sync::Arc;

use yoredb_common::{Name, Position};

pub(crate) use self::read::*;
pub(crate) use self::write::*;
use super::expr::{Column, Expr};
use crate::Procedure;
use crate::function::aggregate::Aggregate;
use crate::listing::Listing;
use crate::procedure::Tool;
use crate::syntax::ast::TimeForm;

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
    Time(Axis, Arc<TimeSource>),
    /// Narrows each row's time to the versions in these columns. A list counts only if it is marked as a
    /// trail: the items of any other need never have coexisted.
    Narrow(Axis, Vec<(Column, bool)>),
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
    RangeSeek(Box<RangeSeek>),
    /// Looks the edge in `from` up again, at the row's time.
    Relationships {
        from: Column,
        into: Column,
    },
    /// Follows one edge, and leaves the id of its far vertex.
    Expand(Hop),
    /// Follows a trail of edges.
    Traverse(Hop, Trail),
    Shortest(Box<Shortest>),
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
    Apply(Apply),
    Fold(Box<Fold>),
    Union(Vec<Vec<Step>>),
    Join(Join),
    /// Copies columns, and with `time` the time, from the outer row that each row of a subquery comes from.
    Import {
        columns: Vec<(Column, Column)>,
        time: Option<Axis>,
    },
    Delegate(Delegate),
    Gather(Gather),
    Call(Call),

    /// Takes all its input before it writes, and writes all before it gives a row.
    Write(Write),
}

/// What a time clause sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Axis {
    Transaction,
    Valid,
    /// Transaction time, which valid time follows for want of a clause of its own.
    Both,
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

/// `CALL { }`: gives each row once for each row that a pipeline makes of it, with that row's values added.
#[derive(Debug)]
pub(crate) struct Apply {
    pub steps: Vec<Step>,
    /// Where the values go. If there are none, each row passes once.
    pub into: Vec<Column>,
    pub row_by_row: bool,
    /// Whether a row of which it makes nothing passes as it is.
    pub optional: bool,
}

/// A `reduce()` whose step reads the graph.
#[derive(Debug)]
pub(crate) struct Fold {
    pub initial: Expr,
    pub list: Expr,
    /// Holds the accumulator, and in the end the result.
    pub total: Column,
    pub item: Column,
    /// Computes the parts of `step` that read the graph.
    pub steps: Vec<Step>,
    pub step: Expr,
}

#[derive(Debug)]
pub(crate) struct Call {
    pub callee: Callee,
    /// The column of each output.
    pub yields: Vec<Column>,
}

#[derive(Debug)]
pub(crate) enum Callee {
    Procedure(Arc<Procedure>, Vec<Expr>),
    Listing(Listing, crate::Procedures, Vec<Expr>),
    /// `wants_paths` is unset if nothing reads the output `path`.
    Temporal {
        tool: Tool,
        arguments: Vec<Expr>,
        wants_paths: bool,
    },
}

/// The pipelines inside an operator, as `$borrow` lends them.
macro_rules! pipelines {
    ($operator:expr, $iter:ident, $($borrow:tt)+) => {
        match $operator {
            Operator::Optional(steps)
            | Operator::Subquery(Subquery { steps, .. })
            | Operator::Apply(Apply { steps, .. })
            | Operator::Write(Write::Apply(Apply { steps, .. }))
            | Operator::Join(Join { build: steps, .. })
            | Operator::Delegate(Delegate { local: steps, .. }) => vec![steps],
            Operator::Union(branches) => branches.$iter().collect(),
            Operator::Fold(fold) => vec![$($borrow)+ fold.steps],
            Operator::Shortest(shortest) => vec![$($borrow)+ shortest.steps],
            Operator::Write(Write::Merge(merge)) => {
                vec![$($borrow)+ merge.search, $($borrow)+ merge.on_create.steps, $($borrow)+ merge.on_match.steps]
            }
            _ => Vec::new(),
        }
    };
}

impl Operator {
    /// The pipelines that it runs, apart from stand-ins.
    pub fn pipelines(&self) -> Vec<&Vec<Step>> {
        pipelines!(self, iter, &)
    }

    pub fn pipelines_mut(&mut self) -> Vec<&mut Vec<Step>> {
        pipelines!(self, iter_mut, &mut)
    }

    /// Whether what it makes of one row depends on the other rows of its input.
    pub fn mixes_rows(&self) -> bool {
        matches!(
            self,
            Self::Aggregate { .. }
                | Self::Distinct
                | Self::Sort { .. }
                | Self::Slice(_)
                | Self::Union(_)
                | Self::Write(_)
        )
    }
}
