//! Evaluates an expression for one row. An error takes the place of the innermost expression that failed.

use std::borrow::Cow;
use std::sync::Arc;

use smallvec::SmallVec;
use yoredb_common::{Map, Position, Result, Text, Value};

use super::Context;
use super::memory::{Charge, Growth, held_bytes};
use super::operators::{binary, has_labels, path, property, subscript, unary};
use super::row::Row;
use crate::function::Function;
use crate::plan::expr::{Expr, Kind};
use crate::syntax::ast::{Binary, Comparison, Logic, Quantifier};
use crate::value::predicate::{from_truth, truth};
use crate::value::{compare, mismatch, period};

impl Expr {
    pub(super) fn evaluate(&self, row: &Row, cx: &Context<'_>) -> Result<Value> {
        // The usual expression, which needs no evaluator.
        if let Kind::Property(subject, name) = &*self.kind
            && let Some(column) = subject.as_column()
        {
            return property(row.get(column), name, cx).map_err(|error| error.at(self.position));
        }
        Evaluator { row, cx, locals: Vec::new() }.value(self)
    }

    /// Whether a predicate is true, and neither false nor null.
    pub(super) fn holds(&self, row: &Row, cx: &Context<'_>) -> Result<bool> {
        Ok(Evaluator { row, cx, locals: Vec::new() }.truth(self)? == Some(true))
    }

    /// The truth of a quantifier's predicate for one item.
    pub(super) fn truth_for(&self, item: &Value, row: &Row, cx: &Context<'_>) -> Result<Option<bool>> {
        Evaluator { row, cx, locals: vec![item.clone()] }.truth(self)
    }
}

struct Evaluator<'e> {
    row: &'e Row,
    cx: &'e Context<'e>,
    locals: Vec<Value>,
}

impl<'e> Evaluator<'e> {
    fn value(&mut self, expr: &'e Expr) -> Result<Value> {
        // Each arm is one call, which keeps this frame small however deep the expression is.
        match &*expr.kind {
            Kind::Constant(_) | Kind::Parameter(_) | Kind::Column(_) => {
                self.operand(expr).map(Cow::into_owned)
            }
            Kind::Local(index) => Ok(self.locals[*index].clone()),
            Kind::Now => Ok(self.cx.graph.read_time().into()),
            Kind::List(items) => self.list(items),
            Kind::Map(entries) => self.map(Map::new(), entries),
            Kind::MapProjection { subject, all, entries } => self.map_projection(subject, *all, entries),
            Kind::Property(subject, name) => {
                self.operand(subject).and_then(|of| property(&of, name, self.cx))
            }
            Kind::HasLabels(subject, labels) => {
                self.operand(subject).and_then(|of| has_labels(&of, labels, self.cx))
            }
            Kind::Index(subject, index) => self.both(subject, index, subscript),
            Kind::Unary(operator, operand) => {
                self.operand(operand).and_then(|value| unary(*operator, &value))
            }
            Kind::Chain(first, rest) => self.chain(first, rest),
            Kind::Compare(first, rest) => self.compare(first, rest).map(from_truth),
            Kind::Logic(logic, operands) => self.logic(*logic, operands).map(from_truth),
            Kind::Case { subject, branches, otherwise } => {
                self.case(subject.as_ref(), branches, otherwise.as_ref())
            }
            Kind::Call(function, arguments) => self.call(function, arguments),
            Kind::Coalesce(choices) => self.coalesce(choices),
            Kind::NullIf(value, other) => self.both(value, other, |value, other, _| {
                Ok(if compare::equal(value, other) == Some(true) { Value::Null } else { value.clone() })
            }),
            Kind::Period(from, to) => {
                self.both(from, to, |from, to, _| period::between(from, to).map(period::to_value))
            }
            Kind::Comprehension { list, filter, result } => {
                self.comprehension(list, filter.as_ref(), result.as_ref())
            }
            Kind::Quantified { quantifier, list, predicate } => self.quantified(*quantifier, list, predicate),
            Kind::Reduce { initial, list, step } => self.reduce(initial, list, step),
            Kind::Path(columns) => path(columns, self.row),
        }
        .map_err(|error| error.at(expr.position))
    }

