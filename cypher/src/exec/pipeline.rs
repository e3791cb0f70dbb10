//! Moves batches through a row of stages.
//!
//! The loop always works on the last stage that has something to give, so at most one batch waits at each
//! stage, and nothing is computed before it is asked for. It does not recurse: a pipeline may be long.

use async_trait::async_trait;
use yoredb_common::Result;

use super::profile::Turn;
use super::row::{Batch, Row};
use super::shortlist::Cutoff;
use super::{
    Context, aggregate, call, delegate, expand, join, lookup, nested, range, reach, scan, shortest, sort,
    time, transform, traverse, write,
};
use crate::plan::operator::{Operator, Step};

/// What a stage has made of a batch.
pub(super) enum Reply {
    /// These rows, and no others.
    Rows(Batch),
    /// These rows, and it wants no more input.
    LastRows(Batch),
    /// Rows are to be had from [`Stage::produce`].
    Produce,
    /// Nothing yet.
    Wait,
}

/// The running form of an operator.
#[async_trait]
pub(super) trait Stage: Send {
    /// Takes a batch that is not empty. Never called while [`Self::produce`] has more to give.
    fn accept(&mut self, batch: Batch, cx: &Context<'_>) -> Result<Reply>;

    /// Learns that the input has ended, and says whether that gives it rows to produce.
    fn finish(&mut self, _cx: &Context<'_>) -> Result<bool> {
        Ok(false)
    }

    /// More rows, perhaps an empty batch, or `None` once it needs input again.
    async fn produce(&mut self, _cx: &Context<'_>) -> Result<Option<Batch>> {
        Ok(None)
    }
}

pub(super) struct Pipeline<'p> {
    steps: &'p [Step],
    stages: Vec<Box<dyn Stage + 'p>>,
    seed: Option<Batch>,
    /// The stages that may have more to produce, in order.
    producing: Vec<usize>,
    /// How many stages, from the first, will get no more input.
    finished: usize,
}

impl<'p> Pipeline<'p> {
    pub fn new(steps: &'p [Step], seed: Batch, cx: &Context<'_>) -> Result<Self> {
        let (mut stages, cutoff) = (Vec::with_capacity(steps.len()), &mut None);
        for step in steps {
            stages.push(
                stage(&step.operator, &seed.rows, cutoff, cx).map_err(|error| error.at(step.position))?,
            );
        }
        Ok(Self { steps, stages, seed: Some(seed), producing: Vec::new(), finished: 0 })
    }

    /// The next rows, at least one, or `None` at the end.
    pub async fn next(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        loop {
            cx.pause().await?;
            let (level, batch) = if let Some(seed) = self.seed.take() {
                (0, seed)
            } else if let Some(&level) = self.producing.last() {
                let (step, turn) = (&self.steps[level], Turn::start(cx));
                let output = self.stages[level].produce(cx).await.map_err(|error| error.at(step.position))?;
                turn.end(step, output.as_ref(), cx);
                match output {
                    Some(batch) => (level + 1, batch),
                    None => {
                        self.producing.pop();
                        continue;
                    }
                }
            } else if self.finish_next(cx)? {
                continue;
            } else {
                return Ok(None);
            };
            if let Some(output) = self.deliver(level, batch, cx)? {
                return Ok(Some(output));
            }
        }
    }

    /// Passes a batch on from stage to stage for as long as each answers at once.
    fn deliver(&mut self, first: usize, mut batch: Batch, cx: &Context<'_>) -> Result<Option<Batch>> {
        for level in first..self.stages.len() {
            if batch.rows.is_empty() {
                break;
            }
            let (step, turn) = (&self.steps[level], Turn::start(cx));
            let reply = self.stages[level].accept(batch, cx).map_err(|error| error.at(step.position))?;
            turn.end(
                step,
                if let Reply::Rows(rows) | Reply::LastRows(rows) = &reply { Some(rows) } else { None },
                cx,
            );
            batch = match reply {
                Reply::Rows(batch) => batch,
                Reply::LastRows(batch) => {
                    self.producing.clear();
                    self.finished = level + 1;
                    batch
                }
                Reply::Produce => {
                    self.producing.push(level);
                    return Ok(None);
                }
                Reply::Wait => return Ok(None),
            };
        }
        Ok(batch.unless_empty())
    }

