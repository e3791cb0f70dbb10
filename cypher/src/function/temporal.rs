//! Functions that make dates, times and durations. The clock is the statement's read time.

use jiff::tz::TimeZone;
use yoredb_common::{Map, Result, Value};

use super::{Flow, Function, function, integer, text};
use crate::exec::Context;
use crate::value::calendar::{self, Form, Measure, Moment, out_of_range};
use crate::value::{duration, mismatch};

/// The functions of one temporal type.
macro_rules! family {
    ($name:literal, $form:expr) => {
        &[
            function($name, 0..=1, |args, cx| make($form, args, cx)).with(Flow::Clock),
            function(concat!($name, ".transaction"), 0..=1, |args, cx| clock($form, args, cx))
                .with(Flow::Now),
            function(concat!($name, ".statement"), 0..=1, |args, cx| clock($form, args, cx)).with(Flow::Now),
            function(concat!($name, ".realtime"), 0..=1, |args, cx| clock($form, args, cx)).with(Flow::Now),
            function(concat!($name, ".truncate"), 1..=3, |args, cx| truncate($form, args, cx))
                .with(Flow::Now),
        ]
    };
}

pub(super) const FAMILIES: [&[Function]; 5] = [
    family!("date", Form::Date),
    family!("localtime", Form::LocalTime),
    family!("time", Form::Time),
    family!("localdatetime", Form::LocalDateTime),
    family!("datetime", Form::DateTime),
];

pub(super) const FUNCTIONS: &[Function] = &[
    function("timestamp", 0..=0, |_, cx| Ok(cx.graph.read_time().micros().div_euclid(1000).into()))
        .with(Flow::Now),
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
    function("duration.between", 2..=2, |args, _| between(args, Measure::Mixed)),
    function("duration.inMonths", 2..=2, |args, _| between(args, Measure::Months)),
    function("duration.inDays", 2..=2, |args, _| between(args, Measure::Days)),
    function("duration.inSeconds", 2..=2, |args, _| between(args, Measure::Seconds)),
];

fn now(cx: &Context<'_>) -> Result<jiff::Timestamp> {
    let time = cx.graph.read_time();
    time.instant().ok_or_else(|| out_of_range(time))
}

fn make(form: Form, args: &[Value], cx: &Context<'_>) -> Result<Value> {
    let moment = match args.first() {
        None => return clock(form, args, cx),
        Some(Value::String(text)) => Moment::parse_as(form, text)?,
        Some(Value::Map(map)) => calendar::assemble(form, map, now(cx)?)?,
        Some(other) => {
            Moment::of(other).map_err(|_| mismatch("a string, a map or a temporal value", other))?
        }
    };
    moment.to_value(form, now(cx)?)
}

/// The read time, in the zone that is given by its name or as `{timezone: name}`.
fn clock(form: Form, args: &[Value], cx: &Context<'_>) -> Result<Value> {
    let zone = match args.first() {
        None => TimeZone::UTC,
        Some(whole @ Value::Map(map)) if map.len() == 1 => {
            calendar::time_zone(map.get("timezone").unwrap_or(whole))?
        }
        Some(name) => calendar::time_zone(name)?,
    };
    Moment::from(&now(cx)?.to_zoned_datetime(zone)).to_value(form, now(cx)?)
}

fn truncate(form: Form, args: &[Value], cx: &Context<'_>) -> Result<Value> {
    let now = now(cx)?;
    let moment =
        args.get(1).map_or_else(|| Ok(Moment::from(&now.to_zoned_datetime(TimeZone::UTC))), Moment::of)?;
    let changes = match args.get(2) {
        None => &Map::new(),
        Some(Value::Map(map)) => map,
        Some(other) => return Err(mismatch("a map of components", other)),
    };
    calendar::truncate(form, text(&args[0])?, moment, changes)?.to_value(form, now)
}

fn since_epoch(nanos: i128) -> Result<Value> {
    let seconds = i64::try_from(nanos.div_euclid(1_000_000_000)).unwrap_or(i64::MAX);
    let instant =
        jiff::Timestamp::new(seconds, nanos.rem_euclid(1_000_000_000) as i32).map_err(out_of_range)?;
    Ok(instant.to_zoned_datetime(TimeZone::UTC).into())
}

fn between(args: &[Value], measure: Measure) -> Result<Value> {
    let length = calendar::between(&Moment::of(&args[0])?, &Moment::of(&args[1])?, measure)?;
    Ok(length.map_or(Value::Null, Value::from))
}
