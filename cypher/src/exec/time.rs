//! Turns the values in a time clause into the time of a row.

use async_trait::async_trait;
use yoredb_common::{Binding, Error, ErrorCode, Period, Result, Timestamp, Value};

use super::Context;
use super::axes::{Form, Recorded, Time, Valid};
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use crate::plan::expr::{Column, Expr};
use crate::plan::operator::{Axis, TimeSource};
use crate::syntax::ast::TimeForm;
use crate::value::bad_argument;
use crate::value::period::to_timestamp;

/// A time in a clause.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Point {
    pub at: Timestamp,
    /// Whether it was the string `NOW`, which is how a parameter says it.
    is_now: bool,
    /// The integer that it was given as. Seconds in place of milliseconds is a common slip.
    integer: Option<i64>,
}

pub(super) fn is_now(value: &Value) -> bool {
    matches!(value, Value::String(text) if text.eq_ignore_ascii_case("now"))
}

impl Point {
    pub fn of(value: &Value, cx: &Context<'_>) -> Result<Self> {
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
            TimeForm::AsOf(Point { is_now: true, .. }) => return Ok(Time::present(cx.graph.read_time())),
            TimeForm::All => {
                let (horizon, read_time) = (cx.graph.horizon(), cx.graph.read_time());
                return Ok(past(Period::new(horizon.min(read_time), read_time.next()), false));
            }
            TimeForm::AsOf(at) => (at.at, at, at.at.next()),
            TimeForm::From(from, None) => (from.at, from, Timestamp::MAX),
            TimeForm::From(from, Some(to)) => (from.at, to, to.at.max(from.at.next())),
            TimeForm::Between(from, to) => (from.at, to, to.at.next()),
        };
        if last.at < from {
            return Err(backwards(from, last.at));
        }
        check_kept(Point { at: from, ..last }, cx)?;
        let read_time = cx.graph.read_time();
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
        Ok(past(range, last.at == from && end != Timestamp::MAX))
    }
}

/// Without a clause of its own, valid time is the same instant, or all time.
fn past(range: Period, is_instant: bool) -> Time {
    Time {
        tt: Recorded::during(range),
        vt: Valid::new(if is_instant { range } else { Period::ALWAYS }, Form::Implied),
    }
}

/// The valid time that a clause's values come to. Null is no bound.
fn validity(form: &TimeForm<Value>, cx: &Context<'_>) -> Result<Valid> {
    let bound =
        |value: &Value, open| if value.is_null() { Ok(open) } else { Point::of(value, cx).map(|it| it.at) };
    let instant = |at: Timestamp| Period::at(at.min(Timestamp::MAX.previous()));
    let (from, last) = match form {
        TimeForm::All => return Ok(Valid::new(Period::ALWAYS, Form::Whole)),
        TimeForm::AsOf(at) => return Ok(Valid::new(instant(Point::of(at, cx)?.at), Form::Whole)),
        TimeForm::From(from, None) => (bound(from, Timestamp::MIN)?, Timestamp::MAX),
        TimeForm::From(from, Some(to)) | TimeForm::Between(from, to) => {
            (bound(from, Timestamp::MIN)?, bound(to, Timestamp::MAX)?)
        }
    };
    Ok(match form {
        _ if last < from => return Err(backwards(from, last)),
        _ if last == from => Valid::new(instant(from), Form::Empty),
        TimeForm::From(..) => Valid::new(Period::new(from, last), Form::Portion),
        _ => Valid::new(Period::new(from, last.next()), Form::Whole),
    })
}

pub(super) fn backwards(from: Timestamp, to: Timestamp) -> Error {
    bad_argument(format!("the range runs backwards, from {from} to {to}."))
}

/// Fails if the history from `from` on is not all there any more.
pub(super) fn check_kept(from: Point, cx: &Context<'_>) -> Result<()> {
    let horizon = cx.graph.horizon();
    // A transaction may always ask for its own time, however long it has been open.
    if from.at >= horizon.min(cx.graph.read_time()) {
        return Ok(());
    }
    let hint = if from.integer.is_some() { " Integers are milliseconds." } else { "" };
    Err(ErrorCode::HistoryExpired.because(format!(
        "{} is before the retention horizon: history is kept from {horizon} on.{hint}",
        from.at
    )))
}

/// The time that `FOR TT AS OF` would make of a value, which messages call `subject`.
pub(super) async fn as_of(value: &Value, subject: &str, cx: &Context<'_>) -> Result<Time> {
    let form = TimeForm::AsOf(Point::of(value, cx).map_err(|error| error.within(subject))?);
    Resolver::default().resolve(&form, subject, cx).await
}

pub(super) struct SetTime<'p> {
    axis: Axis,
    source: &'p TimeSource,
    input: Option<Batch>,
    resolver: Resolver,
    /// The values of the clause for the previous row, and the time that they came to.
    previous: Option<(TimeForm<Point>, Time)>,
}

impl<'p> SetTime<'p> {
    pub fn new(axis: Axis, source: &'p TimeSource) -> Self {
        Self { axis, source, input: None, resolver: Resolver::default(), previous: None }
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
            TimeSource::Present => Time::present(cx.graph.read_time()),
            TimeSource::Lost if self.axis == Axis::Valid => {
                Time { vt: Valid::lost(Form::Portion), ..Time::lost() }
            }
            TimeSource::Lost => Time::lost(),
            TimeSource::Clause(clause) if self.axis == Axis::Valid => {
                for row in &mut batch.rows {
                    cx.tick()?;
                    row.time.vt = validity(&clause.try_map(|time| time.evaluate(row, cx))?, cx)?;
                }
                return Ok(Reply::Rows(batch));
            }
            TimeSource::Clause(_) => {
                self.input = Some(batch);
                return Ok(Reply::Produce);
            }
        };
        batch.rows.iter_mut().for_each(|row| row.time.adopt(self.axis, time));
        Ok(Reply::Rows(batch))
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let (Some(mut batch), TimeSource::Clause(clause)) = (self.input.take(), self.source) else {
            return Ok(None);
        };
        for row in &mut batch.rows {
            cx.tick()?;
            let form = clause.try_map(|time| point(time, row, cx))?;
            let time = match &self.previous {
                Some((same, time)) if *same == form => *time,
                _ => self.resolver.resolve(&form, "FOR TT AS OF", cx).await?,
            };
            row.time.adopt(self.axis, time);
            self.previous = Some((form, time));
        }
        Ok(Some(batch))
    }
}

/// Narrows each row's windows to the versions in `columns`. A row stays even if they never coexisted.
pub(super) fn narrow(
    batch: &mut Batch,
    axis: Axis,
    columns: &[(Column, bool)],
    cx: &Context<'_>,
) -> Result<()> {
    let clip = |time: Time, binding: &Binding| time.clipped(axis, binding.tt, binding.slice().vt);
    for row in &mut batch.rows {
        cx.tick()?;
        row.time = columns.iter().fold(row.time, |time, &(column, is_trail)| match row.get(column) {
            Value::List(edges) if is_trail => edges.iter().filter_map(Value::binding).fold(time, clip),
            Value::Path(path) => {
                let edges = path.relationships.iter().map(|edge| &edge.binding);
                path.nodes.iter().map(|node| &node.binding).chain(edges).fold(time, clip)
            }
            value => value.binding().into_iter().fold(time, clip),
        });
    }
    Ok(())
}
