//! Resolves the names in an expression, infers its type, and notes which properties it reads.

use yoredb_common::{Name, Position, Result, Text, Value};

use super::expr::{Expr, Kind};
use super::types::{Shape, Type};
use super::{Planner, Variable, check};
use crate::function;
use crate::syntax::ast::{self, Binary, ExprKind, Unary};
use crate::syntax::syntax_error;

impl<'q> Planner<'q> {
    /// May emit steps that compute the parts that read the graph.
    pub(super) fn bind(&mut self, expr: &'q ast::Expr) -> Result<Expr> {
        let position = expr.span.position;
        self.spend(self.grouped.len())?;
        if let Some(variable) = self.precomputed(expr) {
            return Ok(variable.read(position));
        }
        match &*expr.kind {
            ExprKind::Variable(name) => self.variable(name, position),
            ExprKind::Call { name, distinct, arguments } => self.call(name, *distinct, arguments, position),
            ExprKind::Comprehension { .. } | ExprKind::Quantified { .. } | ExprKind::Reduce { .. } => {
                self.iteration(expr)
            }
            ExprKind::Pattern(_) => {
                let message = "a pattern is no value. Use EXISTS { }, COUNT { } or a pattern comprehension.";
                Err(syntax_error(message, position))
            }
            ExprKind::PatternComprehension(..) | ExprKind::Subquery(..) => self.subquery_expression(expr),
            kind => {
                let operands = self.operands(kind)?;
                self.assemble(kind, operands, position)
            }
        }
    }

    pub(super) fn precomputed(&self, expr: &ast::Expr) -> Option<Variable> {
        let (_, variable) = self.grouped.iter().find(|(other, _)| *other == expr)?;
        (!self.locals.iter().any(|(name, _)| mentions(expr, name))).then_some(*variable)
    }

    /// Binds where a truth value is wanted, which a pattern can be.
    pub(super) fn bind_predicate(&mut self, expr: &'q ast::Expr) -> Result<Expr> {
        let bound = match &*expr.kind {
            ExprKind::Pattern(_) => self.subquery_expression(expr),
            _ => self.bind(expr),
        }?;
        check::expect(&bound, &[Shape::Boolean]).map(|()| bound)
    }

    pub(super) fn bind_all(&mut self, exprs: impl IntoIterator<Item = &'q ast::Expr>) -> Result<Vec<Expr>> {
        let mut bound = Vec::new();
        for expr in exprs {
            bound.push(self.bind(expr)?);
        }
        Ok(bound)
    }

    pub(super) fn bind_optional(&mut self, expr: Option<&'q ast::Expr>) -> Result<Option<Expr>> {
        expr.map(|expr| self.bind(expr)).transpose()
    }

