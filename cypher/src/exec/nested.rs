//! The stages that run pipelines of their own.
//!
//! A whole batch goes through the inner pipeline at once, so its reads are batched too. Each inner row
//! names the outer row that it comes from, and inner stages keep their input's order.

use std::slice;

use async_trait::async_trait;
use yoredb_common::{Result, Value};

use super::Context;
use super::memory::{Growth, held_bytes};
use super::pipeline::{Pipeline, Reply, Stage};
use super::row::{Batch, Row};
use crate::plan::operator::{Step, Subquery, Summary};

pub(super) struct Optional<'p> {
    steps: &'p [Step],
    running: Option<(Batch, Pipeline<'p>)>,
    /// How many outer rows have either matched or been passed on as they are.
    settled: usize,
}

impl<'p> Optional<'p> {
    pub fn new(steps: &'p [Step]) -> Self {
        Self { steps, running: None, settled: 0 }
    }
}

#[async_trait]
impl Stage for Optional<'_> {
    fn accept(&mut self, batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        let inner = Pipeline::new(self.steps, Batch::for_nested(&batch.rows, cx)?, cx)?;
        (self.running, self.settled) = (Some((batch, inner)), 0);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let Some((outer, inner)) = &mut self.running else { return Ok(None) };
        let mut output = Batch::new(cx);
        let Some(matches) = inner.next(cx).await? else {
            outer.rows.drain(self.settled..).try_for_each(|row| output.push(row))?;
            self.running = None;
            return Ok(Some(output));
        };
        for row in matches.rows {
            for unmatched in self.settled..row.parent {
                output.push(std::mem::take(&mut outer.rows[unmatched]))?;
            }
            self.settled = row.parent + 1;
            output.push(Row { parent: outer.rows[row.parent].parent, ..row })?;
        }
        Ok(Some(output))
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

/// Runs one part after another. Its input is the one row that a statement starts from.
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
