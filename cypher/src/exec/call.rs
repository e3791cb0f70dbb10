//! Calls a procedure for each row, or lists what `SHOW` asks for.

use std::vec;

use async_trait::async_trait;
use yoredb_common::{Result, Value};

use super::Context;
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use crate::plan::operator::{Call, Callee};

pub(super) struct Calling<'p> {
    call: &'p Call,
    /// Reversed.
    input: Batch,
    current: Option<(Row, vec::IntoIter<Vec<Value>>)>,
}

impl<'p> Calling<'p> {
    pub fn new(call: &'p Call, cx: &Context<'_>) -> Self {
        Self { call, input: Batch::new(cx), current: None }
    }

    fn rows_for(&self, row: &Row, cx: &Context<'_>) -> Result<Vec<Vec<Value>>> {
        match &self.call.callee {
            Callee::Listing(listing, procedures) => Ok(listing.rows(cx.graph.schema(), procedures)),
            Callee::Procedure(procedure, arguments) => {
                let arguments = arguments.iter().map(|argument| Ok(cx.current(argument.evaluate(row, cx)?)));
                procedure.call(arguments.collect::<Result<_>>()?)
            }
        }
    }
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
            if let Some((row, rest)) = &mut self.current
                && let Some(values) = rest.next()
            {
                let mut row = row.clone();
                self.call.yields.iter().zip(values).for_each(|(column, value)| row.set(*column, value));
                output.push(row)?;
                continue;
            }
            let Some(row) = self.input.rows.pop() else { break };
            let rows = self.rows_for(&row, cx)?;
            self.current = Some((row, rows.into_iter()));
        }
        Ok(output.unless_empty())
    }
}