    /// Like [`Self::value`], without a copy of what is at hand.
    fn operand(&mut self, expr: &'e Expr) -> Result<Cow<'e, Value>> {
        match &*expr.kind {
            Kind::Constant(value) => Ok(Cow::Borrowed(value)),
            Kind::Parameter(index) => Ok(Cow::Borrowed(self.cx.parameters[*index])),
            Kind::Column(column) => Ok(Cow::Borrowed(self.row.get(*column))),
            _ => self.value(expr).map(Cow::Owned),
        }
    }

    fn truth(&mut self, expr: &'e Expr) -> Result<Option<bool>> {
        truth(&*self.operand(expr)?).map_err(|error| error.at(expr.position))
    }

    fn both(
        &mut self,
        left: &'e Expr,
        right: &'e Expr,
        combine: fn(&Value, &Value, &Context<'_>) -> Result<Value>,
    ) -> Result<Value> {
        combine(&*self.operand(left)?, &*self.operand(right)?, self.cx)
    }

    fn list(&mut self, items: &'e [Expr]) -> Result<Value> {
        let (mut values, mut growth) = (Vec::with_capacity(items.len()), Growth::new(&*self.cx.budget));
        for item in items {
            self.cx.tick()?;
            let value = self.value(item)?;
            growth.add_item(&value)?;
            values.push(value);
        }
        Ok(values.into())
    }

    fn map_projection(&mut self, subject: &'e Expr, all: bool, entries: &'e [(Text, Expr)]) -> Result<Value> {
        let base = match &*self.operand(subject)? {
            Value::Null => return Ok(Value::Null),
            Value::Map(_) | Value::Node(_) | Value::Relationship(_) if !all => Map::new(),
            other => Arc::unwrap_or_clone(self.cx.properties(other)?),
        };
        self.map(base, entries)
    }

    /// Puts `entries` into `map`.
    fn map(&mut self, mut map: Map, entries: &'e [(Text, Expr)]) -> Result<Value> {
        let mut growth = Growth::new(&*self.cx.budget);
        map.values().try_for_each(|value| growth.add_item(value))?;
        for (key, entry) in entries {
            self.cx.tick()?;
            let value = self.value(entry)?;
            growth.add_item(&value)?;
            map.insert(key.clone(), value);
        }
        Ok(map.into())
    }

    fn chain(&mut self, first: &'e Expr, rest: &'e [(Binary, Position, Expr)]) -> Result<Value> {
        let mut left = self.value(first)?;
        for (operator, position, right) in rest {
            self.cx.tick()?;
            let right = self.operand(right)?;
            left = binary(*operator, left, &right, self.cx).map_err(|error| error.at(*position))?;
        }
        Ok(left)
    }

    fn compare(&mut self, first: &'e Expr, rest: &'e [(Comparison, Expr)]) -> Result<Option<bool>> {
        let (mut left, mut answer) = (self.operand(first)?, Some(true));
        for (comparison, right) in rest {
            self.cx.tick()?;
            let right = self.operand(right)?;
            match compare::compare(*comparison, &left, &right) {
                Some(false) => return Ok(Some(false)),
                Some(true) => {}
                None => answer = None,
            }
            left = right;
        }
        Ok(answer)
    }

    fn logic(&mut self, logic: Logic, operands: &'e [Expr]) -> Result<Option<bool>> {
        let mut answer = Some(logic == Logic::And);
        for operand in operands {
            answer = match (logic, self.truth(operand)?) {
                (Logic::And, Some(false)) => return Ok(Some(false)),
                (Logic::Or, Some(true)) => return Ok(Some(true)),
                (Logic::Xor, Some(flip)) => answer.map(|so_far| so_far != flip),
                (_, Some(_)) => answer,
                (_, None) => None,
            };
        }
        Ok(answer)
    }

    fn case(
        &mut self,
        subject: Option<&'e Expr>,
        branches: &'e [(Expr, Expr)],
        otherwise: Option<&'e Expr>,
    ) -> Result<Value> {
        let subject = subject.map(|subject| self.operand(subject)).transpose()?;
        for (when, then) in branches {
            let chosen = match &subject {
                Some(subject) => compare::equal(subject, &*self.operand(when)?),
                None => self.truth(when)?,
            };
            if chosen == Some(true) {
                return self.value(then);
            }
        }
        otherwise.map_or(Ok(Value::Null), |otherwise| self.value(otherwise))
    }

    fn call(&mut self, function: &Function, arguments: &'e [Expr]) -> Result<Value> {
        self.cx.tick()?;
        let mut values = SmallVec::<[Value; 3]>::new();
        for argument in arguments {
            values.push(self.value(argument)?);
        }
        if values.iter().any(Value::is_null) { Ok(Value::Null) } else { (function.code)(&values, self.cx) }
    }

    fn coalesce(&mut self, choices: &'e [Expr]) -> Result<Value> {
        for choice in choices {
            let value = self.value(choice)?;
            if !value.is_null() {
                return Ok(value);
            }
        }
        Ok(Value::Null)
    }

    /// Calls `visit` with each item of a list for as long as it says to go on, and drops the locals that it
    /// binds. False if the list is null.
    fn for_each(
        &mut self,
        list: &'e Expr,
        mut visit: impl FnMut(&mut Self, &Value) -> Result<bool>,
    ) -> Result<bool> {
        let value = self.operand(list)?;
        let items = match &*value {
            Value::Null => return Ok(false),
            Value::List(items) => items,
            other => return Err(mismatch("a list", other).at(list.position)),
        };
        let mut charge = Charge::new(&*self.cx.budget);
        if matches!(value, Cow::Owned(_)) && Arc::strong_count(items) == 1 {
            charge.add(held_bytes(&value))?;
        }
        for item in items.iter() {
            self.cx.tick()?;
            let outer = self.locals.len();
            let goes_on = visit(self, item)?;
            self.locals.truncate(outer);
            if !goes_on {
                break;
            }
        }
        Ok(true)
    }

    fn comprehension(
        &mut self,
        list: &'e Expr,
        filter: Option<&'e Expr>,
        result: Option<&'e Expr>,
    ) -> Result<Value> {
        let (mut values, mut growth) = (Vec::new(), Growth::new(&*self.cx.budget));
        let is_list = self.for_each(list, |this, item| {
            this.locals.push(item.clone());
            if filter.map_or(Ok(Some(true)), |filter| this.truth(filter))? == Some(true) {
                let value = result.map_or_else(|| Ok(item.clone()), |result| this.value(result))?;
                growth.add_item(&value)?;
                values.push(value);
            }
            Ok(true)
        })?;
        Ok(if is_list { values.into() } else { Value::Null })
    }

    fn quantified(&mut self, quantifier: Quantifier, list: &'e Expr, predicate: &'e Expr) -> Result<Value> {
        // `all` counts the items that fail, and the others those that pass.
        let (counted, enough) =
            (quantifier != Quantifier::All, if quantifier == Quantifier::Single { 2 } else { 1 });
        let (mut count, mut unknown) = (0, false);
        let is_list = self.for_each(list, |this, item| {
            this.locals.push(item.clone());
            let answer = this.truth(predicate)?;
            count += usize::from(answer == Some(counted));
            unknown |= answer.is_none();
            Ok(count < enough)
        })?;
        if !is_list || (unknown && count < enough) {
            return Ok(Value::Null);
        }
        Ok(Value::Boolean(count == usize::from(matches!(quantifier, Quantifier::Any | Quantifier::Single))))
    }

    fn reduce(&mut self, initial: &'e Expr, list: &'e Expr, step: &'e Expr) -> Result<Value> {
        let mut total = self.value(initial)?;
        let is_list = self.for_each(list, |this, item| {
            this.locals.extend([std::mem::take(&mut total), item.clone()]);
            total = this.value(step)?;
            Ok(true)
        })?;
        Ok(if is_list { total } else { Value::Null })
    }
}
