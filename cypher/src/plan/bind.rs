//! Resolves the names in an expression, infers its type, and notes which properties it reads.

use std::cell::Cell;

use yoredb_common::{Name, Position, Result, Text, Value};

use super::Planner;
use super::expr::{Expr, Kind};
use super::subquery::reads_graph;
use super::types::{Shape, Type};
use crate::function::aggregate::Aggregate;
use crate::function::{self, Flow};
use crate::syntax::ast::{self, Binary, ExprKind, Identifier, Unary};
use crate::syntax::{syntax_error, unsupported};

impl<'q> Planner<'q> {
    /// May emit steps that compute the parts that read the graph.
    pub(super) fn bind(&mut self, expr: &'q ast::Expr) -> Result<Expr> {
        let position = expr.span.position;
        self.spend(self.grouped.len())?;
        let computed = self.grouped.iter().find(|(other, _)| *other == expr);
        if let Some((_, variable)) =
            computed.filter(|_| !self.locals.iter().any(|(name, _)| mentions(expr, name)))
        {
            return Ok(variable.read(position));
        }
        match &*expr.kind {
            ExprKind::Variable(name) => self.variable(name, position),
            ExprKind::Call { name, distinct, arguments } => self.call(name, *distinct, arguments, position),
            ExprKind::Comprehension { .. } | ExprKind::Quantified { .. } | ExprKind::Reduce { .. } => {
                self.iteration(expr)
            }
            ExprKind::Pattern(_)
            | ExprKind::PatternComprehension(..)
            | ExprKind::Exists(_)
            | ExprKind::Count(_) => self.subquery_expression(expr),
            kind => {
                let operands = self.operands(kind)?;
                self.assemble(kind, operands, position)
            }
        }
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
            _ => self.bind_all(kind.children()),
        }
    }

    /// Builds an expression that declares no variable from its bound [`ExprKind::children`].
    fn assemble(&mut self, kind: &ExprKind, operands: Vec<Expr>, position: Position) -> Result<Expr> {
        let holding = Type::holding(Shape::Unknown, operands.iter().map(|operand| operand.ty));
        let plain = Type::plain(Shape::Other);
        let mut operands = operands.into_iter();
        let mut next = || operands.next().expect("each child was bound");
        let constant = |value| Expr::new(Kind::Constant(Value::Integer(value)), plain, position);
        let (kind, ty) = match kind {
            ExprKind::Literal(Value::Null) => (Kind::Constant(Value::Null), Type::default()),
            ExprKind::Literal(value) => (Kind::Constant(value.clone()), plain),
            ExprKind::Parameter(name) => {
                let unused = self.parameters.len();
                let (index, _) = self.parameters.entry(name.clone()).or_insert((unused, position));
                (Kind::Parameter(*index), Type::default())
            }
            ExprKind::List(_) => (list(operands.collect()), holding.shaped(Shape::List)),
            ExprKind::Map(entries) => (
                Kind::Map(entries.iter().map(|(key, _)| (key.clone(), next())).collect()),
                holding.shaped(Shape::Other).inside_map(),
            ),
            ExprKind::Property(_, name) => return self.property(next(), name.clone(), position),
            ExprKind::HasLabels(_, labels) => (Kind::HasLabels(next(), labels.clone()), plain),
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
            ExprKind::Unary(unary, _) => (Kind::Unary(*unary, next()), plain),
            ExprKind::Chain(_, rest) => {
                let (first, joins) =
                    (next(), rest.iter().all(|link| matches!(link.0, Binary::Arithmetic(_))));
                let rest = rest.iter().map(|(binary, span, _)| (*binary, span.position, next())).collect();
                (Kind::Chain(first, rest), if joins { holding } else { plain })
            }
            ExprKind::Compare(_, rest) => (
                Kind::Compare(next(), rest.iter().map(|(comparison, _)| (*comparison, next())).collect()),
                plain,
            ),
            ExprKind::Logic(logic, _) => (Kind::Logic(*logic, operands.collect()), plain),
            ExprKind::Case { subject, branches, otherwise } => {
                let subject = subject.as_ref().map(|_| next());
                let branches = branches.iter().map(|_| (next(), next())).collect();
                (Kind::Case { subject, branches, otherwise: otherwise.as_ref().map(|_| next()) }, holding)
            }
            _ => unreachable!("`bind` takes the other expressions"),
        };
        Ok(Expr::new(kind, ty, position))
    }

    pub(super) fn property(&mut self, subject: Expr, name: Name, position: Position) -> Result<Expr> {
        if subject.ty.shape == Shape::Path || subject.ty.shape.is_list() {
            return Err(syntax_error(format!("{} has no property `{name}`.", subject.ty.shape), position));
        }
        self.read(subject.ty, Some(&name));
        let ty = subject.ty.entry();
        Ok(Expr::new(Kind::Property(subject, name), ty, position))
    }

    fn lookup(&self, name: &str) -> Option<(Kind, Type)> {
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

    fn call(
        &mut self,
        name: &str,
        distinct: bool,
        arguments: &'q [ast::Expr],
        position: Position,
    ) -> Result<Expr> {
        check_call(name, distinct, arguments.len(), position)?;
        let bound = match name {
            "period" => self.as_time(|planner| planner.bind_all(arguments)),
            _ => self.bind_all(arguments),
        }?;
        match (name, arguments.first().map(|argument| &*argument.kind)) {
            ("exists", Some(ExprKind::Pattern(_))) => {
                Ok(bound.into_iter().next().expect("the arity is checked"))
            }
            _ => self.apply(name, bound, position),
        }
    }

    fn apply(&mut self, name: &str, mut arguments: Vec<Expr>, position: Position) -> Result<Expr> {
        let holding = Type::holding(Shape::Unknown, arguments.iter().map(|argument| argument.ty));
        let plain = Type::plain(Shape::Other);
        let (kind, ty) = match (function::find(name), name) {
            (Some(function), _) => {
                self.survey.note_call(function, &arguments);
                let ty = match function.flow {
                    Flow::Plain | Flow::Random | Flow::Clock => Type::default(),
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
            (_, "period") => (Kind::Period(arguments.remove(0), arguments.remove(0)), plain),
            (_, "exists") => (Kind::Unary(Unary::IsNotNull, arguments.remove(0)), plain),
            _ => return self.end_node(arguments.remove(0), name == "startnode"),
        };
        Ok(Expr::new(kind, ty, position))
    }

    /// A comprehension, a quantifier or `reduce`.
    fn iteration(&mut self, expr: &'q ast::Expr) -> Result<Expr> {
        let position = expr.span.position;
        match &*expr.kind {
            ExprKind::Comprehension { variable, list, filter, result } => {
                let (list, filter, result) = (self.bind(list)?, filter.as_ref(), result.as_ref());
                if filter.into_iter().chain(result).any(reads_graph) {
                    return self.comprehension_by_rows(variable, list, filter, result);
                }
                self.push_local(variable, list.ty);
                let (filter, result) = (self.bind_optional(filter)?, self.bind_optional(result)?);
                self.locals.pop();
                let ty = result.as_ref().unwrap_or(&list).ty.shaped(Shape::List);
                Ok(Expr::new(Kind::Comprehension { list, filter, result }, ty, position))
            }
            ExprKind::Quantified { quantifier, variable, list, predicate } => {
                let (quantifier, mut list) = (*quantifier, self.bind(list)?);
                let predicate = if reads_graph(predicate) {
                    list = self.comprehension_by_rows(variable, list, None, Some(predicate))?;
                    Expr::new(Kind::Local(self.locals.len()), Type::default(), predicate.span.position)
                } else {
                    self.push_local(variable, list.ty);
                    let predicate = self.bind(predicate)?;
                    self.locals.pop();
                    predicate
                };
                Ok(Expr::new(
                    Kind::Quantified { quantifier, list, predicate },
                    Type::plain(Shape::Other),
                    position,
                ))
            }
            ExprKind::Reduce { step, .. } if reads_graph(step) => {
                Err(unsupported("reading the graph in the step of reduce()", step.span.position))
            }
            ExprKind::Reduce { accumulator, initial, variable, list, step } => {
                let (initial, list) = (self.bind(initial)?, self.bind(list)?);
                // The accumulator may come to hold whatever the step can reach.
                let reachable = Type::holding(Shape::Unknown, [initial.ty, list.ty, self.mentioned(step)]);
                self.push_local(accumulator, reachable.inside_map());
                self.push_local(variable, list.ty);
                let step = self.bind(step)?;
                self.locals.truncate(self.locals.len() - 2);
                let ty = Type::holding(Shape::Unknown, [initial.ty, step.ty]);
                Ok(Expr::new(Kind::Reduce { initial, list, step }, ty, position))
            }
            _ => unreachable!("`bind` takes the other expressions"),
        }
    }

    fn push_local(&mut self, variable: &'q Identifier, ty: Type) {
        self.locals.push((&variable.name, ty.shaped(Shape::Unknown)));
    }

    /// The objects in all the variables and groups that an expression can read.
    fn mentioned(&self, expr: &ast::Expr) -> Type {
        let all =
            Cell::new(Type::holding(Shape::Unknown, self.grouped.iter().map(|(_, variable)| variable.ty)));
        expr.any(&|kind| {
            if let ExprKind::Variable(name) = kind
                && let Some((_, ty)) = self.lookup(name)
            {
                all.set(Type::holding(Shape::Unknown, [all.get(), ty]));
            }
            false
        });
        all.get()
    }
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

/// Refuses a call that is not of a known scalar function with a fitting number of arguments.
fn check_call(name: &str, distinct: bool, given: usize, position: Position) -> Result<()> {
    let (name, arity) = match (function::find(name), name) {
        (Some(function), _) => (function.name, function.arity.clone()),
        (_, "coalesce") => (name, 1..=usize::MAX),
        (_, "period") => (name, 2..=2),
        (_, "exists" | "startnode" | "endnode") => (name, 1..=1),
        _ if Aggregate::find(name).is_some() => {
            let message = format!("{name}() aggregates rows, so it belongs in an item of WITH or RETURN.");
            return Err(syntax_error(message, position));
        }
        _ if function::is_lacking(name) => {
            return Err(unsupported(&format!("the function {name}()"), position));
        }
        _ => return Err(syntax_error(format!("there is no function {name}()."), position)),
    };
    if distinct {
        return Err(syntax_error(format!("{name}() does not aggregate, so it takes no DISTINCT."), position));
    }
    check_arity(name, arity, given, position)
}

pub(super) fn check_arity(
    name: &str,
    arity: std::ops::RangeInclusive<usize>,
    given: usize,
    position: Position,
) -> Result<()> {
    let wanted = match (*arity.start(), *arity.end()) {
        _ if arity.contains(&given) => return Ok(()),
        (1, 1) => "1 argument".to_owned(),
        (least, usize::MAX) => format!("{least} or more arguments"),
        (least, most) if least == most => format!("{least} arguments"),
        (least, most) => format!("{least} or {most} arguments"),
    };
    Err(syntax_error(format!("{name}() takes {wanted}, not {given}."), position))
}
