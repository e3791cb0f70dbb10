//! The stages that run pipelines of their own.
//!
//! A whole batch goes through the inner pipeline at once, so its reads are batched too. Each inner row
//! names the outer row that it comes from, and inner stages keep their input's order.

use std::collections::VecDeque;
use std::slice;

use async_trait::async_trait;
use yoredb_common::{ErrorCode, Result, Value};

use super::Context;
use super::memory::{Charge, Growth, held_bytes};
use super::pipeline::{Pipeline, Reply, Stage};
use super::row::{Batch, Row};
use crate::plan::expr::Column;
use crate::plan::operator::{Apply, Axis, Fold, Step, Subquery, Summary};
use crate::value::mismatch;

/// `OPTIONAL MATCH` and `CALL { }`: gives what a pipeline makes of each row.
pub(super) struct Nested<'p> {
    steps: &'p [Step],
    /// Where the values of an inner row go. `None` if it is the outer row with more columns.
    into: Option<&'p [Column]>,
    /// Whether a row of which the pipeline makes nothing passes as it is.
    optional: bool,
    row_by_row: bool,
    waiting: VecDeque<Row>,
    charge: Option<Charge>,
    running: Option<(Vec<Row>, Pipeline<'p>)>,
    /// How many of the running rows have either matched or been passed over.
    settled: usize,
}

impl<'p> Nested<'p> {
    pub fn optional(steps: &'p [Step]) -> Self {
        let (waiting, charge, running) = Default::default();
        Self { steps, into: None, optional: true, row_by_row: false, waiting, charge, running, settled: 0 }
    }

    pub fn apply(Apply { steps, into, row_by_row, optional }: &'p Apply) -> Self {
        Self {
            into: Some(into),
            optional: *optional || into.is_empty(),
            row_by_row: *row_by_row,
            ..Self::optional(steps)
        }
    }

    /// Runs the pipeline for one more batch, and says whether there is anything left to do.
    async fn step(&mut self, output: &mut Batch, cx: &Context<'_>) -> Result<bool> {
        let Some((outer, inner)) = &mut self.running else {
            if self.waiting.is_empty() {
                self.charge = None;
                return Ok(false);
            }
            let outer: Vec<_> =
                self.waiting.drain(..if self.row_by_row { 1 } else { self.waiting.len() }).collect();
            let inner = Pipeline::new(self.steps, Batch::for_nested(&outer, cx)?, cx)?;
            (self.running, self.settled) = (Some((outer, inner)), 0);
            return Ok(true);
        };
        let Some(matches) = inner.next(cx).await? else {
            outer.drain(self.settled..).filter(|_| self.optional).try_for_each(|row| output.push(row))?;
            self.running = None;
            return Ok(true);
        };
        for row in matches.rows.into_iter().filter(|_| self.into.is_none_or(|into| !into.is_empty())) {
            for unmatched in (self.settled..row.parent).filter(|_| self.optional) {
                output.push(std::mem::take(&mut outer[unmatched]))?;
            }
            self.settled = row.parent + 1;
            output.push(match self.into {
                None => Row { parent: outer[row.parent].parent, ..row },
                Some(into) => {
                    let mut joined = outer[row.parent].clone();
                    into.iter().zip(row.values).for_each(|(column, value)| joined.set(*column, value));
                    joined
                }
            })?;
        }
        Ok(true)
    }
}

#[async_trait]
impl Stage for Nested<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        (self.waiting, self.charge) = (batch.rows.into(), Some(batch.charge));
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        // Rows that go through one at a time are gathered again, so that the next stage can batch its reads.
        while (output.rows.is_empty() || (self.row_by_row && !output.is_full()))
            && self.step(&mut output, cx).await?
        {}
        Ok(output.unless_empty())
    }
}

/// The one row that `steps` make of a row, by adding columns to it.
pub(super) async fn extended(steps: &[Step], row: Row, cx: &Context<'_>) -> Result<Row> {
    if steps.is_empty() {
        return Ok(row);
    }
    let output = Pipeline::new(steps, Batch::of(row, cx)?, cx)?.next(cx).await?;
    output
        .and_then(|mut batch| batch.rows.pop())
        .ok_or_else(|| ErrorCode::Internal.because("an expression dropped its row."))
}

/// Adds the result of a `reduce()` to each row.
pub(super) struct Folding<'p> {
    fold: &'p Fold,
    input: Option<Batch>,
}

