//! Having the shards run fragments of a plan.
//!
//! It is only ever a faster way to the same rows. If the graph declines, or a fragment fails in a way that
//! is the query's own fault, the work is done here instead, which also gives an error its exact place.

use std::collections::VecDeque;

use async_trait::async_trait;
use yoredb_common::{Error, ErrorCode, Gid, Map, Name, Node, Result, Timestamp, Value};

use super::Context;
use super::axes::At;
use super::pipeline::{Pipeline, Reply, Stage};
use super::probe::Probes;
use super::row::{Batch, Row};
use crate::plan::operator::{Delegate, Gather, Remote};
use crate::value::mismatch;
use crate::{Cursor, Delegated, Domain, Found, Fragment};

const FIRST_PAGE: usize = 256;
const LARGEST_PAGE: usize = 16_384;
/// Fewer vertices than this are not worth a fragment.
const LEAST_SIFTED: usize = 128;

fn declined() -> Error {
    ErrorCode::Unsupported.because("the shards cannot run this part of the query.")
}

fn is_better_done_here(error: &Error) -> bool {
    use ErrorCode::*;
    matches!(
        error.code(),
        Unsupported
            | SyntaxError
            | SemanticError
            | TypeError
            | ArgumentError
            | ArithmeticError
            | LimitExceeded
    )
}

async fn run(remote: &Remote, domain: Domain<'_>, at: At, cx: &Context<'_>) -> Result<Delegated> {
    let values = remote.parameters.iter().map(|value| value.evaluate(&Row::default(), cx));
    let mut params: Map = values
        .enumerate()
        .map(|(nth, value)| Ok((format!("p{nth}").into(), value?)))
        .collect::<Result<_>>()?;
    for (name, bound, open) in [("from", at.vt.from, Timestamp::MIN), ("to", at.vt.to, Timestamp::MAX)] {
        // An instant that no datetime can name would be taken for no bound.
        let value = Some(Value::from(bound)).filter(|value| !value.is_null() || bound == open);
        params.insert(name.into(), value.ok_or_else(declined)?);
    }
    let fragment = Fragment {
        text: remote.text.clone(),
        params,
        deadline: cx.deadline,
        memory_limit_bytes: cx.budget.limit_bytes(),
    };
    // A place in the fragment means nothing to the client.
    let delegated = cx
        .graph
        .delegate(&fragment, domain, at.tt)
        .await
        .map_err(|error| error.code().because(error.message()))?;
    delegated.ok_or_else(declined)
}

/// The vertices that pass `sieve`, of those that the probes ask for; `None` if they must all be fetched.
pub(super) async fn sift(
    sieve: &Remote,
    probes: &Probes<(Gid, At)>,
    cx: &Context<'_>,
) -> Result<Option<Found<Node>>> {
    let (ids, times): (Vec<_>, Vec<_>) = probes.all().iter().copied().unzip();
    if ids.len() < LEAST_SIFTED || times.iter().any(|when| *when != times[0]) {
        return Ok(None);
    }
    let rows = match run(sieve, Domain::Vertices(&ids), times[0], cx).await {
        Err(error) if is_better_done_here(&error) => return Ok(None),
        delegated => delegated?.rows,
    };
    let place = |value| {
        if let Value::Node(node) = value { Some((probes.place(&(node.id, times[0]))?, node)) } else { None }
    };
    let mut found: Option<Found<Node>> = rows.into_iter().flatten().map(place).collect();
    found.iter_mut().for_each(|found| found.sort_by_key(|(probe, _)| *probe));
    Ok(found)
}

pub(super) struct Either<'p> {
    delegate: &'p Delegate,
    running: Option<Pipeline<'p>>,
    /// The input, for as long as the remote way has given no row.
    spare: Option<Batch>,
}

impl<'p> Either<'p> {
    pub fn new(delegate: &'p Delegate) -> Self {
        Self { delegate, running: None, spare: None }
    }
}

