//! Moves moments by durations, and measures the durations between them.

use jiff::civil::{Date, Time};
use jiff::{SignedDuration, Span, Unit, ZonedDateTime};
use yoredb_common::{CalendarDuration, OffsetTime, Result, Value};

use super::{Moment, out_of_range};
use crate::value::duration::DAY_NANOS;
use crate::value::{bad_argument, mismatch};

/// Adds months, then days, then clock time. A date takes only the whole days of the clock time, and a
/// time of day goes round the clock.
pub(crate) fn shift(point: &Value, by: CalendarDuration) -> Result<Value> {
    let around =
        |time: Time| time.wrapping_add(SignedDuration::from_nanos((by.clock_nanos() % DAY_NANOS) as i64));
    match *point {
        Value::LocalTime(time) => return Ok(Value::LocalTime(around(time))),
        Value::Time(at) => return Ok(Value::Time(OffsetTime { time: around(at.time), ..at })),
        _ => {}
    }
    let clock =
        SignedDuration::from_secs(by.seconds).saturating_add(SignedDuration::from_nanos(by.nanos.into()));
    let shifted = || -> Result<Option<Value>, jiff::Error> {
        let (months, days) = (Span::new().try_months(by.months)?, Span::new().try_days(by.days)?);
        Ok(Some(match point {
            Value::Date(date) => {
                let more = Span::new().try_days((by.clock_nanos() / DAY_NANOS) as i64)?;
                Value::Date(date.checked_add(months)?.checked_add(days)?.checked_add(more)?)
            }
            Value::LocalDateTime(local) => {
                Value::LocalDateTime(local.checked_add(months)?.checked_add(days)?.checked_add(clock)?)
            }
            Value::DateTime(zoned) => {
                zoned.checked_add(months)?.checked_add(days)?.checked_add(clock)?.into()
            }
            _ => return Ok(None),
        }))
    };
    let shifted = shifted().map_err(|_| bad_argument("the result lies beyond the years -9999 to 9999."))?;
    shifted.ok_or_else(|| mismatch("a date or a datetime", point))
}

/// The units that a distance is given in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Measure {
    /// Whole months, then whole days, then the rest.
    Mixed,
    Months,
    Days,
    Seconds,
}

/// The duration from one moment to another. Where one lacks a date or a zone, it takes the other's.
pub(crate) fn between(from: &Moment, to: &Moment, measure: Measure) -> Result<Option<CalendarDuration>> {
    let complete = |moment: &Moment, other: &Moment| {
        let date = Some(moment.date.or(other.date).unwrap_or(Date::ZERO));
        let zone = moment.zone.clone().or_else(|| other.zone.clone());
        Moment { date, zone, ..moment.clone() }.zoned()
    };
    let (start, end) = (complete(from, to)?, complete(to, from)?);
    let end = end.with_time_zone(start.time_zone().clone());
    let whole = |unit, start: &ZonedDateTime| match from.date.and(to.date) {
        Some(_) => start.until((unit, &end)).map_err(out_of_range),
        None => Ok(Span::new()),
    };
    let (months, days) = match measure {
        Measure::Seconds => (0, 0),
        Measure::Days => (0, whole(Unit::Day, &start)?.get_days()),
        Measure::Months => (whole(Unit::Month, &start)?.get_months(), 0),
        Measure::Mixed => whole(Unit::Month, &start).map(|span| (span.get_months(), span.get_days()))?,
    };
    let mut nanos = 0;
    if matches!(measure, Measure::Mixed | Measure::Seconds) {
        let reached = start.checked_add(Span::new().months(months).days(days)).map_err(out_of_range)?;
        nanos = reached.duration_until(&end).as_nanos();
    }
    Ok(CalendarDuration::new(months.into(), days.into(), nanos))
}
