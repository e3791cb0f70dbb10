//! Refuses, before anything runs, an operand whose type is known and can never do.

use yoredb_common::{ErrorCode, Result};

use super::expr::{Expr, Kind};
use super::types::Shape;
use crate::syntax::ast::{Arithmetic, Binary, Unary};
use crate::syntax::syntax_error;

/// `Other` may be a duration.
const NUMERIC: &[Shape] = &[Shape::Number, Shape::Other];

pub(super) fn expect(expr: &Expr, allowed: &[Shape]) -> Result<()> {
    if allowed.iter().any(|shape| expr.ty.shape.fits(*shape)) {
        return Ok(());
    }
    let named = allowed.iter().filter(|shape| **shape != Shape::Other).map(ToString::to_string);
    let wanted = named.collect::<Vec<_>>().join(" or ");
    Err(syntax_error(format!("expected {wanted}, found {}.", expr.ty.shape), expr.position))
}

pub(super) fn operands(kind: &Kind) -> Result<()> {
    match kind {
        Kind::Unary(Unary::Not, operand) => expect(operand, &[Shape::Boolean]),
        Kind::Unary(Unary::Minus | Unary::Plus, operand) => expect(operand, NUMERIC),
        Kind::Logic(_, operands) => {
            operands.iter().try_for_each(|operand| expect(operand, &[Shape::Boolean]))
        }
        Kind::Chain(first, rest) => {
            rest.iter().enumerate().try_for_each(|(nth, (operator, _, right))| match operator {
                Binary::In => expect(right, &[Shape::List]),
                Binary::Arithmetic(operator) if *operator != Arithmetic::Add => (nth == 0)
                    .then_some(first)
                    .into_iter()
                    .chain([right])
                    .try_for_each(|side| expect(side, NUMERIC)),
                _ => Ok(()),
            })
        }
        Kind::Call(function, arguments) => match (function.name, arguments.first()) {
            ("labels", Some(argument)) => expect(argument, &[Shape::Node]),
            ("type", Some(argument)) => expect(argument, &[Shape::Relationship]),
            ("length" | "nodes" | "relationships", Some(argument)) => expect(argument, &[Shape::Path]),
            ("size", Some(argument)) => expect(argument, &[Shape::List, Shape::String]),
            ("properties" | "keys", Some(argument)) => {
                expect(argument, &[Shape::Map, Shape::Node, Shape::Relationship])
            }
            _ => Ok(()),
        },
        Kind::Property(subject, name) => {
            let code = match subject.ty.shape {
                Shape::Path => ErrorCode::SyntaxError,
                Shape::List | Shape::Trail | Shape::Boolean | Shape::Number | Shape::String => {
                    ErrorCode::TypeError
                }
                _ => return Ok(()),
            };
            Err(code.because(format!("{} has no property `{name}`.", subject.ty.shape)).at(subject.position))
        }
        _ => Ok(()),
    }
}