#[async_trait]
impl Stage for Either<'_> {
    fn accept(&mut self, batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        // Several rows share one pass of a local scan.
        self.running = Some(if let [row] = batch.rows.as_slice() {
            let remote = Pipeline::new(&self.delegate.remote, Batch::of(row.clone(), cx)?, cx)?;
            self.spare = Some(batch);
            remote
        } else {
            Pipeline::new(&self.delegate.local, batch, cx)?
        });
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let Some(running) = &mut self.running else { return Ok(None) };
        match (running.next(cx).await, self.spare.take()) {
            (Err(error), Some(input)) if is_better_done_here(&error) => {
                *running = Pipeline::new(&self.delegate.local, input, cx)?;
                running.next(cx).await
            }
            (output, _) => output,
        }
    }
}

/// Its input is one row.
pub(super) struct Gathering<'p> {
    gather: &'p Gather,
    /// Until the graph has been asked for their count.
    counted_kinds: Option<&'p [Name]>,
    seed: Row,
    cursors: Vec<Cursor>,
    page_size: usize,
    rows: VecDeque<Vec<Value>>,
}

impl<'p> Gathering<'p> {
    pub fn new(gather: &'p Gather) -> Self {
        let page_size = if gather.is_exhaustive { LARGEST_PAGE } else { FIRST_PAGE };
        Self {
            gather,
            counted_kinds: gather.counted_kinds.as_deref(),
            seed: Row::default(),
            cursors: Vec::new(),
            page_size,
            rows: VecDeque::new(),
        }
    }

    fn row_of(&self, values: Vec<Value>) -> Result<Option<Row>> {
        let Some(columns) = &self.gather.columns else { return Ok(Some(Row { values, ..self.seed })) };
        let time = match values.first() {
            Some(Value::Node(node)) => self.seed.time.narrowed(node),
            other => return Err(mismatch("a node from a shard", other.unwrap_or(&Value::Null))),
        };
        let Some(time) = time else { return Ok(None) };
        let mut row = Row { time, ..self.seed.clone() };
        columns.iter().zip(values).for_each(|(column, value)| row.set(*column, value));
        if let Some((edge, far)) = self.gather.hop
            && let Value::Relationship(edge) = row.get(edge)
        {
            row.set(far, edge.link.end.number().into());
        }
        Ok(Some(row))
    }
}

#[async_trait]
impl Stage for Gathering<'_> {
    fn accept(&mut self, mut batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        self.seed = batch.rows.swap_remove(0);
        // Under a range an edge comes once for each version of its far end, which lives elsewhere.
        if self.gather.hop.is_some() && !self.seed.time.is_instant() {
            return Err(declined());
        }
        self.cursors = (0..cx.graph.shard_count()).map(|shard| Cursor { shard, after: None }).collect();
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        if self.rows.is_empty() {
            if self.cursors.is_empty() {
                return Ok(None);
            }
            let when = self.seed.time.when()?.ok_or_else(declined)?;
            if let Some(kinds) = self.counted_kinds.take().filter(|_| when.is_instant())
                && let Some(count) = cx.graph.edge_count(when.tt, kinds).await?
            {
                self.cursors.clear();
                return Batch::of(Row { values: vec![(count as i64).into()], ..self.seed }, cx).map(Some);
            }
            let affordable = cx.budget.limit_bytes() / 16 / size_of::<Node>() / self.cursors.len();
            let limit = self.page_size.min(affordable).max(1);
            let domain = Domain::Pages { label: self.gather.label.as_ref(), from: &self.cursors, limit };
            let Delegated { rows, next } = run(&self.gather.fragment, domain, when, cx).await?;
            (self.rows, self.cursors, self.page_size) =
                (rows.into(), next, LARGEST_PAGE.min(self.page_size * 4));
        }
        let mut output = Batch::new(cx);
        while !output.is_full()
            && let Some(values) = self.rows.pop_front()
        {
            cx.tick()?;
            self.row_of(values)?.map_or(Ok(()), |row| output.push(row))?;
        }
        Ok(Some(output))
    }
}
