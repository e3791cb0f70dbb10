//! Expressions as the executor evaluates them: every name is resolved, and none asks a shard for anything.

use yoredb_common::{Name, Position, Text, Value};

use super::types::Type;
use crate::function::{Flow, Function};
use crate::syntax::ast::{Binary, Comparison, LabelTest, Logic, Quantifier, Unary};

/// A place in a row.
pub(crate) type Column = usize;

#[derive(Clone, Debug)]
pub(crate) struct Expr {
    pub kind: Box<Kind>,
    pub ty: Type,
    pub position: Position,
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Constant(Value),
    Parameter(usize),
    Column(Column),
    /// A variable of an enclosing comprehension, quantifier or `reduce`, counted from the outermost.
    Local(usize),
    /// The read time.
    Now,
    List(Vec<Expr>),
    Map(Vec<(Text, Expr)>),
    Property(Expr, Name),
    /// The entries, on top of all those of `subject` if `all` is set. Null if `subject` is.
    MapProjection {
        subject: Expr,
        all: bool,
        entries: Vec<(Text, Expr)>,
    },
    HasLabels(Expr, LabelTest),
    Index(Expr, Expr),
    Unary(Unary, Expr),
    Chain(Expr, Vec<(Binary, Position, Expr)>),
    Compare(Expr, Vec<(Comparison, Expr)>),
    Logic(Logic, Vec<Expr>),
    Case {
        subject: Option<Expr>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Option<Expr>,
    },
    Call(&'static Function, Vec<Expr>),
    Coalesce(Vec<Expr>),
    NullIf(Expr, Expr),
    Period(Expr, Expr),
    Comprehension {
        list: Expr,
        filter: Option<Expr>,
        result: Option<Expr>,
    },
    Quantified {
        quantifier: Quantifier,
        list: Expr,
        predicate: Expr,
    },
    /// Binds the accumulator, then the item.
    Reduce {
        initial: Expr,
        list: Expr,
        step: Expr,
    },
    Path(PathColumns),
}

/// Where the elements of one path pattern are, in the order in which they are written.
#[derive(Clone, Debug)]
pub(crate) struct PathColumns {
    pub first: Column,
    pub hops: Vec<HopColumns>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct HopColumns {
    /// An edge, or a list of them.
    pub relationship: Column,
    /// The list of vertices between the edges of a list.
    pub interior: Option<Column>,
    pub node: Column,
}

impl Expr {
    pub fn new(kind: Kind, ty: Type, position: Position) -> Self {
        Self { kind: Box::new(kind), ty, position }
    }

    pub fn as_column(&self) -> Option<Column> {
        if let Kind::Column(column) = *self.kind { Some(column) } else { None }
    }

    /// The columns that it reads.
    pub fn columns(&self) -> Vec<Column> {
        let mut columns = Vec::new();
        self.visit(&mut |kind| match kind {
            Kind::Column(column) => columns.push(*column),
            Kind::Path(PathColumns { first, hops }) => {
                columns.push(*first);
                columns.extend(hops.iter().flat_map(|hop| [hop.relationship, hop.node]));
            }
            _ => {}
        });
        columns
    }

    /// How many parts it has.
    pub fn size(&self) -> usize {
        let mut size = 0;
        self.visit(&mut |_| size += 1);
        size
    }

    /// Whether it has one value throughout an execution.
    pub fn is_fixed(&self) -> bool {
        !self.is_random() && !self.has(|kind| matches!(kind, Kind::Column(_) | Kind::Path(_)))
    }

    pub fn is_random(&self) -> bool {
        self.has(|kind| matches!(kind, Kind::Call(function, _) if function.flow == Flow::Random))
    }

    /// Whether some part of it passes `test`.
    pub fn has(&self, test: impl Fn(&Kind) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |kind| found |= test(kind));
        found
    }

    fn visit(&self, visitor: &mut impl FnMut(&Kind)) {
        visitor(&self.kind);
        for operand in self.kind.operands() {
            operand.visit(visitor);
        }
    }
}

impl Kind {
    pub fn operands(&self) -> Vec<&Expr> {
        match self {
            Self::Constant(_) | Self::Parameter(_) | Self::Column(_) | Self::Local(_) => vec![],
            Self::Now | Self::Path(_) => vec![],
            Self::List(items) | Self::Logic(_, items) | Self::Call(_, items) | Self::Coalesce(items) => {
                items.iter().collect()
            }
            Self::Map(entries) => entries.iter().map(|(_, value)| value).collect(),
            Self::MapProjection { subject, entries, .. } => {
                [subject].into_iter().chain(entries.iter().map(|(_, value)| value)).collect()
            }
            Self::Property(of, _) | Self::HasLabels(of, _) | Self::Unary(_, of) => vec![of],
            Self::Index(first, second)
            | Self::NullIf(first, second)
            | Self::Period(first, second)
            | Self::Quantified { list: first, predicate: second, .. } => vec![first, second],
            Self::Chain(first, rest) => [first].into_iter().chain(rest.iter().map(|link| &link.2)).collect(),
            Self::Compare(first, rest) => {
                [first].into_iter().chain(rest.iter().map(|link| &link.1)).collect()
            }
            Self::Case { subject, branches, otherwise } => {
                let branches = branches.iter().flat_map(|(when, then)| [when, then]);
                subject.iter().chain(branches).chain(otherwise).collect()
            }
            Self::Comprehension { list, filter, result } => {
                [list].into_iter().chain(filter).chain(result).collect()
            }
            Self::Reduce { initial, list, step } => vec![initial, list, step],
        }
    }
}