    /// Binds where `NOW` means the read time.
    pub(super) fn as_time<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.expects_time, true);
        let bound = bind(self);
        self.expects_time = outer;
        bound
    }

    fn operands(&mut self, kind: &'q ExprKind) -> Result<Vec<Expr>> {
        match kind {
            ExprKind::Chain(_, rest) if rest.iter().any(|link| link.0 == Binary::Contains) => {
                self.as_time(|planner| planner.bind_all(kind.children()))
            }
            ExprKind::Logic(..) | ExprKind::Unary(Unary::Not, _) => {
                kind.children().into_iter().map(|operand| self.bind_predicate(operand)).collect()
            }
            ExprKind::Case { subject: None, branches, otherwise } => {
                let mut operands = Vec::new();
                for (when, then) in branches {
                    operands.extend([self.bind_predicate(when)?, self.bind(then)?]);
                }
                operands.extend(self.bind_optional(otherwise.as_ref())?);
                Ok(operands)
            }
            _ => self.bind_all(kind.children()),
        }
    }

    /// Builds an expression that declares no variable from its bound [`ExprKind::children`].
    fn assemble(&mut self, kind: &ExprKind, operands: Vec<Expr>, position: Position) -> Result<Expr> {
        let holding = Type::holding(Shape::Unknown, operands.iter().map(|operand| operand.ty));
        let common = Type::either(operands.iter().map(|operand| operand.ty)).shape;
        let (truth, number) = (Type::plain(Shape::Boolean), Type::plain(Shape::Number));
        let mut operands = operands.into_iter();
        let mut next = || operands.next().expect("each child was bound");
        let constant = |value| Expr::new(Kind::Constant(Value::Integer(value)), number, position);
        let (kind, ty) = match kind {
            ExprKind::Literal(value) => (Kind::Constant(value.clone()), Type::plain(Shape::of(value))),
            ExprKind::Parameter(name) => return Ok(self.parameter(name, position)),
            ExprKind::List(_) => {
                (list(operands.collect()), Type { item: common, ..holding.shaped(Shape::List) })
            }
            ExprKind::Map(entries) => (
                Kind::Map(entries.iter().map(|(key, _)| (key.clone(), next())).collect()),
                holding.shaped(Shape::Map).inside_map(),
            ),
            ExprKind::MapProjection { all, entries, .. } => {
                let subject = next();
                let entries = entries.iter().map(|(key, _)| (key.clone(), next())).collect();
                return self.map_projection(subject, *all, entries, position);
            }
            ExprKind::Property(_, name) => return self.property(next(), name.clone(), position),
            ExprKind::HasLabels(_, labels) => (Kind::HasLabels(next(), labels.clone()), truth),
            ExprKind::Index(_, index) => {
                let subject = next();
                match &*index.kind {
                    ExprKind::Literal(Value::String(name)) => {
                        self.read(subject.ty, Some(&name.as_str().into()))
                    }
                    ExprKind::Literal(_) => {}
                    _ if subject.ty.shape.is_list() => {}
                    _ => self.read(subject.ty, None),
                }
                (Kind::Index(subject, next()), holding)
            }
            ExprKind::Slice(_, from, to) => {
                let (list, from) = (next(), if from.is_some() { next() } else { constant(0) });
                let bounds = vec![list, from, if to.is_some() { next() } else { constant(i64::MAX) }];
                (Kind::Call(&function::list::SLICE, bounds), holding.shaped(Shape::List))
            }
            ExprKind::Unary(unary, _) => {
                let is_sign = matches!(unary, Unary::Minus | Unary::Plus);
                (Kind::Unary(*unary, next()), if is_sign { Type::plain(common) } else { truth })
            }
            ExprKind::Chain(_, rest) => {
                let (first, joins) = (
                    next(),
                    rest.iter().all(|link| matches!(link.0, Binary::Arithmetic(_) | Binary::Concatenate)),
                );
                let rest = rest.iter().map(|(binary, span, _)| (*binary, span.position, next())).collect();
                let joined = if common == Shape::Number { number } else { holding };
                (Kind::Chain(first, rest), if joins { joined } else { truth })
            }
            ExprKind::Compare(_, rest) => (
                Kind::Compare(next(), rest.iter().map(|(comparison, _)| (*comparison, next())).collect()),
                truth,
            ),
            ExprKind::Logic(logic, _) => (Kind::Logic(*logic, operands.collect()), truth),
            ExprKind::Case { subject, branches, otherwise } => {
                let subject = subject.as_ref().map(|_| next());
                let branches = branches.iter().map(|_| (next(), next())).collect();
                (Kind::Case { subject, branches, otherwise: otherwise.as_ref().map(|_| next()) }, holding)
            }
            _ => unreachable!("`bind` takes the other expressions"),
        };
        checked(kind, ty, position)
    }

    fn map_projection(
        &mut self,
        subject: Expr,
        all: bool,
        entries: Vec<(Text, Expr)>,
        position: Position,
    ) -> Result<Expr> {
        check::expect(&subject, &[Shape::Map, Shape::Node, Shape::Relationship])?;
        if all {
            self.read(subject.ty, None);
        }
        let parts = entries.iter().map(|(_, value)| value.ty).chain([subject.ty.entry()]);
        let ty = Type::holding(Shape::Map, parts).inside_map();
        Ok(Expr::new(Kind::MapProjection { subject, all, entries }, ty, position))
    }

    pub(super) fn property(&mut self, subject: Expr, name: Name, position: Position) -> Result<Expr> {
        self.read(subject.ty, Some(&name));
        let ty = subject.ty.entry();
        checked(Kind::Property(subject, name), ty, position)
    }

    pub(super) fn lookup(&self, name: &str) -> Option<(Kind, Type)> {
        match self.locals.iter().rposition(|(local, _)| *local == name) {
            Some(index) => Some((Kind::Local(index), self.locals[index].1)),
            None => self.scope.get(name).map(|variable| (Kind::Column(variable.column), variable.ty)),
        }
    }

    fn variable(&mut self, name: &Text, position: Position) -> Result<Expr> {
        match self.lookup(name) {
            Some((kind, ty)) => Ok(Expr::new(kind, ty, position)),
            None if self.expects_time && name.eq_ignore_ascii_case("now") => {
                self.survey.rule_out();
                Ok(Expr::new(Kind::Now, Type::plain(Shape::Other), position))
            }
            None if let Some(number) = named_number(name) => {
                Ok(Expr::new(Kind::Constant(number.into()), Type::plain(Shape::Number), position))
            }
            None if self.grouped.is_empty() => {
                Err(syntax_error(format!("the variable `{name}` is not defined."), position))
            }
            None => Err(syntax_error(
                format!(
                    "the variable `{name}` is not defined here: only the grouping keys outlast grouping."
                ),
                position,
            )),
        }
    }
}

pub(super) fn checked(kind: Kind, ty: Type, position: Position) -> Result<Expr> {
    check::operands(&kind).map(|()| Expr::new(kind, ty, position))
}

fn named_number(name: &str) -> Option<f64> {
    let numbers = [("nan", f64::NAN), ("inf", f64::INFINITY), ("infinity", f64::INFINITY)];
    numbers.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(name)).map(|(_, number)| number)
}

pub(super) fn mentions(expr: &ast::Expr, variable: &str) -> bool {
    expr.any(&|kind| matches!(kind, ExprKind::Variable(name) if name == variable))
}

/// A list of constants is built once, here.
fn list(items: Vec<Expr>) -> Kind {
    let constant = |item: &Expr| match &*item.kind {
        Kind::Constant(value) => Some(value.clone()),
        _ => None,
    };
    items
        .iter()
        .map(constant)
        .collect::<Option<Vec<_>>>()
        .map_or(Kind::List(items), |all| Kind::Constant(all.into()))
}
