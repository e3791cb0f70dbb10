//! Plan to rows.
//!
//! Each step of a plan becomes a [`pipeline::Stage`], and batches of rows move through them on demand, so
//! `LIMIT` stops a scan and results stream. A stage that reads the graph makes one call for a batch.
//!
//! A stage that writes takes all of its input first and gives no row until it has written everything. So
//! no read ever runs beside a write, and each clause sees all the effects of those before it and none of
//! those after.

mod adjacent;
mod aggregate;
mod aside;
mod axes;
mod breadth;
mod call;
mod context;
mod delegate;
mod delete;
mod edits;
mod element;
mod eval;
mod expand;
mod explain;
mod fill;
mod history;
mod join;
mod lookup;
mod memory;
mod merge;
mod nested;
mod operators;
mod past;
mod pipeline;
mod probe;
mod profile;
mod range;
mod reach;
mod regex;
mod row;
mod scan;
mod shortest;
mod shortlist;
mod slices;
mod sort;
mod time;
mod transform;
mod traverse;
mod write;

use yoredb_common::{ErrorCode, Position, Result, Value};

pub(crate) use self::context::Context;
pub(crate) use self::explain::report_columns;
pub use self::memory::written_bytes;
pub(crate) use self::past::latest_time_read;
use self::pipeline::Pipeline;
use self::row::{Batch, Row};
use crate::syntax::ast::Mode;
use crate::{Graph, Input, Outcome, Plan};

/// One run of a plan. Dropping it stops the query.
pub struct Execution<'a> {
    plan: &'a Plan,
    input: &'a Input,
    cx: Context<'a>,
    progress: Progress<'a>,
}

enum Progress<'a> {
    Ready,
    Running(Pipeline<'a>),
    Ended,
}

impl<'a> Execution<'a> {
    pub(crate) fn new(plan: &'a Plan, graph: &'a dyn Graph, input: &'a Input) -> Result<Self> {
        let parameters = plan.parameters.iter().map(|(name, position)| match input.params.get(name) {
            Some(value) => Ok(value),
            None if plan.mode == Mode::Explain => Ok(&row::NULL),
            None => Err(ErrorCode::ParameterMissing
                .because(format!("the parameter ${name} has no value."))
                .at(*position)),
        });
        let mut cx = Context::new(graph, input, parameters.collect::<Result<_>>()?);
        if plan.mode == Mode::Profile {
            graph.take_effort();
            cx.profile = Some(Box::default());
        }
        Ok(Self { plan, input, cx, progress: Progress::Ready })
    }

    /// The next rows, at least one, or `None` at the end. After an error there are no more.
    ///
    /// A statement without `RETURN` gives no rows, and does its work in the first call.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<Vec<Value>>>> {
        let mut pipeline = match std::mem::replace(&mut self.progress, Progress::Ended) {
            Progress::Ready if self.plan.mode == Mode::Explain => {
                self.warn_of_text();
                return Ok(self.report());
            }
            Progress::Ready => self.start().await?,
            Progress::Running(pipeline) => pipeline,
            Progress::Ended => return Ok(None),
        };
        while let Some(batch) = pipeline.next(&self.cx).await? {
            if self.plan.mode == Mode::Run && !self.plan.columns.is_empty() {
                self.progress = Progress::Running(pipeline);
                let current = |row: Row| row.values.into_iter().map(|value| self.cx.current(value)).collect();
                return Ok(Some(batch.rows.into_iter().map(current).collect()));
            }
        }
        self.cx.publish();
        Ok(if self.plan.mode == Mode::Profile { self.report() } else { None })
    }

    fn report(&self) -> Option<Vec<Vec<Value>>> {
        Some(explain::describe(&self.plan.steps, &self.cx)).filter(|rows| !rows.is_empty())
    }

    async fn start(&mut self) -> Result<Pipeline<'a>> {
        self.warn_of_text();
        if let Some(as_of) = &self.input.as_of {
            self.cx.request_time = time::as_of(as_of, "asOf", &self.cx).await?;
        }
        let seed = Batch::of(Row::new(self.cx.request_time), &self.cx)?;
        Pipeline::new(&self.plan.steps, seed, &self.cx)
    }

    fn warn_of_text(&self) {
        if let Some(Position { line, column }) = self.plan.hint {
            self.cx.warn(format!(
                "The hint at line {line}, column {column} has no effect: the planner takes none."
            ));
        }
        if let (Some(Position { line, column }), None) = (self.plan.untimed_match, &self.input.as_of) {
            self.cx.warn(format!(
                "The MATCH at line {line}, column {column} stands before the first TT clause, so it reads \
                 the present. Move the clause to the start of the statement, or give this MATCH FOR TT AS \
                 OF NOW."
            ));
        }
    }

    /// What the statement has done so far, which is all once [`Self::next_batch`] has given `None`.
    pub fn finish(self) -> Outcome {
        self.cx.into_outcome()
    }
}
