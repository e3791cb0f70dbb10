//! Times and periods as queries write them, and the period predicates of SQL:2011.

use jiff::civil::Date;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use yoredb_common::{Map, Period, Result, Timestamp, Value};

use super::calendar::{Moment, out_of_range};
use super::{bad_argument, mismatch};
use crate::syntax::ast::PeriodRelation;

/// The instant that a value stands for wherever a time is expected: a datetime, a local datetime or a date
/// (UTC where it has no zone), an ISO 8601 string, or an integer of epoch milliseconds.
///
/// The last day of the calendar, which SQL's temporal tables use for "until further notice", is the end of time.
pub fn to_timestamp(value: &Value) -> Result<Timestamp> {
    let instant = match value {
        Value::Date(date) if *date == Date::MAX => return Ok(Timestamp::MAX),
        Value::LocalDateTime(local) if local.date() == Date::MAX => return Ok(Timestamp::MAX),
        Value::String(text)
            if text.starts_with("9999")
                && Pieces::parse(text).is_ok_and(|pieces| pieces.date() == Date::MAX) =>
        {
            return Ok(Timestamp::MAX);
        }
        Value::DateTime(datetime) => datetime.timestamp(),
        Value::LocalDateTime(local) => Offset::UTC.to_timestamp(*local).map_err(out_of_range)?,
        Value::Date(date) => Offset::UTC.to_timestamp((*date).into()).map_err(out_of_range)?,
        // The form that the database prints needs no calendar of ours.
        Value::String(text)
            if text.ends_with('Z')
                && let Ok(instant) = text.parse() =>
        {
            instant
        }
        Value::String(text) => Moment::parse(text)?.zoned()?.timestamp(),
        Value::Integer(millis) => jiff::Timestamp::from_millisecond(*millis).map_err(|_| {
            bad_argument(format!("the time {millis} is out of range. Integers are milliseconds."))
        })?,
        other => {
            return Err(mismatch(
                "a time (a datetime, a date, an ISO 8601 string or epoch milliseconds)",
                other,
            ));
        }
    };
    Ok(Timestamp::from_instant(instant))
}

/// The map `{from, to}`, in which null is unbounded.
pub(crate) fn to_value(period: Period) -> Value {
    Map::from([("from".into(), period.from.into()), ("to".into(), period.to.into())]).into()
}

/// The period between two times, either of which may be null.
pub(crate) fn between(from: &Value, to: &Value) -> Result<Period> {
    let bound = |value: &Value, open| if value.is_null() { Ok(open) } else { to_timestamp(value) };
    let period = Period::new(bound(from, Timestamp::MIN)?, bound(to, Timestamp::MAX)?);
    if period.is_empty() {
        let Period { from, to } = period;
        return Err(bad_argument(format!(
            "a period must end after it starts, but {to} is not after {from}."
        )));
    }
    Ok(period)
}

fn bounds(value: &Value) -> Option<(&Value, &Value)> {
    let Value::Map(map) = value else { return None };
    map.get("from").zip(map.get("to"))
}

pub(super) fn is_period(value: &Value) -> bool {
    bounds(value).is_some()
}

fn from_value(value: &Value) -> Result<Period> {
    let (from, to) = bounds(value).ok_or_else(|| mismatch("a period (a map with `from` and `to`)", value))?;
    between(from, to)
}

pub(super) fn contains(whole: &Value, part: &Value) -> Result<Option<bool>> {
    let whole = from_value(whole)?;
    let part = match part {
        Value::Null => return Ok(None),
        Value::Map(_) => from_value(part)?,
        instant => Period::at(to_timestamp(instant)?),
    };
    Ok(Some(whole.from <= part.from && part.to <= whole.to))
}

pub(crate) fn relate(relation: PeriodRelation, left: &Value, right: &Value) -> Result<Option<bool>> {
    if left.is_null() || right.is_null() {
        return Ok(None);
    }
    let (left, right) = (from_value(left)?, from_value(right)?);
    Ok(Some(match relation {
        PeriodRelation::Overlaps => left.overlaps(right),
        PeriodRelation::Equals => left == right,
        PeriodRelation::Precedes => left.to <= right.from,
        PeriodRelation::Succeeds => left.from >= right.to,
        PeriodRelation::ImmediatelyPrecedes => left.to == right.from,
        PeriodRelation::ImmediatelySucceeds => left.from == right.to,
    }))
}

/// Which of Allen's thirteen relations the first period has to the second.
pub(crate) fn allen(left: &Value, right: &Value) -> Result<&'static str> {
    use std::cmp::Ordering::{Equal, Greater, Less};
    let (left, right) = (from_value(left)?, from_value(right)?);
    Ok(match (left.from.cmp(&right.from), left.to.cmp(&right.to)) {
        _ if left.to < right.from => "before",
        _ if left.to == right.from => "meets",
        _ if left.from > right.to => "after",
        _ if left.from == right.to => "metBy",
        (Less, Less) => "overlaps",
        (Less, Equal) => "finishedBy",
        (Less, Greater) => "contains",
        (Equal, Less) => "starts",
        (Equal, Equal) => "equals",
        (Equal, Greater) => "startedBy",
        (Greater, Less) => "during",
        (Greater, Equal) => "finishes",
        (Greater, Greater) => "overlappedBy",
    })
}
