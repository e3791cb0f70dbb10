//! Turns the values in a TT clause into the time of a row.

use async_trait::async_trait;
use yoredb_common::{ErrorCode, Period, Result, Timestamp, Value};

use super::Context;
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row, Time};
use crate::plan::expr::{Column, Expr};
use crate::plan::operator::TimeSource;
use crate::syntax::ast::TimeForm;
use crate::value::bad_argument;
use crate::value::period::to_timestamp;

/// A time in a clause.
#[derive(Clone, Copy, PartialEq)]
struct Point {
    at: Timestamp,
    /// Whether it was the string `NOW`, which is how a parameter says it.
    is_now: bool,
    /// The integer that it was given as. Seconds in place of milliseconds is a common slip.
    integer: Option<i64>,
}

pub(super) fn is_now(value: &Value) -> bool {
    matches!(value, Value::String(text) if text.eq_ignore_ascii_case("now"))
}

impl Point {
    fn of(value: &Value, cx: &Context<'_>) -> Result<Self> {
        let is_now = is_now(value);
        let at = if is_now { cx.graph.read_time() } else { to_timestamp(value)? };
        Ok(Self {
            at,
            is_now,
            integer: if let Value::Integer(integer) = *value { Some(integer) } else { None },
        })
    }
}

/// Remembers what the graph has said about earlier times, so that it is seldom asked again.
#[derive(Default)]
struct Resolver {
    admitted: Option<Timestamp>,
    /// No instant from this one on calls for a warning about the first commit.
    quiet_from: Option<Timestamp>,
}

impl Resolver {
    /// `subject` is what a warning calls an instant.
    async fn resolve(&mut self, form: &TimeForm<Point>, subject: &str, cx: &Context<'_>) -> Result<Time> {
        let (from, last, end) = match *form {
            TimeForm::AsOf(Point { is_now: true, .. }) => return Ok(Time::Present),
            TimeForm::All => {
                let (horizon, read_time) = (cx.graph.horizon(), cx.graph.read_time());
                return Ok(Time::during(Period::new(horizon.min(read_time), read_time.next())));
            }
            TimeForm::AsOf(at) => (at.at, at, at.at.next()),
            TimeForm::From(from, None) => (from.at, from, Timestamp::MAX),
            TimeForm::From(from, Some(to)) => (from.at, to, to.at.max(from.at.next())),
            TimeForm::Between(from, to) => (from.at, to, to.at.next()),
        };
        if last.at < from {
            return Err(bad_argument(format!("the range runs backwards, from {from} to {}.", last.at)));
        }
        let (horizon, read_time) = (cx.graph.horizon(), cx.graph.read_time());
        // A transaction may always ask for its own time, however long it has been open.
        if from < horizon.min(read_time) {
            let hint = if last.integer.is_some() { " Integers are milliseconds." } else { "" };
            return Err(ErrorCode::HistoryExpired.because(format!(
                "{from} is before the retention horizon: history is kept from {horizon} on.{hint}"
            )));
        }
        if from > read_time && self.admitted < Some(from) {
            cx.graph.admit(from).await?;
            self.admitted = Some(from);
        }
        let range = Period::new(from, end.min(read_time.max(from).next()));

        let latest = range.to.previous();
        if end != Timestamp::MAX && self.quiet_from.is_none_or(|quiet| latest < quiet) {
            self.quiet_from = Some(latest);
            if let Some(first) = cx.graph.first_commit_after(latest).await? {
                self.quiet_from = Some(Timestamp::MIN);
                let subject = if matches!(form, TimeForm::AsOf(_)) { subject } else { "The range's end" };
                cx.warn(match last.integer {
                    Some(integer) => format!(
                        "{subject} {integer} is {}, before the first commit ({first}). Integers are \
                         milliseconds.",
                        last.at
                    ),
                    None => format!("{subject} {} is before the first commit ({first}).", last.at),
                });
            }
        }
        Ok(Time::during(range))
    }
}

/// The time that a request's `asOf` stands for.
pub(super) async fn of_request(as_of: &Value, cx: &Context<'_>) -> Result<Time> {
    let form = TimeForm::AsOf(Point::of(as_of, cx).map_err(|error| error.within("asOf"))?);
    Resolver::default().resolve(&form, "asOf", cx).await
}

pub(super) struct SetTime<'p> {
    source: &'p TimeSource,
    input: Option<Batch>,
    resolver: Resolver,
    /// The values of the clause for the previous row, and the time that they came to.
    previous: Option<(TimeForm<Point>, Time)>,
}

impl<'p> SetTime<'p> {
    pub fn new(source: &'p TimeSource) -> Self {
        Self { source, input: None, resolver: Resolver::default(), previous: None }
    }
}

fn point(time: &Expr, row: &Row, cx: &Context<'_>) -> Result<Point> {
    Point::of(&time.evaluate(row, cx)?, cx).map_err(|error| error.at(time.position))
}

#[async_trait]
impl Stage for SetTime<'_> {
    fn accept(&mut self, mut batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        let time = match self.source {
            TimeSource::Request => cx.request_time,
            TimeSource::Present => Time::Present,
            TimeSource::Lost => Time::Lost,
            TimeSource::Clause(_) => {
                self.input = Some(batch);
                return Ok(Reply::Produce);
            }
        };
        batch.rows.iter_mut().for_each(|row| row.time = time);
        Ok(Reply::Rows(batch))
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let (Some(mut batch), TimeSource::Clause(clause)) = (self.input.take(), self.source) else {
            return Ok(None);
        };
        for row in &mut batch.rows {
            cx.tick()?;
            let form = clause.try_map(|time| point(time, row, cx))?;
            row.time = match &self.previous {
                Some((same, time)) if *same == form => *time,
                _ => self.resolver.resolve(&form, "FOR TT AS OF", cx).await?,
            };
            self.previous = Some((form, row.time));
        }
        Ok(Some(batch))
    }
}

/// Narrows each row's window to the versions in `columns`. A row stays even if they never coexisted.
pub(super) fn narrow(batch: &mut Batch, columns: &[(Column, bool)], cx: &Context<'_>) -> Result<()> {
    for row in &mut batch.rows {
        cx.tick()?;
        if let Time::Past { range, window } = row.time {
            let window = columns.iter().fold(window, |window, &(column, is_trail)| match row.get(column) {
                Value::List(edges) if is_trail => edges.iter().fold(window, common_time),
                value => common_time(window, value),
            });
            row.time = Time::Past { range, window };
        }
    }
    Ok(())
}

fn common_time(window: Period, value: &Value) -> Period {
    let clip = |window: Period, tt: Period| Period::new(window.from.max(tt.from), window.to.min(tt.to));
    match value {
        Value::Node(node) => clip(window, node.tt),
        Value::Relationship(edge) => clip(window, edge.tt),
        Value::Path(path) => {
            let edges = path.relationships.iter().map(|edge| edge.tt);
            path.nodes.iter().map(|node| node.tt).chain(edges).fold(window, clip)
        }

        _ => window,
    }
}
