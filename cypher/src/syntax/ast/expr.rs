//! Expressions.

use yoredb_common::{Name, Text, Value};

use super::{Identifier, LabelTest, Match, PathPattern, Query, Span};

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
    /// `subject {.*, key: value}`. The entries `.name` and `name` have been spelled out.
    MapProjection {
        subject: Expr,
        all: bool,
        entries: Vec<(Text, Expr)>,
    },
    HasLabels(Expr, LabelTest),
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
    Subquery(SubqueryKind, Query),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SubqueryKind {
    Exists,
    Count,
    Collect,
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
    /// `||`, which joins strings or lists and nothing else.
    Concatenate,
    In,
    StartsWith,
    EndsWith,
    Contains,
    /// `=~`.
    Matches,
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
            Self::Pattern(_) | Self::PatternComprehension(..) | Self::Subquery(..) => vec![],
            Self::List(items) | Self::Logic(_, items) | Self::Call { arguments: items, .. } => {
                items.iter().collect()
            }
            Self::Map(entries) => entries.iter().map(|(_, value)| value).collect(),
            Self::MapProjection { subject, entries, .. } => {
                [subject].into_iter().chain(entries.iter().map(|(_, value)| value)).collect()
            }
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
