//! `WITH` and `RETURN`: grouping, `DISTINCT`, `ORDER BY`, `SKIP`, `LIMIT` and `WHERE`, in that order.

use std::collections::BTreeSet;

use yoredb_common::{Position, Result, Text, Value};

use super::expr::{Expr, Kind};
use super::function::check_arity;
use super::operator::{Aggregation, Operator, Slice};
use super::query::{Columns, Nesting};
use super::subquery::reads_graph;
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable};
use crate::function::aggregate::Aggregate;
use crate::syntax::ast::{self, ExprKind, Projection};
use crate::syntax::syntax_error;

struct Item<'q> {
    name: Text,
    /// None for a variable that passes through under `*`.
    expr: Option<&'q ast::Expr>,
    /// The calls of aggregating functions in it.
    aggregates: Vec<&'q ast::Expr>,
}

impl<'q> Planner<'q> {
    /// Plans a `RETURN`, or else a `WITH`.
    pub(super) fn projection(&mut self, clause: &'q Projection, returns: bool) -> Result<Columns> {
        let items = self.items(clause, returns)?;
        let groups = clause.distinct || items.iter().any(|item| !item.aggregates.is_empty());
        let mut values = if groups {
            let expressions =
                items.iter().filter_map(|item| item.expr).chain(clause.order.iter().map(|key| &key.0));
            let reads_on = !returns || expressions.into_iter().any(reads_graph);
            self.group(&items, reads_on)?
        } else {
            items.iter().map(|item| self.item_value(item)).collect::<Result<_>>()?
        };

        let slice = Slice {
            skip: self.row_count(clause.skip.as_ref())?,
            limit: self.row_count(clause.limit.as_ref())?,
        };
        if !clause.order.is_empty() || clause.filter.is_some() {
            self.name_values(&items, &mut values)?;
        }
        self.sort(&clause.order, &slice)?;
        if slice.skip.is_some() || slice.limit.is_some() {
            let parts = [("SKIP", &clause.skip), ("LIMIT", &clause.limit)].map(|(word, count)| {
                count.as_ref().map(|count| format!("{word} {}", self.source(count.span)))
            });
            self.emit(Operator::Slice(slice), parts.into_iter().flatten().collect::<Vec<_>>().join(" "))?;
        }
        if let Some(filter) = &clause.filter {
            self.filter(filter)?;
        }

        let types: Vec<_> = values.iter().map(|value| value.ty).collect();
        let in_place = values.iter().map(Expr::as_column).eq((0..self.width).map(Some));
        if !(groups && in_place) {
            self.emit(Operator::Project(values), names(&items))?;
        }
        self.start_row(items.len());
        for (column, (item, ty)) in items.iter().zip(&types).enumerate() {
            self.scope.insert(item.name.clone(), Variable { column, ty: *ty });
            if returns && self.frame.kind == Nesting::Top {
                self.read(*ty, None);
            }
            if item
                .expr
                .is_some_and(|expr| !matches!(&*expr.kind, ExprKind::Variable(name) if *name == item.name))
            {
                self.frame.imported.remove(&item.name);
            }
        }
        if !returns {
            self.import(None)?;
        }
        Ok(items.into_iter().map(|item| item.name).zip(types).collect())
    }

