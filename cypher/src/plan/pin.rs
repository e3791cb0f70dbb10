//! The conditions that a lookup can be made from.

use yoredb_common::Name;

use super::expr::{Column, Expr, Kind};
use super::operator::Sought;
use super::search::Search;
use super::types::{Shape, Type};
use crate::function::{ELEMENT_ID, ID};
use crate::syntax::ast::{Binary, Comparison};

/// A condition that ties the id or a property of an unbound object to values that can be computed now.
pub(super) struct Pin {
    pub conjunct: usize,
    pub column: Column,
    pub subject: Subject,
    pub tie: Tie,
}

#[derive(Clone, PartialEq)]
pub(super) enum Subject {
    Id { as_text: bool },
    Property(Name),
}

pub(super) enum Tie {
    Equal(Sought),
    /// The value, and whether it is included.
    Above(Expr, bool),
    Below(Expr, bool),
    Prefix(Expr),
}

impl Pin {
    pub fn sought(&self) -> Option<&Sought> {
        if let Tie::Equal(sought) = &self.tie { Some(sought) } else { None }
    }
}

pub(super) fn pins(search: &Search<'_>) -> Vec<Pin> {
    let mut pins = Vec::new();
    for (conjunct, condition) in search.conjuncts.iter().enumerate() {
        let mut consider = |subject: &Expr, value: &Expr, tie: &dyn Fn(Expr) -> Tie| {
            if let Some((column, subject, value)) = pinned(subject, value)
                && search.unbound.contains(&column)
                && search.can_evaluate(&value)
            {
                pins.push(Pin { conjunct, column, subject, tie: tie(value) });
            }
        };
        let equal = |any_of| move |value| Tie::Equal(Sought { value, any_of });
        match &*condition.expr.kind {
            Kind::Compare(first, rest) => {
                for (left, (comparison, right)) in
                    [first].into_iter().chain(rest.iter().map(|link| &link.1)).zip(rest)
                {
                    let is_included =
                        matches!(comparison, Comparison::LessOrEqual | Comparison::GreaterOrEqual);
                    let (less, greater) = match comparison {
                        // A lookup takes its conjunct over, which must then say nothing else.
                        Comparison::Equal if rest.len() == 1 => {
                            consider(left, right, &equal(false));
                            consider(right, left, &equal(false));
                            continue;
                        }
                        Comparison::Equal | Comparison::NotEqual => continue,
                        Comparison::Less | Comparison::LessOrEqual => (left, right),
                        Comparison::Greater | Comparison::GreaterOrEqual => (right, left),
                    };
                    consider(less, greater, &|value| Tie::Below(value, is_included));
                    consider(greater, less, &|value| Tie::Above(value, is_included));
                }
            }
            Kind::Chain(left, rest) if left.as_column().is_none() => match rest.as_slice() {
                [(Binary::In, _, list)] => consider(left, list, &equal(true)),
                [(Binary::StartsWith, _, prefix)] => consider(left, prefix, &Tie::Prefix),
                _ => {}
            },
            _ => {}
        }
    }
    pins
}

/// Recognizes `x.property`, `id(n)`, `elementId(n)`, and `n` compared with another vertex.
fn pinned(subject: &Expr, value: &Expr) -> Option<(Column, Subject, Expr)> {
    match &*subject.kind {
        Kind::Property(of, name) => Some((of.as_column()?, Subject::Property(name.clone()), value.clone())),
        Kind::Call(function, of) if [ID.name, ELEMENT_ID.name].contains(&function.name) => {
            Some((of[0].as_column()?, Subject::Id { as_text: function.name != ID.name }, value.clone()))
        }
        Kind::Column(column) if value.ty.shape == Shape::Node => {
            let id = Expr::new(Kind::Call(&ID, vec![value.clone()]), Type::default(), value.position);
            Some((*column, Subject::Id { as_text: false }, id))
        }
        _ => None,
    }
}
