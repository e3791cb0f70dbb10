//! Running one statement: by itself, or inside an explicit transaction.
//!
//! A read streams its rows as they come. A write holds them back until it has committed.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};
use yoredb_common::memory::Claim;
use yoredb_common::{Error, ErrorCode, Map, Result, Timestamp, Value};
use yoredb_cypher::{Graph, Input, Outcome, Plan, Statement, Stats, written_bytes};

use crate::access::Caller;
use crate::activity::{Activity, shown};
use crate::database::Database;
use crate::schema::SchemaChange;
use crate::telemetry::Kind;
use crate::transaction::Transaction;

const LONGEST_TIMEOUT: Duration = Duration::from_secs(30 * 24 * 3600);

pub(crate) type Row = Vec<Value>;

#[derive(Debug, Default)]
pub(crate) struct Request {
    pub(crate) query: String,
    pub(crate) params: Map,
    pub(crate) as_of: Option<Value>,
    pub(crate) timeout: Option<Duration>,
    /// To store with the commit, as JSON.
    pub(crate) meta: Option<String>,
}

/// Some rows of a result.
pub(crate) struct Rows<'a> {
    pub(crate) columns: &'a [String],
    pub(crate) rows: &'a [Row],
    /// Set if the statement has committed: it is the start of the versions that the statement wrote, and
    /// a reason not to fail any more.
    pub(crate) commit_time: Option<Timestamp>,
}

/// Where a front wants the rows. A statement that succeeds delivers at least once.
pub(crate) trait Sink: Send {
    fn deliver(&mut self, rows: Rows<'_>) -> impl Future<Output = Result<()>> + Send;
}

/// What follows the rows.
#[derive(Debug)]
pub(crate) struct Summary {
    pub(crate) read_time: Timestamp,
    pub(crate) commit_time: Option<Timestamp>,
    /// `None` for a read.
    pub(crate) effect: Option<Effect>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Debug)]
pub(crate) enum Effect {
    Data(Stats),
    Schema(SchemaChange),
}

/// A write that has run, and whose rows have not been delivered.
pub(crate) struct Performed {
    rows: Vec<Row>,
    pub(crate) summary: Summary,
}

/// A client's statement, and what may stop it.
pub(crate) struct Run<'a> {
    pub(crate) activity: &'a Arc<Activity>,
    pub(crate) query: &'a str,
    pub(crate) input: Input,
    started: Instant,
}

impl Run<'_> {
    /// Gives up on `work`, which must commit nothing, at the deadline or when the transaction is terminated.
    pub(crate) async fn within<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            result = timeout_at(self.input.deadline, work) => result.unwrap_or_else(|_| Err(timed_out())),
            error = self.activity.termination() => Err(error),
        }
    }
}

impl Database {
    /// Runs a statement as its own transaction.
    pub(crate) async fn query(
        self: &Arc<Self>,
        caller: &Caller,
        mut request: Request,
        sink: &mut impl Sink,
    ) -> Result<Summary> {
        let (activity, meta, mut kind) =
            (self.cluster.activities.open(caller), request.meta.take(), Kind::Read);
        let run = &self.start(&activity, &mut request);
        let (query, input) = (run.query, &run.input);
        let result = async {
            let _place = activity.start(query)?;
            if let Some(past) = self.cluster.settled_past()
                && let Some(summary) = Box::pin(run.within(self.read_settled(run, past, sink))).await?
            {
                return Ok(summary);
            }
            let (txn, statement) = run.within(self.begin_statement(query)).await?;
            let txn = txn.serving(&activity);
            kind = Kind::of(&statement);
            // Beginning has brought the users up to date.
            activity.permit(&self.renew(caller)?, &statement)?;
            match &*statement {
                Statement::Query(plan) if plan.writes() => {
                    let (provenance, first) = (caller.provenance(meta), (txn, statement.clone()));
                    let performed = Box::pin(self.write(run, &provenance, first)).await?;
                    performed.deliver(plan.columns(), sink).await
                }
                Statement::Query(plan) => run.within(stream(&txn, plan, input, sink)).await,
                Statement::Schema(_) => {
                    activity.start_committing()?;
                    let effect =
                        Some(Effect::Schema(Box::pin(self.await_schema_change(statement, input)).await?));
                    let summary = Summary { effect, ..Summary::of_read(&txn, Vec::new()) };
                    Performed { rows: Vec::new(), summary }.deliver(&[], sink).await
                }
            }
        };
        let result = result.await;
        self.conclude(run, kind, result)
    }

    /// Runs a statement inside `txn`, which is of no more use if it fails.
    pub(crate) async fn query_in(
        &self,
        txn: &Transaction,
        mut request: Request,
        sink: &mut impl Sink,
    ) -> Result<Summary> {
        let (run, mut kind) = (&self.start(txn.activity(), &mut request), Kind::Read);
        let running = async {
            let _place = run.activity.start(run.query)?;
            let statement = self.compile(run.query, &txn.catalog)?;
            kind = Kind::of(&statement);
            run.activity.permit(&txn.caller(), &statement)?;
            match &*statement {
                Statement::Query(plan) if plan.writes() => {
                    perform(txn, plan, &run.input).await?.deliver(plan.columns(), sink).await
                }
                Statement::Query(plan) => {
                    let summary = stream(txn, plan, &run.input, sink).await?;
                    txn.check_may_go_on().map(|()| summary)
                }
                Statement::Schema(_) => Err(ErrorCode::SchemaError
                    .because("a schema command cannot be part of a transaction. Send it to /v1/query.")),
            }
        };
        let result = run.within(running).await;
        self.conclude(run, kind, result)
    }