    fn items(&mut self, clause: &'q Projection, returns: bool) -> Result<Vec<Item<'q>>> {
        let passing = |name: &Text| Item { name: name.clone(), expr: None, aggregates: Vec::new() };
        let own = self.scope.keys().filter(|name| clause.star && !self.frame.imported.contains_key(*name));
        let mut items: Vec<_> = own.map(passing).collect();
        if returns
            && clause.star
            && items.is_empty()
            && clause.items.is_empty()
            && self.frame.kind != Nesting::Expression
        {
            return Err(syntax_error("RETURN * needs a variable to return.", self.position()));
        }
        let mut taken: BTreeSet<_> = items.iter().map(|item| item.name.clone()).collect();
        for (expr, alias) in &clause.items {
            let name = match (alias, &*expr.kind) {
                (Some(alias), _) => alias.name.clone(),
                (None, ExprKind::Variable(name))
                    if clause.star && items.iter().any(|item| item.expr.is_none() && item.name == *name) =>
                {
                    continue;
                }
                (None, ExprKind::Variable(name)) => name.clone(),
                (None, _) if returns => self.source(expr.span).into(),
                (None, _) => {
                    return Err(syntax_error("expected `AS` and a name for this item.", expr.span.position));
                }
            };
            if !taken.insert(name.clone()) {
                return Err(syntax_error(
                    format!("there are two columns named `{name}`."),
                    expr.span.position,
                ));
            }
            let mut aggregates = Vec::new();
            find_aggregates(expr, &mut aggregates);
            items.push(Item { name, expr: Some(expr), aggregates });
        }
        self.spend(20 * items.len())?;
        Ok(items)
    }

    fn item_value(&mut self, item: &Item<'q>) -> Result<Expr> {
        match item.expr {
            Some(expr) => self.bind(expr),
            None => Ok(self.scope[&item.name].read(self.position())),
        }
    }

    /// Emits the step that groups rows or drops duplicates, and gives the items' values after it.
    /// `reads_on` says whether the graph may be read later.
    fn group(&mut self, items: &[Item<'q>], reads_on: bool) -> Result<Vec<Expr>> {
        let key_items: Vec<_> = items.iter().filter(|item| item.aggregates.is_empty()).collect();
        let calls: Vec<_> = items.iter().flat_map(|item| item.aggregates.iter().copied()).collect();

        let keys = key_items.iter().map(|item| self.item_value(item)).collect::<Result<Vec<_>>>()?;
        keys.iter().for_each(|key| self.tell_versions_apart(key.ty));
        let (aggregates, results): (Vec<_>, Vec<_>) =
            calls.iter().map(|call| self.aggregation(call)).collect::<Result<_>>()?;

        let types = keys.iter().map(|key| key.ty).chain(results);
        let variables: Vec<_> = types.enumerate().map(|(column, ty)| Variable { column, ty }).collect();
        // Only a step that sees all rows can tell whether the duplicates of one were read at other times.
        if aggregates.is_empty() && !(reads_on && self.time.depends_on_rows()) {
            self.emit(Operator::Project(keys), names(items))?;
            self.emit(Operator::Distinct, "")?;
        } else {
            let mut details = calls.iter().map(|call| self.source(call.span)).collect::<Vec<_>>().join(", ");
            if !keys.is_empty() {
                details =
                    format!("{details} by {}", names(key_items.iter().copied())).trim_start().to_owned();
            }
            self.emit(Operator::Aggregate { keys, aggregates }, details)?;
        }

        self.start_row(variables.len());
        let (keys, results) = variables.split_at(key_items.len());
        for (item, key) in key_items.iter().zip(keys) {
            match item.expr.map(|expr| (expr, &*expr.kind)) {
                None => drop(self.scope.insert(item.name.clone(), *key)),
                Some((_, ExprKind::Variable(name))) => drop(self.scope.insert(name.clone(), *key)),
                Some((expr, _)) => self.grouped.push((expr, *key)),
            }
        }
        self.grouped.extend(calls.into_iter().zip(results.iter().copied()));
        if reads_on { self.restore_time(keys) } else { self.import(None) }?;
        let mut keys = keys.iter();
        let value = |item: &Item<'q>| match item.aggregates.is_empty().then(|| keys.next()).flatten() {
            Some(key) => Ok(key.read(self.position())),
            None => self.item_value(item),
        };
        items.iter().map(value).collect()
    }

    /// Whether an object of the present and one of the past are the same version depends on all of it.
    pub(super) fn tell_versions_apart(&mut self, ty: Type) {
        if ty.origin == Origin::Several {
            self.read(ty, None);
        }
    }

    fn aggregation(&mut self, call: &'q ast::Expr) -> Result<(Aggregation, Type)> {
        let position = call.span.position;
        let ExprKind::Call { name, distinct, arguments } = &*call.kind else {
            unreachable!("only calls aggregate")
        };
        let function = Aggregate::find(name).expect("it was found by its name");
        if function != Aggregate::Count || !arguments.is_empty() {
            check_arity(name, function.arity()..=function.arity(), arguments.len(), position)?;
        }
        let arguments = self.bind_all(arguments)?;
        if arguments.iter().any(|argument| argument.has(is_rand)) {
            return Err(syntax_error("rand() cannot be aggregated. Compute it in a WITH first.", position));
        }
        let input = Type::holding(Shape::Unknown, arguments.iter().map(|argument| argument.ty));
        if *distinct || matches!(function, Aggregate::Min | Aggregate::Max) {
            self.tell_versions_apart(input);
        }
        let ty = match function {
            Aggregate::Collect => input.shaped(Shape::List),
            Aggregate::Min | Aggregate::Max => input,
            Aggregate::Count => Type::plain(Shape::Number),
            _ => Type::plain(Shape::Other),
        };
        Ok((Aggregation { function, distinct: *distinct, arguments, position }, ty))
    }

    /// Computes the items beside the variables before them, so that `ORDER BY` and `WHERE` see both.
    fn name_values(&mut self, items: &[Item<'q>], values: &mut [Expr]) -> Result<()> {
        let (mut computed, mut computed_items) = (Vec::new(), Vec::new());
        for (item, value) in items.iter().zip(values) {
            let variable =
                Variable { column: value.as_column().unwrap_or_else(|| self.column()), ty: value.ty };
            if value.as_column().is_none() {
                computed.push((variable.column, std::mem::replace(value, variable.read(value.position))));
                computed_items.push(item);
            }
            self.scope.insert(item.name.clone(), variable);
        }
        if computed.is_empty() {
            Ok(())
        } else {
            self.emit(Operator::Extend(computed), names(computed_items))
        }
    }

    fn sort(&mut self, order: &'q [(ast::Expr, bool)], slice: &Slice) -> Result<()> {
        if order.is_empty() {
            return Ok(());
        }
        let keys = order
            .iter()
            .map(|(key, descending)| Ok((self.bind(key)?, *descending)))
            .collect::<Result<Vec<_>>>()?;
        keys.iter().for_each(|(key, _)| self.tell_versions_apart(key.ty));
        let is_top = slice.limit.is_some() && slice.skip.iter().chain(&slice.limit).all(Expr::is_fixed);
        let texts = order
            .iter()
            .map(|(key, down)| format!("{}{}", self.source(key.span), if *down { " DESC" } else { "" }));
        let details = texts.collect::<Vec<_>>().join(", ");
        self.emit(Operator::Sort { keys, top: is_top.then(|| slice.clone()) }, details)
    }

    /// Binds the number after `SKIP` or `LIMIT`.
    fn row_count(&mut self, count: Option<&'q ast::Expr>) -> Result<Option<Expr>> {
        // A count that is spelled like a grouping key is not that key.
        let grouped = std::mem::take(&mut self.grouped);
        let count = self.bind_optional(count)?;
        self.grouped = grouped;
        let Some(count) = count else { return Ok(None) };
        if !count.columns().is_empty() {
            return Err(syntax_error("SKIP and LIMIT cannot depend on the rows.", count.position));
        }
        if let Kind::Constant(value) = &*count.kind {
            to_row_count(value, count.position)?;
        }
        Ok(Some(count))
    }
}

fn is_rand(kind: &Kind) -> bool {
    matches!(kind, Kind::Call(function, _) if function.name == "rand")
}

pub(crate) fn to_row_count(value: &Value, position: Position) -> Result<usize> {
    match *value {
        Value::Integer(count @ 0..) => Ok(usize::try_from(count).unwrap_or(usize::MAX)),
        _ => Err(syntax_error("SKIP and LIMIT take an integer that is 0 or more.", position)),
    }
}

fn names<'a, 'q: 'a>(items: impl IntoIterator<Item = &'a Item<'q>>) -> String {
    items.into_iter().map(|item| item.name.as_str()).collect::<Vec<_>>().join(", ")
}

/// Leaves out the bodies of comprehensions, where an aggregate has no meaning.
fn find_aggregates<'q>(expr: &'q ast::Expr, found: &mut Vec<&'q ast::Expr>) {
    let operands = match &*expr.kind {
        ExprKind::Call { name, .. } if Aggregate::find(name).is_some() => return found.push(expr),
        ExprKind::Comprehension { list, .. } | ExprKind::Quantified { list, .. } => vec![list],
        ExprKind::Reduce { initial, list, .. } => vec![initial, list],
        kind => kind.children(),
    };
    operands.into_iter().for_each(|operand| find_aggregates(operand, found));
}
