//! Binds calls of scalar functions.

use std::ops::RangeInclusive;

use yoredb_common::{Position, Result};

use super::Planner;
use super::bind::checked;
use super::expr::{Expr, Kind};
use super::types::{Shape, Type};
use crate::function::aggregate::Aggregate;
use crate::function::{self, Flow};
use crate::listing::PLANNED_FUNCTIONS;
use crate::syntax::ast::{self, ExprKind, Unary};
use crate::syntax::{syntax_error, unsupported};

impl<'q> Planner<'q> {
    pub(super) fn call(
        &mut self,
        name: &str,
        distinct: bool,
        arguments: &'q [ast::Expr],
        position: Position,
    ) -> Result<Expr> {
        check_call(name, distinct, arguments.len(), position)?;
        let mut arguments = match (name, arguments) {
            ("exists", [pattern]) if matches!(*pattern.kind, ExprKind::Pattern(_)) => {
                return self.bind_predicate(pattern);
            }
            ("period", _) => self.as_time(|planner| planner.bind_all(arguments)),
            _ => self.bind_all(arguments),
        }?;
        let holding = Type::holding(Shape::Unknown, arguments.iter().map(|argument| argument.ty));
        let (kind, ty) = match (function::find(name), name) {
            (Some(function), _) => {
                self.survey.note_call(function, &arguments);
                self.is_random |= function.flow == Flow::Random;
                let ty = match function.flow {
                    Flow::Plain | Flow::Random | Flow::Clock | Flow::Now => Type::default(),
                    Flow::Carries => holding,
                    Flow::ReadsWhole => {
                        self.read(holding, None);
                        holding.entry()
                    }
                    Flow::Nodes => Type { relationships: false, ..holding.shaped(Shape::List) },
                    Flow::Relationships => Type { nodes: false, ..holding.shaped(Shape::List) },
                };
                (Kind::Call(function, arguments), ty)
            }
            (_, "coalesce") => (Kind::Coalesce(arguments), holding),
            (_, "nullif") => (Kind::NullIf(arguments.remove(0), arguments.remove(0)), holding),
            (_, "period") => {
                (Kind::Period(arguments.remove(0), arguments.remove(0)), Type::plain(Shape::Map))
            }
            (_, "exists") => {
                (Kind::Unary(Unary::IsNotNull, arguments.remove(0)), Type::plain(Shape::Boolean))
            }
            _ => return self.end_node(arguments.remove(0), name == "startnode"),
        };
        checked(kind, ty, position)
    }
}

/// Whether it is a call that gives a result by chance.
pub(super) fn is_random(kind: &ExprKind) -> bool {
    matches!(kind, ExprKind::Call { name, .. } if function::find(name).is_some_and(|it| it.flow == Flow::Random))
}

/// Refuses a call that is not of a known scalar function with a fitting number of arguments.
fn check_call(name: &str, distinct: bool, given: usize, position: Position) -> Result<()> {
    let planned = PLANNED_FUNCTIONS.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).cloned();
    let (name, arity) =
        match function::find(name).map(|function| (function.name, function.arity.clone())).or(planned) {
            Some(known) => known,
            None if Aggregate::find(name).is_some() => {
                let message =
                    format!("{name}() aggregates rows, so it belongs in an item of WITH or RETURN.");
                return Err(syntax_error(message, position));
            }
            None if function::is_lacking(name) => {
                return Err(unsupported(&format!("the function {name}()"), position));
            }
            None => return Err(syntax_error(format!("there is no function {name}()."), position)),
        };
    if distinct {
        return Err(syntax_error(format!("{name}() does not aggregate, so it takes no DISTINCT."), position));
    }
    check_arity(name, arity, given, position)
}

pub(super) fn check_arity(
    name: &str,
    arity: RangeInclusive<usize>,
    given: usize,
    position: Position,
) -> Result<()> {
    let wanted = match (*arity.start(), *arity.end()) {
        _ if arity.contains(&given) => return Ok(()),
        (1, 1) => "1 argument".to_owned(),
        (least, usize::MAX) => format!("{least} or more arguments"),
        (least, most) if least == most => format!("{least} arguments"),
        (least, most) if least + 1 == most => format!("{least} or {most} arguments"),
        (least, most) => format!("{least} to {most} arguments"),
    };
    Err(syntax_error(format!("{name}() takes {wanted}, not {given}."), position))
}