    fn start<'a>(&self, activity: &'a Arc<Activity>, request: &'a mut Request) -> Run<'a> {
        let started = Instant::now();
        let mut input =
            self.input(std::mem::take(&mut request.params), request.as_of.take(), started, request.timeout);
        input.deadline = input.deadline.min(activity.expiry());
        Run { activity, query: &request.query, input, started }
    }

    /// Puts a timeout down to its cause, and keeps account of the statement.
    fn conclude(&self, run: &Run<'_>, kind: Kind, result: Result<Summary>) -> Result<Summary> {
        let result = result.map_err(|error| match run.activity.check() {
            Err(cause) if error.code() == ErrorCode::Timeout => cause,
            _ => self.cluster.blame(error),
        });
        let (elapsed, error) = (run.started.elapsed(), result.as_ref().err());
        self.metrics.record(kind, elapsed, error);
        if elapsed >= self.limits.slow_query {
            self.metrics.slow.increment(1);
            // The values of parameters stay out, and so does an error's message, which may quote them.
            tracing::warn!(
                duration_ms = elapsed.as_millis() as u64,
                user = run.activity.caller.name(),
                outcome = error.map_or("ok".to_owned(), |error| error.code().to_string()),
                query = shown(run.query),
                "a slow query"
            );
        }
        result
    }

    pub(crate) fn input(
        &self,
        params: Map,
        as_of: Option<Value>,
        started: Instant,
        timeout: Option<Duration>,
    ) -> Input {
        let deadline = started + timeout.unwrap_or(self.limits.query_timeout).min(LONGEST_TIMEOUT);
        Input { params, as_of, deadline, memory_limit_bytes: self.limits.query_memory_bytes }
    }

    /// Begins a transaction, and compiles `query` for its schema.
    pub(crate) async fn begin_statement(&self, query: &str) -> Result<(Transaction, Arc<Statement>)> {
        let txn = Transaction::begin(&self.cluster).await?;
        let statement = self.compile(query, &txn.catalog)?;
        Ok((txn, statement))
    }
}

impl Summary {
    fn of_read(txn: &Transaction, warnings: Vec<String>) -> Self {
        Self { read_time: txn.latest_read_time(), commit_time: None, effect: None, warnings }
    }
}

impl Performed {
    async fn deliver(self, columns: &[String], sink: &mut impl Sink) -> Result<Summary> {
        sink.deliver(Rows { columns, rows: &self.rows, commit_time: self.summary.commit_time }).await?;
        Ok(self.summary)
    }
}

pub(crate) async fn stream(
    txn: &Transaction,
    plan: &Plan,
    input: &Input,
    sink: &mut impl Sink,
) -> Result<Summary> {
    txn.start_statement(plan.node_footprint(), plan.relationship_footprint());
    let mut execution = plan.run(txn, input)?;
    let mut batch = Some(execution.next_batch().await?.unwrap_or_default());
    while let Some(rows) = batch {
        sink.deliver(Rows { columns: plan.columns(), rows: &rows, commit_time: None }).await?;
        batch = execution.next_batch().await?;
    }
    Ok(Summary::of_read(txn, execution.finish().warnings))
}

/// Runs a plan that writes, and checks the constraints. Nothing is committed yet.
pub(crate) async fn perform(txn: &Transaction, plan: &Plan, input: &Input) -> Result<Performed> {
    txn.start_statement(plan.node_footprint(), plan.relationship_footprint());
    let (mut execution, mut rows, claim) = (plan.run(txn, input)?, Vec::new(), Claim::default());
    let mut bytes = 0;
    while let Some(batch) = execution.next_batch().await? {
        // Once it has committed, it is too late to refuse the answer.
        for row in &batch {
            bytes += row_bytes(row);
            if bytes > input.memory_limit_bytes {
                return Err(ErrorCode::LimitExceeded.because(
                    "a write holds its rows until it commits, and these outgrow --query-memory. Return less.",
                ));
            }
        }
        claim.cover(bytes)?;
        rows.extend(batch);
    }
    txn.check_may_go_on()?;
    txn.end_statement().await?;
    let Outcome { stats, warnings } = execution.finish();
    Ok(Performed {
        rows,
        summary: Summary { effect: Some(Effect::Data(stats)), ..Summary::of_read(txn, warnings) },
    })
}

pub(crate) fn row_bytes(row: &Row) -> usize {
    size_of::<Row>() + row.iter().map(written_bytes).sum::<usize>()
}

pub(crate) fn expect_plan(statement: &Statement) -> Result<&Plan> {
    match statement {
        Statement::Query(plan) => Ok(plan),
        Statement::Schema(_) => Err(ErrorCode::SchemaError.because("expected a query, not a schema command")),
    }
}

pub(crate) fn timed_out() -> Error {
    ErrorCode::Timeout.because(
        "the statement ran out of time, and changed nothing. Raise its timeoutMs, or --query-timeout.",
    )
}
