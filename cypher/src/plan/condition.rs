//! What a match must satisfy: its `WHERE` and its inline maps, cut into parts that can each be placed on its own.

use yoredb_common::{Name, Position, Result};

use super::expr::{Expr, Kind};
use super::operator::Operator;
use super::search::Conjunct;
use super::subquery::reads_graph;
use super::types::{Shape, Type};
use super::{Planner, Variable};
use crate::syntax::ast::{self, Comparison, ExprKind, Identifier, Logic, Quantifier};
use crate::syntax::syntax_error;

/// Something that a match must satisfy, before it is bound.
pub(super) struct Condition<'q> {
    pub expr: &'q ast::Expr,
    pub role: Role<'q>,
}

pub(super) enum Role<'q> {
    Predicate,
    /// An entry of an inline map: the element, its name, and the property that must equal the expression.
    Entry(Variable, &'q str, Name),
    /// A predicate on each edge of a trail, for which the name stands.
    OfEachEdge(Variable, &'q str),
}

impl<'q> Planner<'q> {
    pub(super) fn filter(&mut self, expr: &'q ast::Expr) -> Result<()> {
        self.test(Condition { expr, role: Role::Predicate })
    }

    pub(super) fn test(&mut self, condition: Condition<'q>) -> Result<()> {
        let Conjunct { expr, text, .. } = self.conjunct(condition)?;
        self.emit(Operator::Filter(vec![expr]), text)
    }

    pub(super) fn conjunct(&mut self, Condition { expr, role }: Condition<'q>) -> Result<Conjunct> {
        let (text, position) = (self.source(expr.span), expr.span.position);
        let (element, name, property) = match role {
            Role::Predicate => return Ok(Conjunct::new(self.bind_predicate(expr)?, text.to_owned())),
            Role::OfEachEdge(edges, name) => {
                let all = self.quantified(Quantifier::All, name, edges.read(position), expr)?;
                return Ok(Conjunct::new(all, text.to_owned()));
            }
            Role::Entry(element, name, property) => (element, name, property),
        };
        let text = format!("{name}.{property} = {text}");
        self.spend(name.len())?;
        if element.ty.shape != Shape::Trail {
            let actual = self.property(element.read(position), property, position)?;
            return Ok(Conjunct::new(equality(actual, self.bind(expr)?, position), text));
        }
        let ty = element.ty.shaped(Shape::Relationship);
        let value = if reads_graph(expr) {
            let value = self.bind(expr)?;
            self.computed(value, &text)?.read(position)
        } else {
            // The value's own locals come after the edge.
            self.locals.push(("", ty));
            self.bind(expr).inspect(|_| self.locals.clear())?
        };
        let actual = self.property(Expr::new(Kind::Local(0), ty, position), property, position)?;
        let (list, predicate) = (element.read(position), equality(actual, value, position));
        let all = Kind::Quantified { quantifier: Quantifier::All, list, predicate };
        Ok(Conjunct::new(Expr::new(all, Type::default(), position), text))
    }
}

pub(super) fn equality(left: Expr, right: Expr, position: Position) -> Expr {
    Expr::new(Kind::Compare(left, vec![(Comparison::Equal, right)]), Type::plain(Shape::Boolean), position)
}

pub(super) fn split_conjuncts<'q>(expr: &'q ast::Expr, conditions: &mut Vec<Condition<'q>>) {
    match &*expr.kind {
        ExprKind::Logic(Logic::And, parts) => parts.iter().for_each(|part| split_conjuncts(part, conditions)),
        _ => conditions.push(Condition { expr, role: Role::Predicate }),
    }
}

pub(super) fn inline_conditions<'q>(
    properties: Option<&'q ast::Expr>,
    element: Variable,
    identifier: Option<&'q Identifier>,
    conditions: &mut Vec<Condition<'q>>,
) -> Result<()> {
    let Some(properties) = properties else { return Ok(()) };
    let ExprKind::Map(entries) = &*properties.kind else {
        let message = "a parameter cannot stand for the properties to match. Write `{name: $map.name}`.";
        return Err(syntax_error(message, properties.span.position));
    };
    let name = identifier.map_or("_", |identifier| &identifier.name);
    for (property, expr) in entries {
        conditions.push(Condition { expr, role: Role::Entry(element, name, property.as_str().into()) });
    }
    Ok(())
}
