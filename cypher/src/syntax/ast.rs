//! The syntax tree. Two trees are equal if they say the same, wherever in the text they stand.

use yoredb_common::{Name, Position, Text, Value};

use crate::SchemaCommand;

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
    Query { explain: bool, time: Option<TimeClause>, query: Query },
    Schema(SchemaCommand),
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
    Create(Vec<PathPattern>),
    Merge(Box<Merge>),
    /// `SET` and `REMOVE`.
    Set(Vec<SetItem>),
    Delete {
        detach: bool,
        targets: Vec<Expr>,
    },
}

#[derive(Debug, PartialEq)]
pub(crate) struct Match {
    pub optional: bool,
    pub patterns: Vec<PathPattern>,
    pub filter: Option<Expr>,
    pub time: Option<TimeClause>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Merge {
    pub pattern: PathPattern,
    pub on_create: Vec<SetItem>,
    pub on_match: Vec<SetItem>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct TimeClause {
    pub form: TimeForm<Expr>,
    pub span: Span,
}

/// The forms of `FOR TT`, over expressions or over their values.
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

#[derive(Debug, PartialEq)]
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
}

impl PathPattern {
    pub fn nodes(&self) -> impl Iterator<Item = &NodePattern> {
        std::iter::once(&self.first).chain(self.hops.iter().map(|(_, node)| node))
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct NodePattern {
    pub variable: Option<Identifier>,
    pub labels: Vec<Name>,
    /// A map literal or a parameter.
    pub properties: Option<Expr>,
    pub span: Span,
}

#[derive(Debug, PartialEq)]
pub(crate) struct RelationshipPattern {
    pub variable: Option<Identifier>,
    pub kinds: Vec<Name>,
    pub properties: Option<Expr>,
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

#[derive(Debug, PartialEq)]
pub(crate) struct Expr {
    pub kind: Box<ExprKind>,
    pub span: Span,
    pub height: usize,
}

#[derive(Debug, PartialEq)]
pub(crate) enum ExprKind {
    Literal(Value),
    Parameter(Text),
    Variable(Text),
    List(Vec<Expr>),
    Map(Vec<(Text, Expr)>),
    Property(Expr, Name),
    HasLabels(Expr, Vec<Name>),
    Index(Expr, Expr),
    Slice(Expr, Option<Expr>, Option<Expr>),
    Unary(Unary, Expr),
    /// Operators of one precedence, applied from the left.
    Chain(Expr, Vec<(Binary, Span, Expr)>),
    /// `a < b <= c` compares each operand with the next.
    Compare(Expr, Vec<(Comparison, Expr)>),
    Logic(Logic, Vec<Expr>),
    Case {
        subject: Option<Expr>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Option<Expr>,
    },
    /// The name is in lower case. `count(*)` has no arguments.
    Call {
        name: Text,
        distinct: bool,
        arguments: Vec<Expr>,
    },
    Comprehension {
        variable: Identifier,
        list: Expr,
        filter: Option<Expr>,
        result: Option<Expr>,
    },
    Quantified {
        quantifier: Quantifier,
        variable: Identifier,
        list: Expr,
        predicate: Expr,
    },
    Reduce {
        accumulator: Identifier,
        initial: Expr,
        variable: Identifier,
        list: Expr,
        step: Expr,
    },
    /// A pattern as a predicate, which may not declare variables.
    Pattern(Box<PathPattern>),
    PatternComprehension(Box<Match>, Expr),
    Exists(Vec<Clause>),
    Count(Vec<Clause>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unary {
    Not,
    Minus,
    Plus,
    IsNull,
    IsNotNull,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Binary {
    Arithmetic(Arithmetic),
    In,
    StartsWith,
    EndsWith,
    Contains,
    Period(PeriodRelation),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Power,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PeriodRelation {
    Overlaps,
    Equals,
    Precedes,
    Succeeds,
    ImmediatelyPrecedes,
    ImmediatelySucceeds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logic {
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantifier {
    All,
    Any,
    None,
    Single,
}

impl ExprKind {
    /// The operands, leaving out whatever lies inside a pattern or a subquery.
    pub fn children(&self) -> Vec<&Expr> {
        match self {
            Self::Literal(_) | Self::Parameter(_) | Self::Variable(_) => vec![],
            Self::Pattern(_) | Self::PatternComprehension(..) | Self::Exists(_) | Self::Count(_) => vec![],
            Self::List(items) | Self::Logic(_, items) | Self::Call { arguments: items, .. } => {
                items.iter().collect()
            }
            Self::Map(entries) => entries.iter().map(|(_, value)| value).collect(),
            Self::Property(of, _) | Self::HasLabels(of, _) | Self::Unary(_, of) => vec![of],
            Self::Index(first, second) | Self::Quantified { list: first, predicate: second, .. } => {
                vec![first, second]
            }
            Self::Slice(list, one, other) | Self::Comprehension { list, filter: one, result: other, .. } => {
                [list].into_iter().chain(one).chain(other).collect()
            }
            Self::Chain(first, rest) => [first].into_iter().chain(rest.iter().map(|link| &link.2)).collect(),
            Self::Compare(first, rest) => {
                [first].into_iter().chain(rest.iter().map(|link| &link.1)).collect()
            }
            Self::Case { subject, branches, otherwise } => {
                let branches = branches.iter().flat_map(|(when, then)| [when, then]);
                subject.iter().chain(branches).chain(otherwise).collect()
            }
            Self::Reduce { initial, list, step, .. } => vec![initial, list, step],
        }
    }
}

impl Expr {
    /// Whether this expression or one of its [`ExprKind::children`], at any depth, passes `test`.
    pub fn any(&self, test: &impl Fn(&ExprKind) -> bool) -> bool {
        test(&self.kind) || self.kind.children().into_iter().any(|child| child.any(test))
    }
}
