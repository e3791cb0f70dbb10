//! The syntax tree. Two trees are equal if they say the same, wherever in the text they stand.

mod expr;
mod label;

use foldhash::HashMap;
use yoredb_common::{Name, Position, Text};

pub(crate) use self::expr::*;
pub(crate) use self::label::LabelTest;
use crate::SchemaCommand;
use crate::listing::Listing;

/// A stretch of the query's text.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
    pub position: Position,
}

impl PartialEq for Span {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

pub(crate) enum Statement {
    Query(Box<Request>),
    Schema(SchemaCommand),
}

/// A query, and what stands before it.
pub(crate) struct Request {
    pub mode: Mode,
    pub times: TimeClauses,
    pub query: Query,
    pub mentions: Mentions,
    /// Where the first `USING` hint is.
    pub hint: Option<Position>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Run,
    Explain,
    Profile,
}

/// Where each word stands in the text, whatever it means there. It errs on the side of more mentions.
#[derive(Default)]
pub(crate) struct Mentions {
    pub offsets: HashMap<Text, Vec<usize>>,
    /// Whether a projection has a `*`, which mentions every variable.
    pub has_star: bool,
}

impl Mentions {
    /// Whether anything may read the variable that a pattern declares.
    pub fn is_used(&self, variable: Option<&Identifier>) -> bool {
        variable.is_some_and(|it| self.has_star || self.offsets.get(&it.name).is_none_or(|all| all.len() > 1))
    }

    pub fn is_within(&self, word: &str, span: Span) -> bool {
        let offsets = self.offsets.get(word).map_or(&[][..], Vec::as_slice);
        offsets
            .get(offsets.partition_point(|offset| *offset < span.start))
            .is_some_and(|offset| *offset < span.end)
    }
}

/// One or more runs of clauses, joined by `UNION`.
#[derive(Debug, PartialEq)]
pub(crate) struct Query {
    pub branches: Vec<Vec<Clause>>,
    pub distinct: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Clause {
    pub kind: ClauseKind,
    pub span: Span,
}

#[derive(Debug, PartialEq)]
pub(crate) enum ClauseKind {
    Match(Box<Match>),
    Unwind(Expr, Identifier),
    With(Box<Projection>),
    Return(Box<Projection>),
    Create(Vec<PathPattern>, Option<TimeClause>),
    Merge(Box<Merge>),
    /// `SET` and `REMOVE`.
    Set(Vec<SetItem>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
    },
    Foreach {
        variable: Identifier,
        list: Expr,
        body: Vec<Clause>,
    },
    Subquery {
        optional: bool,
        imports: Imports,
        query: Query,
    },
    Call(Box<ProcedureCall>),
    /// Declares a variable for each column of the listing.
    /// `TERMINATE` has ids for arguments.
    Show(Listing, Vec<Expr>),
    Finish,
}

/// Which outer variables a `CALL { }` sees.
#[derive(Debug, PartialEq)]
pub(crate) enum Imports {
    /// Those that a leading `WITH` names, until the next projection drops them.
    With,
    All,
    Listed(Vec<Identifier>),
}

#[derive(Debug, PartialEq)]
pub(crate) struct ProcedureCall {
    pub optional: bool,
    pub name: Identifier,
    /// None without parentheses: the arguments are then the parameters with their names.
    pub arguments: Option<Vec<Expr>>,
    pub yields: Yields,
    pub filter: Option<Expr>,
    /// What a built-in procedure stands for.
    pub definition: Option<Query>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Yields {
    Unsaid,
    All,
    /// Outputs, and the variables that they become.
    Listed(Vec<(Identifier, Identifier)>),
}

#[derive(Debug, PartialEq)]
pub(crate) struct Match {
    pub optional: bool,
    pub patterns: Vec<PathPattern>,
    pub filter: Option<Expr>,
    pub times: TimeClauses,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Merge {
    pub pattern: PathPattern,
    pub valid: Option<TimeClause>,
    pub on_create: Vec<SetItem>,
    pub on_match: Vec<SetItem>,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct TimeClauses {
    pub tt: Option<TimeClause>,
    pub vt: Option<TimeClause>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct TimeClause {
    pub form: TimeForm<Expr>,
    pub span: Span,
}

/// The forms of `FOR TT` and `FOR VT`, over expressions or over their values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum TimeForm<T> {
    AsOf(T),
    From(T, Option<T>),
    Between(T, T),
    All,
}

impl<T> TimeForm<T> {
    pub fn try_map<'t, U, E>(
        &'t self,
        mut convert: impl FnMut(&'t T) -> Result<U, E>,
    ) -> Result<TimeForm<U>, E> {
        Ok(match self {
            Self::AsOf(instant) => TimeForm::AsOf(convert(instant)?),
            Self::From(from, to) => TimeForm::From(convert(from)?, to.as_ref().map(convert).transpose()?),
            Self::Between(from, to) => TimeForm::Between(convert(from)?, convert(to)?),
            Self::All => TimeForm::All,
        })
    }
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Projection {
    pub distinct: bool,
    pub star: bool,
    pub items: Vec<(Expr, Option<Identifier>)>,
    /// Each key, and whether it descends.
    pub order: Vec<(Expr, bool)>,
    pub skip: Option<Expr>,
    pub limit: Option<Expr>,
    pub filter: Option<Expr>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum SetItem {
    /// `REMOVE` has no value.
    Property {
        target: Expr,
        name: Name,
        value: Option<Expr>,
    },
    /// `target[name]`.
    ComputedProperty {
        target: Expr,
        name: Expr,
        value: Option<Expr>,
    },
    Properties {
        target: Expr,
        value: Expr,
        replace: bool,
    },
    Labels {
        target: Expr,
        labels: Vec<Name>,
        add: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identifier {
    pub name: Text,
    pub span: Span,
}

#[derive(Debug, PartialEq)]
pub(crate) struct PathPattern {
    pub variable: Option<Identifier>,
    pub first: NodePattern,
    pub hops: Vec<(RelationshipPattern, NodePattern)>,
    /// If set, it has one hop, of variable length.
    pub shortest: Option<Shortest>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortest {
    One,
    All,
}

impl PathPattern {
    pub fn nodes(&self) -> impl Iterator<Item = &NodePattern> {
        std::iter::once(&self.first).chain(self.hops.iter().map(|(_, node)| node))
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct NodePattern {
    pub variable: Option<Identifier>,
    /// The labels that it must have, and what else its label expression asks.
    pub labels: Vec<Name>,
    pub label_test: Option<LabelTest>,
    /// A map literal or a parameter.
    pub properties: Option<Expr>,
    pub filter: Option<Expr>,
    pub span: Span,
}

#[derive(Debug, PartialEq)]
pub(crate) struct RelationshipPattern {
    pub variable: Option<Identifier>,
    /// The types that it may have, in order; any if there are none.
    pub kinds: Vec<Name>,
    /// A label expression that is more than a choice of types.
    pub kind_test: Option<LabelTest>,
    pub properties: Option<Expr>,
    /// Where the length varies, it holds of each edge.
    pub filter: Option<Expr>,
    pub arrow: Arrow,
    /// The least and the most hops, if the length varies.
    pub length: Option<(usize, usize)>,
    pub span: Span,
}

/// Which way a relationship points, as the pattern is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arrow {
    Forward,
    Backward,
    Either,
}

impl Arrow {
    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
            Self::Either => Self::Either,
        }
    }
}
