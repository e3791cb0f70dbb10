//! The stages that compute on each row alone.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{Result, Value};

use super::Context;
use super::memory::{Charge, held_bytes};
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use crate::function::list::Steps;
use crate::plan::expr::{Column, Expr, Kind};

pub(super) fn filter(batch: &mut Batch, tests: &[Expr], cx: &Context<'_>) -> Result<()> {
    batch.retain(cx, |row| {
        for test in tests {
            if !test.holds(row, cx)? {
                return Ok(false);
            }
        }
        Ok(true)
    })
}

pub(super) fn extend(batch: &mut Batch, columns: &[(Column, Expr)], cx: &Context<'_>) -> Result<()> {
    for row in &mut batch.rows {
        for (column, expr) in columns {
            cx.tick()?;
            let value = expr.evaluate(row, cx)?;
            batch.charge.add(held_bytes(&value))?;
            row.set(*column, value);
        }
    }
    Ok(())
}

pub(super) fn project(batch: &mut Batch, exprs: &[Expr], cx: &Context<'_>) -> Result<()> {
    let mut kept = 0;
    for row in &mut batch.rows {
        cx.tick()?;
        let mut values = Vec::with_capacity(exprs.len());
        for expr in exprs {
            let value = expr.evaluate(row, cx)?;
            batch.charge.add(held_bytes(&value))?;
            values.push(value);
        }
        row.values = values;
        // Measured again now that the old row, which may have shared the values, is gone.
        kept += row.held_bytes();
    }
    batch.charge.release(batch.charge.bytes());
    batch.charge.add(kept)
}

pub(super) struct Unwind<'p> {
    list: &'p Expr,
    into: Column,
    input: VecDeque<Row>,
    charge: Option<Charge>,
    current: Option<(Row, Items)>,
}

enum Items {
    List {
        items: Arc<Vec<Value>>,
        next: usize,
        _charge: Charge,
    },
    /// A call of `range()`, which is never built as a list.
    Range(Steps),
}

impl Items {
    fn of(list: &Expr, row: &Row, cx: &Context<'_>) -> Result<Option<Self>> {
        if let Kind::Call(function, arguments) = &*list.kind
            && function.name == "range"
        {
            let bounds = arguments.iter().map(|bound| bound.evaluate(row, cx)).collect::<Result<Vec<_>>>()?;
            let steps = (!bounds.iter().any(Value::is_null)).then(|| Steps::new(&bounds)).transpose();
            return Ok(steps.map_err(|error| error.at(list.position))?.map(Self::Range));
        }
        let (value, mut charge) = (list.evaluate(row, cx)?, Charge::new(cx.budget.clone()));
        let items = match value {
            Value::Null => return Ok(None),
            Value::List(ref items) if Arc::strong_count(items) > 1 => items.clone(),
            Value::List(ref items) => charge.add(held_bytes(&value)).map(|()| items.clone())?,
            single => Arc::new(vec![single]),
        };
        Ok(Some(Self::List { items, next: 0, _charge: charge }))
    }

    fn next(&mut self) -> Option<Value> {
        match self {
            Self::Range(steps) => steps.next().map(Value::Integer),
            Self::List { items, next, .. } => {
                *next += 1;
                items.get(*next - 1).cloned()
            }
        }
    }
}

impl<'p> Unwind<'p> {
    pub fn new(list: &'p Expr, into: Column) -> Self {
        Self { list, into, input: VecDeque::new(), charge: None, current: None }
    }
}

#[async_trait]
impl Stage for Unwind<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        (self.input, self.charge) = (batch.rows.into(), Some(batch.charge));
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        while !output.is_full() {
            cx.tick()?;
            if let Some((row, items)) = &mut self.current
                && let Some(item) = items.next()
            {
                let mut row = row.clone();
                row.set(self.into, item);
                output.push(row)?;
                continue;
            }
            self.current = None;
            let Some(row) = self.input.pop_front() else {
                self.charge = None;
                break;
            };
            self.current = Items::of(self.list, &row, cx)?.map(|items| (row, items));
        }
        Ok(output.unless_empty())
    }
}
