//! Comprehensions, quantifiers and `reduce`.
//!
//! Their variables are locals of the expression. Where the body reads the graph they are columns instead,
//! and the body runs as a pipeline.

use std::cell::Cell;

use yoredb_common::{Result, Value};

use super::bind::mentions;
use super::expr::{Expr, Kind};
use super::operator::{Fold, Operator, Summary};
use super::query::Nesting;
use super::subquery::reads_graph;
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable};
use crate::syntax::ast::{self, ExprKind, Identifier, Quantifier, Unary};

/// What a comprehension makes of each item.
#[derive(Clone, Copy)]
enum Each<'q> {
    Item,
    Value(&'q ast::Expr),
    Truth(&'q ast::Expr),
}

impl<'q> Planner<'q> {
    pub(super) fn iteration(&mut self, expr: &'q ast::Expr) -> Result<Expr> {
        let position = expr.span.position;
        match &*expr.kind {
            ExprKind::Comprehension { variable, list, filter, result } => {
                let (list, filter, result) = (self.bind(list)?, filter.as_ref(), result.as_ref());
                if filter.into_iter().chain(result).any(reads_graph) {
                    return self.comprehension_by_rows(
                        variable,
                        list,
                        filter,
                        result.map_or(Each::Item, Each::Value),
                    );
                }
                self.locals.push((&variable.name, list.ty.of_item()));
                let filter = filter.map(|filter| self.bind_predicate(filter)).transpose()?;
                let result = self.bind_optional(result)?;
                self.locals.pop();
                let ty = result.as_ref().unwrap_or(&list).ty.shaped(Shape::List);
                Ok(Expr::new(Kind::Comprehension { list, filter, result }, ty, position))
            }
            ExprKind::Quantified { quantifier, variable, list, predicate } => {
                let list = self.bind(list)?;
                self.quantified(*quantifier, &variable.name, list, predicate)
                    .map(|it| Expr { position, ..it })
            }
            ExprKind::Reduce { accumulator, initial, variable, list, step } => {
                let (initial, list) = (self.bind(initial)?, self.bind(list)?);
                if reads_graph(step) {
                    return self.fold([accumulator, variable], initial, list, step);
                }
                // The accumulator may come to hold whatever the step can reach.
                let reachable = Type::holding(Shape::Unknown, [initial.ty, list.ty, self.mentioned(step)]);
                self.locals.extend([
                    (&*accumulator.name, reachable.inside_map()),
                    (&*variable.name, list.ty.of_item()),
                ]);
                let step = self.bind(step)?;
                self.locals.truncate(self.locals.len() - 2);
                let ty = Type::holding(Shape::Unknown, [initial.ty, step.ty]);
                Ok(Expr::new(Kind::Reduce { initial, list, step }, ty, position))
            }
            _ => unreachable!("`bind` takes the other expressions"),
        }
    }

    pub(super) fn quantified(
        &mut self,
        quantifier: Quantifier,
        variable: &'q str,
        mut list: Expr,
        predicate: &'q ast::Expr,
    ) -> Result<Expr> {
        let position = predicate.span.position;
        let predicate = if reads_graph(predicate) {
            let variable = Identifier { name: variable.into(), span: predicate.span };
            list = self.comprehension_by_rows(&variable, list, None, Each::Truth(predicate))?;
            Expr::new(Kind::Local(self.locals.len()), Type::default(), position)
        } else {
            self.locals.push((variable, list.ty.of_item()));
            let predicate = self.bind_predicate(predicate)?;
            self.locals.pop();
            predicate
        };
        Ok(Expr::new(Kind::Quantified { quantifier, list, predicate }, Type::plain(Shape::Boolean), position))
    }

    /// A comprehension with a row for each item.
    fn comprehension_by_rows(
        &mut self,
        variable: &Identifier,
        list: Expr,
        filter: Option<&'q ast::Expr>,
        each: Each<'q>,
    ) -> Result<Expr> {
        let (position, ty) = (list.position, list.ty);
        // Unlike UNWIND, a comprehension refuses what is not a list.
        let checked = Expr::new(Kind::Comprehension { list, filter: None, result: None }, ty, position);
        let details = format!("the list of {}", variable.name);
        let items = self.computed(checked, &details)?;

        let collected = self.subquery(&format!("each item in {details}"), position, |planner| {
            let item = planner.shadow(variable, ty.of_item());
            planner.emit(Operator::Unwind { list: items.read(position), into: item.column }, details)?;
            if let Some(filter) = filter {
                planner.filter(filter)?;
            }
            Ok(Summary::Collect(match each {
                Each::Item => item.read(position),
                Each::Value(result) => planner.bind(result)?,
                Each::Truth(predicate) => planner.bind_predicate(predicate)?,
            }))
        })?;

        let plain = |kind| Expr::new(kind, Type::default(), position);
        let if_null =
            (plain(Kind::Unary(Unary::IsNull, items.read(position))), plain(Kind::Constant(Value::Null)));
        let ty = collected.ty;
        Ok(Expr::new(
            Kind::Case { subject: None, branches: vec![if_null], otherwise: Some(collected) },
            ty,
            position,
        ))
    }

    /// `names` are those of the accumulator and of the item.
    fn fold(
        &mut self,
        names: [&Identifier; 2],
        initial: Expr,
        list: Expr,
        step: &'q ast::Expr,
    ) -> Result<Expr> {
        let (position, details) = (step.span.position, self.source(step.span));
        let anything = Type::bound(Shape::Path, Origin::Several).shaped(Shape::Unknown).inside_map();
        let total = Variable { column: self.column(), ty: anything };
        let (steps, (item, step)) = self.enclosed(Nesting::Expression, self.scope.clone(), |planner| {
            planner.scope.insert(names[0].name.clone(), total);
            planner.grouped.retain(|(expr, _)| !mentions(expr, &names[0].name));
            Ok((planner.shadow(names[1], list.ty.of_item()).column, planner.bind(step)?))
        })?;
        let ty = Type::holding(Shape::Unknown, [initial.ty, step.ty]);
        self.emit(
            Operator::Fold(Box::new(Fold { initial, list, total: total.column, item, steps, step })),
            details,
        )?;
        Ok(Variable { ty, ..total }.read(position))
    }

    /// Declares a variable that hides any other of its name.
    fn shadow(&mut self, identifier: &Identifier, ty: Type) -> Variable {
        let variable = Variable { column: self.column(), ty };
        self.scope.insert(identifier.name.clone(), variable);
        self.grouped.retain(|(expr, _)| !mentions(expr, &identifier.name));
        variable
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