impl<'p> Folding<'p> {
    pub fn new(fold: &'p Fold) -> Self {
        Self { fold, input: None }
    }
}

#[async_trait]
impl Stage for Folding<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.input = Some(batch);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let (Some(mut batch), fold) = (self.input.take(), self.fold) else { return Ok(None) };
        for row in &mut batch.rows {
            let mut total = fold.initial.evaluate(row, cx)?;
            let items = match fold.list.evaluate(row, cx)? {
                Value::List(items) => items,
                Value::Null => continue,
                other => return Err(mismatch("a list", &other).at(fold.list.position)),
            };
            for item in items.iter() {
                let mut inner = row.clone();
                inner.set(fold.total, total);
                inner.set(fold.item, item.clone());
                total = fold.step.evaluate(&extended(&fold.steps, inner, cx).await?, cx)?;
            }
            batch.charge.add(held_bytes(&total))?;
            row.set(fold.total, total);
        }
        Ok(Some(batch))
    }
}

/// Copies columns, and perhaps the time, from the rows that a pipeline started with.
pub(super) fn import(batch: &mut Batch, outer: &[Row], columns: &[(Column, Column)], time: Option<Axis>) {
    for row in &mut batch.rows {
        let source = &outer[row.parent];
        columns.iter().for_each(|(from, into)| row.set(*into, source.get(*from).clone()));
        if let Some(axis) = time {
            row.time.adopt(axis, source.time);
        }
    }
}

/// Adds the value of a subquery to each row.
pub(super) struct Summarize<'p> {
    subquery: &'p Subquery,
    input: Option<Batch>,
}

impl<'p> Summarize<'p> {
    pub fn new(subquery: &'p Subquery) -> Self {
        Self { subquery, input: None }
    }
}

async fn summarize(subquery: &Subquery, rows: &[Row], cx: &Context<'_>) -> Result<Vec<Value>> {
    let mut inner = Pipeline::new(&subquery.steps, Batch::for_nested(rows, cx)?, cx)?;
    let mut gathered = vec![(0, Vec::new()); rows.len()];
    let mut growth = Growth::new(&*cx.budget);
    while let Some(batch) = inner.next(cx).await? {
        for row in &batch.rows {
            let (count, items) = &mut gathered[row.parent];
            *count += 1;
            if let Summary::Collect(item) = &subquery.summary {
                let item = item.evaluate(row, cx)?;
                growth.add_item(&item)?;
                items.push(item);
            }
        }
        if matches!(subquery.summary, Summary::Exists) && gathered.last().is_some_and(|(count, _)| *count > 0)
        {
            break;
        }
    }
    let value = |(count, items): (i64, Vec<Value>)| match subquery.summary {
        Summary::Exists => Value::Boolean(count > 0),
        Summary::Count => Value::Integer(count),
        Summary::Collect(_) => items.into(),
    };
    Ok(gathered.into_iter().map(value).collect())
}

#[async_trait]
impl Stage for Summarize<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.input = Some(batch);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let Some(mut batch) = self.input.take() else { return Ok(None) };
        let together = if self.subquery.row_by_row { 1 } else { batch.rows.len() };
        for rows in batch.rows.chunks_mut(together) {
            let values = summarize(self.subquery, rows, cx).await?;
            for (row, value) in rows.iter_mut().zip(values) {
                batch.charge.add(held_bytes(&value))?;
                row.set(self.subquery.into, value);
            }
        }
        Ok(Some(batch))
    }
}

/// Runs one part after another. Its input is the one row that its query starts from.
pub(super) struct Union<'p> {
    branches: slice::Iter<'p, Vec<Step>>,
    seed: Row,
    running: Option<Pipeline<'p>>,
}

impl<'p> Union<'p> {
    pub fn new(branches: &'p [Vec<Step>]) -> Self {
        Self { branches: branches.iter(), seed: Row::default(), running: None }
    }
}

#[async_trait]
impl Stage for Union<'_> {
    fn accept(&mut self, mut batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.seed = batch.rows.swap_remove(0);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        loop {
            if let Some(running) = &mut self.running
                && let Some(batch) = running.next(cx).await?
            {
                return Ok(Some(batch));
            }
            let Some(steps) = self.branches.next() else { return Ok(None) };
            self.running = Some(Pipeline::new(steps, Batch::of(self.seed.clone(), cx)?, cx)?);
        }
    }
}
