//! Functions that make dates, datetimes and durations. The clock is the statement's read time.

use std::ops::RangeInclusive;

use jiff::ZonedDateTime;
use jiff::tz::TimeZone;
use yoredb_common::{CalendarDuration, Result, Value};

use super::{Code, Flow, Function, function, integer};
use crate::exec::Context;
use crate::value::calendar::{Moment, out_of_range};
use crate::value::{duration, mismatch};

pub(super) const FUNCTIONS: &[Function] = &[
    clock("timestamp", 0..=0, |_, cx| Ok(cx.graph.read_time().micros().div_euclid(1000).into())),
    clock("date", 0..=1, date),
    clock("date.transaction", 0..=0, date),
    clock("date.statement", 0..=0, date),
    clock("date.realtime", 0..=0, date),
    clock("localdatetime", 0..=1, local_datetime),
    clock("localdatetime.transaction", 0..=0, local_datetime),
    clock("localdatetime.statement", 0..=0, local_datetime),
    clock("localdatetime.realtime", 0..=0, local_datetime),
    clock("datetime", 0..=1, datetime),
    clock("datetime.transaction", 0..=0, datetime),
    clock("datetime.statement", 0..=0, datetime),
    clock("datetime.realtime", 0..=0, datetime),
    function("datetime.fromEpoch", 2..=2, |args, _| {
        since_epoch(i128::from(integer(&args[0])?) * 1_000_000_000 + i128::from(integer(&args[1])?))
    }),
    function("datetime.fromEpochMillis", 1..=1, |args, _| {
        since_epoch(i128::from(integer(&args[0])?) * 1_000_000)
    }),
    function("duration", 1..=1, |args, _| match &args[0] {
        Value::Duration(_) => Ok(args[0].clone()),
        Value::String(text) => duration::parse(text).map(Value::from),
        Value::Map(map) => duration::from_map(map).map(Value::from),
        other => Err(mismatch("a string or a map", other)),
    }),
    function("duration.between", 2..=2, |args, _| between(args, Some(jiff::Unit::Month), true)),
    function("duration.inMonths", 2..=2, |args, _| between(args, Some(jiff::Unit::Month), false)),
    function("duration.inDays", 2..=2, |args, _| between(args, Some(jiff::Unit::Day), false)),
    function("duration.inSeconds", 2..=2, |args, _| between(args, None, true)),
];

const fn clock(name: &'static str, arity: RangeInclusive<usize>, code: Code) -> Function {
    function(name, arity, code).with(Flow::Clock)
}

fn date(args: &[Value], cx: &Context<'_>) -> Result<Value> {
    Ok(Value::Date(moment(args, cx)?.local().date()))
}

fn local_datetime(args: &[Value], cx: &Context<'_>) -> Result<Value> {
    Ok(Value::LocalDateTime(moment(args, cx)?.local()))
}

fn datetime(args: &[Value], cx: &Context<'_>) -> Result<Value> {
    Ok(moment(args, cx)?.zoned()?.into())
}

fn moment(args: &[Value], cx: &Context<'_>) -> Result<Moment> {
    let now = || Moment::of(&cx.graph.read_time().into());
    match args.first() {
        None => now(),
        Some(Value::String(text)) => Moment::parse(text),
        Some(Value::Map(map)) => Moment::from_map(map, &now()?.zoned()?),
        Some(other) => {
            Moment::of(other).map_err(|_| mismatch("a string, a map, a date or a datetime", other))
        }
    }
}

fn since_epoch(nanos: i128) -> Result<Value> {
    let seconds = i64::try_from(nanos.div_euclid(1_000_000_000)).unwrap_or(i64::MAX);
    let instant =
        jiff::Timestamp::new(seconds, nanos.rem_euclid(1_000_000_000) as i32).map_err(out_of_range)?;
    Ok(instant.to_zoned_datetime(TimeZone::UTC).into())
}

/// The time from one argument to the other: in calendar units up to `largest`, and with or without what
/// is left over below that unit.
fn between(args: &[Value], largest: Option<jiff::Unit>, with_rest: bool) -> Result<Value> {
    let (from, to) = in_one_zone(Moment::of(&args[0])?, Moment::of(&args[1])?)?;
    let span =
        largest.map(|unit| from.until((unit, &to))).transpose().map_err(out_of_range)?.unwrap_or_default();
    let (months, days) = (i64::from(span.get_months()), i64::from(span.get_days()));
    let length = if with_rest {
        let reached = from.checked_add(jiff::Span::new().months(months).days(days)).map_err(out_of_range)?;
        CalendarDuration::new(months, days, reached.duration_until(&to).as_nanos())
    } else {
        CalendarDuration::new(months, if largest == Some(jiff::Unit::Day) { days } else { 0 }, 0)
    };
    Ok(length.map_or(Value::Null, Value::from))
}

/// A time without a zone takes the other's.
fn in_one_zone(from: Moment, to: Moment) -> Result<(ZonedDateTime, ZonedDateTime)> {
    let zone = match (&from, &to) {
        (Moment::Zoned(zoned), _) | (_, Moment::Zoned(zoned)) => zoned.time_zone().clone(),
        _ => TimeZone::UTC,
    };
    let place = |moment| match moment {
        Moment::Zoned(zoned) => Ok(zoned.with_time_zone(zone.clone())),
        Moment::Local(local) => zone.to_zoned_datetime(local).map_err(out_of_range),
    };
    Ok((place(from)?, place(to)?))
}