    /// Ends the input of one stage after another until one has rows to give, and says whether one has.
    fn finish_next(&mut self, cx: &Context<'_>) -> Result<bool> {
        while self.finished < self.stages.len() {
            let level = self.finished;
            self.finished += 1;
            if self.stages[level].finish(cx).map_err(|error| error.at(self.steps[level].position))? {
                self.producing.push(level);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// A stage that changes each batch on the spot.
struct InPlace<F>(F);

impl<F: FnMut(&mut Batch, &Context<'_>) -> Result<()> + Send> Stage for InPlace<F> {
    fn accept(&mut self, mut batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        self.0(&mut batch, cx)?;
        Ok(Reply::Rows(batch))
    }
}

fn in_place<'p>(
    change: impl FnMut(&mut Batch, &Context<'_>) -> Result<()> + Send + 'p,
) -> Box<dyn Stage + 'p> {
    Box::new(InPlace(change))
}

/// `cutoff` is handed from a hop that wants one to the next sort.
fn stage<'p>(
    operator: &'p Operator,
    seed: &[Row],
    cutoff: &mut Option<Cutoff>,
    cx: &Context<'_>,
) -> Result<Box<dyn Stage + 'p>> {
    Ok(match operator {
        Operator::Time(axis, source) => Box::new(time::SetTime::new(*axis, source)),
        Operator::Narrow(axis, columns) => in_place(|batch, cx| time::narrow(batch, *axis, columns, cx)),
        Operator::Bound { column, element } => {
            in_place(|batch, cx| lookup::keep_bound(batch, *column, *element, cx))
        }
        Operator::Scan { label, into } => Box::new(scan::Scan::new(label.as_ref(), *into)),
        Operator::Nodes { source, into } => Box::new(lookup::Nodes::new(source, *into)),
        Operator::Relationships { from, into } => Box::new(lookup::Relationships::new(*from, *into)),
        Operator::Expand(hop) => Box::new(expand::Expand::new(hop, cutoff)),
        Operator::RangeSeek(seek) => Box::new(range::Ranges::new(seek, cx)),
        Operator::Shortest(plan) => Box::new(shortest::ShortestPaths::new(plan, cx)),
        Operator::Traverse(hop, trail) if trail.is_pruned => Box::new(reach::Reach::new(hop, trail, cx)),
        Operator::Traverse(hop, trail) => Box::new(traverse::Traverse::new(hop, trail, cx)),
        Operator::Ends { hop, start_is_bound } => {
            in_place(|batch, cx| expand::ends(batch, hop, *start_is_bound, cx))
        }
        Operator::Filter(tests) => in_place(|batch, cx| transform::filter(batch, tests, cx)),
        Operator::Extend(columns) => in_place(|batch, cx| transform::extend(batch, columns, cx)),
        Operator::Project(values) => in_place(|batch, cx| transform::project(batch, values, cx)),
        Operator::Unwind { list, into } => Box::new(transform::Unwind::new(list, *into)),
        Operator::Distinct => Box::new(aggregate::Distinct::new(cx)),
        Operator::Aggregate { keys, aggregates } => Box::new(aggregate::Grouping::new(keys, aggregates, cx)),
        Operator::Sort { keys, top } => Box::new(sort::Sort::new(keys, top.as_ref(), cutoff.take(), cx)?),
        Operator::Slice(slice) => Box::new(sort::Window::new(slice, cx)?),
        Operator::Optional(steps) => Box::new(nested::Nested::optional(steps)),
        Operator::Apply(apply) => Box::new(nested::Nested::apply(apply)),
        Operator::Fold(fold) => Box::new(nested::Folding::new(fold)),
        Operator::Import { columns, time } => {
            let outer = seed.to_vec();
            in_place(move |batch, _| {
                nested::import(batch, &outer, columns, *time);
                Ok(())
            })
        }
        Operator::Join(join) => Box::new(join::HashJoin::new(join, cx)),
        Operator::Delegate(delegate) => Box::new(delegate::Either::new(delegate)),
        Operator::Gather(gather) => Box::new(delegate::Gathering::new(gather)),
        Operator::Call(call) => Box::new(call::Calling::new(call, cx)),
        Operator::Subquery(subquery) => Box::new(nested::Summarize::new(subquery)),
        Operator::Union(branches) => Box::new(nested::Union::new(branches)),
        Operator::Write(write) => Box::new(write::Writer::new(write)),
    })
}
