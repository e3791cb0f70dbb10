//! Temporal values as Bolt counts them: days and seconds from 1970, and nanoseconds from midnight.

use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp, civil};
use yoredb_common::{CalendarDuration, Error, ErrorCode, OffsetTime, Result, Value};

const EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);
const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

pub(crate) fn days_of(date: civil::Date) -> i64 {
    (date.duration_since(EPOCH.date()).as_nanos() / NANOS_PER_DAY) as i64
}

pub(crate) fn nanos_of(time: civil::Time) -> i64 {
    time.duration_since(civil::Time::midnight()).as_nanos() as i64
}

pub(crate) fn seconds_of_local(datetime: civil::DateTime) -> [i64; 2] {
    split(datetime.duration_since(EPOCH).as_nanos())
}

pub(crate) fn seconds_of(instant: Timestamp) -> [i64; 2] {
    split(instant.as_nanosecond())
}

/// Seconds, and nanoseconds that are never negative.
fn split(nanos: i128) -> [i64; 2] {
    [nanos.div_euclid(NANOS_PER_SECOND) as i64, nanos.rem_euclid(NANOS_PER_SECOND) as i64]
}

fn join(seconds: i64, nanos: i64) -> i128 {
    i128::from(seconds) * NANOS_PER_SECOND + i128::from(nanos)
}

fn after_epoch(nanos: i128) -> Result<civil::DateTime> {
    let seconds = i64::try_from(nanos / NANOS_PER_SECOND).map_err(beyond_calendar)?;
    let since = SignedDuration::new(seconds, (nanos % NANOS_PER_SECOND) as i32);
    EPOCH.checked_add(since).map_err(beyond_calendar)
}

pub(crate) fn date(days: i64) -> Result<Value> {
    Ok(Value::Date(after_epoch(i128::from(days) * NANOS_PER_DAY)?.date()))
}

pub(crate) fn local_datetime(seconds: i64, nanos: i64) -> Result<Value> {
    after_epoch(join(seconds, nanos)).map(Value::LocalDateTime)
}

pub(crate) fn datetime(seconds: i64, nanos: i64, zone: TimeZone) -> Result<Value> {
    let instant = Offset::UTC.to_timestamp(after_epoch(join(seconds, nanos))?).map_err(beyond_calendar)?;
    Ok(instant.to_zoned_datetime(zone).into())
}

pub(crate) fn time_of_day(nanos: i64) -> Result<civil::Time> {
    if !(0..NANOS_PER_DAY).contains(&nanos.into()) {
        return Err(ErrorCode::ArgumentError.because(format!("{nanos} ns from midnight is no time of day.")));
    }
    Ok(after_epoch(nanos.into())?.time())
}

pub(crate) fn time(nanos: i64, offset_seconds: i64) -> Result<Value> {
    Ok(Value::Time(OffsetTime { time: time_of_day(nanos)?, offset: offset(offset_seconds)? }))
}

pub(crate) fn duration([months, days, seconds, nanos]: [i64; 4]) -> Result<Value> {
    let too_long = || ErrorCode::ArgumentError.because("the duration's seconds do not fit in 64 bits.");
    CalendarDuration::new(months, days, join(seconds, nanos)).map(Value::from).ok_or_else(too_long)
}

pub(crate) fn offset(seconds: i64) -> Result<Offset> {
    let offset = i32::try_from(seconds).ok().and_then(|seconds| Offset::from_seconds(seconds).ok());
    offset.ok_or_else(|| ErrorCode::ArgumentError.because(format!("no time zone is {seconds} s from UTC.")))
}

pub(crate) fn zone(name: &str) -> Result<TimeZone> {
    TimeZone::get(name).map_err(|_| {
        ErrorCode::ArgumentError.because(format!(
            "there is no time zone `{name:.64}`. Use a name such as Europe/Paris, or an offset."
        ))
    })
}

fn beyond_calendar<E>(_: E) -> Error {
    ErrorCode::ArgumentError.because("a date must lie in the years -9999 to 9999.")
}
