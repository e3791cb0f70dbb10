//! Calls a procedure for each row, or lists what `SHOW` asks for.

use std::vec;

use async_trait::async_trait;
use yoredb_common::{Result, Value};

use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use super::{Context, history};
use crate::listing::Listing;
use crate::plan::expr::Expr;
use crate::plan::operator::{Call, Callee};
use crate::value::mismatch;
use crate::{Oversight, Underway};

pub(super) type Yields = Vec<Vec<Value>>;

/// One call of a procedure.
#[async_trait]
pub(super) trait Yielder: Send {
    /// Some more of its rows, perhaps none, or `None` at the end.
    async fn next(&mut self, cx: &Context<'_>) -> Result<Option<Yields>>;
}

/// Rows that are all there at once.
#[async_trait]
impl Yielder for Option<Yields> {
    async fn next(&mut self, _: &Context<'_>) -> Result<Option<Yields>> {
        Ok(self.take())
    }
}

pub(super) struct Calling<'p> {
    call: &'p Call,
    /// Reversed.
    input: Batch,
    current: Option<(Row, Box<dyn Yielder>)>,
    rows: vec::IntoIter<Vec<Value>>,
}

impl<'p> Calling<'p> {
    pub fn new(call: &'p Call, cx: &Context<'_>) -> Self {
        Self { call, input: Batch::new(cx), current: None, rows: Vec::new().into_iter() }
    }
}

async fn start(callee: &Callee, row: &Row, cx: &Context<'_>) -> Result<Box<dyn Yielder>> {
    let values = |arguments: &[Expr]| {
        arguments
            .iter()
            .map(|argument| Ok(cx.current(argument.evaluate(row, cx)?)))
            .collect::<Result<Vec<_>>>()
    };
    Ok(match callee {
        Callee::Listing(listing, procedures, ids) => Box::new(Some(match (listing, cx.graph.oversight()) {
            (Listing::Transactions, Some(oversight)) => {
                let (transactions, warnings) = oversight.transactions().await;
                warnings.into_iter().for_each(|warning| cx.warn(warning));
                transactions.into_iter().map(Underway::into_row).collect()
            }
            (Listing::Terminations, Some(oversight)) => terminate(oversight, &values(ids)?).await?,
            _ => listing.rows(cx.graph.schema(), procedures),
        })),
        Callee::Procedure(procedure, arguments) => Box::new(Some(procedure.call(values(arguments)?)?)),
        Callee::Temporal { tool, arguments, wants_paths } => {
            history::start(*tool, &values(arguments)?, *wants_paths, row.time, cx).await?
        }
    })
}

/// Each of `ids` is one, or a list of them.
async fn terminate(oversight: &dyn Oversight, ids: &[Value]) -> Result<Yields> {
    let each =
        ids.iter().flat_map(|id| if let Value::List(ids) = id { ids } else { std::slice::from_ref(id) });
    let text = |id: &Value| match id {
        Value::String(id) => Ok(id.clone()),
        other => Err(mismatch("the id of a transaction, which is a string", other)),
    };
    let (ids, mut rows) = (each.map(text).collect::<Result<Vec<_>>>()?, Vec::new());
    for id in ids {
        rows.push(oversight.terminate(&id).await?.into_row(&id));
    }
    Ok(rows)
}

#[async_trait]
impl Stage for Calling<'_> {
    fn accept(&mut self, mut batch: Batch, _: &Context<'_>) -> Result<Reply> {
        batch.rows.reverse();
        self.input = batch;
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        while !output.is_full() {
            cx.tick()?;
            let Some((row, yielder)) = &mut self.current else {
                let Some(row) = self.input.rows.pop() else { break };
                let yielder = start(&self.call.callee, &row, cx).await?;
                self.current = Some((row, yielder));
                continue;
            };
            if let Some(values) = self.rows.next() {
                let mut row = row.clone();
                self.call.yields.iter().zip(values).for_each(|(column, value)| row.set(*column, value));
                output.push(row)?;
            } else if self.input.rows.is_empty() && !output.rows.is_empty() {
                // The rows at hand may be all that is wanted.
                break;
            } else if let Some(rows) = yielder.next(cx).await? {
                self.rows = rows.into_iter();
                cx.pause().await?;
            } else {
                self.current = None;
            }
        }
        Ok(output.unless_empty())
    }
}
