//! Making, scaling and taking apart durations.
//!
//! Months, days and seconds never convert into each other, except that a fraction of a month or a day
//! spills into the smaller units, at the lengths of an average month and of 24 hours.

use yoredb_common::{CalendarDuration, Error, ErrorCode, Map, Result, Value};

use super::arithmetic::division_by_zero;
use super::{as_float, bad_argument, excerpt, mismatch};

const BILLION: i128 = 1_000_000_000;
const DAY_SECONDS: i128 = 86_400;
const AVERAGE_MONTH_SECONDS: i128 = 2_629_746;
pub(super) const DAY_NANOS: i128 = DAY_SECONDS * BILLION;

const MONTHS: usize = 0;
const DAYS: usize = 1;
const SECONDS: usize = 2;

/// Each unit's name, the part that it counts towards, and how many billionths of that part it is.
const UNITS: [(&str, usize, i128); 11] = [
    ("years", MONTHS, 12 * BILLION),
    ("quarters", MONTHS, 3 * BILLION),
    ("months", MONTHS, BILLION),
    ("weeks", DAYS, 7 * BILLION),
    ("days", DAYS, BILLION),
    ("hours", SECONDS, 3600 * BILLION),
    ("minutes", SECONDS, 60 * BILLION),
    ("seconds", SECONDS, BILLION),
    ("milliseconds", SECONDS, 1_000_000),
    ("microseconds", SECONDS, 1000),
    ("nanoseconds", SECONDS, 1),
];

/// Months, days and seconds, each in billionths.
#[derive(Clone, Copy, Default)]
struct Parts([i128; 3]);

impl Parts {
    fn of(duration: CalendarDuration) -> Self {
        Self([
            i128::from(duration.months) * BILLION,
            i128::from(duration.days) * BILLION,
            duration.clock_nanos(),
        ])
    }

    /// Adds `billionths` of a unit.
    fn add(&mut self, (_, part, size): (&str, usize, i128), billionths: i128) -> Option<()> {
        let whole = (billionths / BILLION).checked_mul(size)?;
        self.0[part] = self.0[part].checked_add(whole)?.checked_add(billionths % BILLION * size / BILLION)?;
        Some(())
    }

    fn map(self, change: impl Fn(i128) -> Option<i128>) -> Result<CalendarDuration> {
        match self.0.map(change) {
            [Some(months), Some(days), Some(nanos)] => Self([months, days, nanos]).settle(),
            _ => None,
        }
        .ok_or_else(too_long)
    }

    fn settle(self) -> Option<CalendarDuration> {
        let [months, days, nanos] = self.0;
        let spilled = months % BILLION * AVERAGE_MONTH_SECONDS + days % BILLION * DAY_SECONDS;
        CalendarDuration::new(
            (months / BILLION).try_into().ok()?,
            (days / BILLION + spilled / DAY_NANOS).try_into().ok()?,
            nanos.checked_add(spilled % DAY_NANOS)?,
        )
    }
}

fn too_long() -> Error {
    ErrorCode::ArithmeticError.because("the duration is too long.")
}

fn unit(name: &str) -> Option<(&'static str, usize, i128)> {
    UNITS.into_iter().find(|(unit, ..)| unit.eq_ignore_ascii_case(name))
}

/// The nearest integer. One that saturates is refused later, as too long.
fn rounded(float: f64) -> Option<i128> {
    float.is_finite().then(|| float.round() as i128)
}

pub(crate) fn from_map(map: &Map) -> Result<CalendarDuration> {
    let mut parts = Parts::default();
    for (name, amount) in map {
        let unit = unit(name).ok_or_else(|| bad_argument(format!("a duration has no unit `{name}`.")))?;
        let billionths = match *amount {
            Value::Integer(amount) => Some(i128::from(amount) * BILLION),
            Value::Float(amount) => rounded(amount * 1e9),
            _ => return Err(mismatch(&format!("a number of {name}"), amount)),
        };
        billionths.and_then(|billionths| parts.add(unit, billionths)).ok_or_else(too_long)?;
    }
    parts.map(Some)
}

/// Reads `P1Y2M3W4DT5H6M7.5S`, in which every amount may have a sign and a fraction, or `P0001-02-03T04:05:06`.
pub(crate) fn parse(text: &str) -> Result<CalendarDuration> {
    let read = || {
        let upper = text.to_ascii_uppercase();
        let body = upper.strip_prefix(['-', '+']).unwrap_or(&upper).strip_prefix('P')?;
        let (date, time) = body.split_once('T').unwrap_or((body, ""));
        let mut parts = Parts::default();
        if let Some(amounts) = positional_amounts(date, time) {
            let units = ["years", "months", "days", "hours", "minutes", "seconds"];
            for (name, amount) in units.into_iter().zip(amounts) {
                parts.add(unit(name)?, billionths(amount)?)?;
            }
            return Some(parts);
        }
        read_amounts(date, &[('Y', "years"), ('M', "months"), ('W', "weeks"), ('D', "days")], &mut parts)?;
        read_amounts(time, &[('H', "hours"), ('M', "minutes"), ('S', "seconds")], &mut parts)?;
        (!body.is_empty() && !body.ends_with('T')).then_some(parts)
    };
    let parts = read().ok_or_else(|| {
        bad_argument(format!("{} is not an ISO 8601 duration, such as 'P1DT12H'.", excerpt(text)))
    })?;
    parts.map(|part| part.checked_mul(if text.starts_with('-') { -1 } else { 1 }))
}

/// The six amounts of the form that is written like a datetime.
fn positional_amounts<'t>(date: &'t str, time: &'t str) -> Option<[&'t str; 6]> {
    let time = if time.is_empty() { "0:0:0" } else { time };
    let date: [_; 3] = date.split('-').collect::<Vec<_>>().try_into().ok()?;
    let is_plain = date.iter().all(|amount| amount.parse::<u32>().is_ok());
    date.into_iter().chain(time.split(':')).collect::<Vec<_>>().try_into().ok().filter(|_| is_plain)
}

fn billionths(amount: &str) -> Option<i128> {
    let (whole, fraction) = amount.split_once(['.', ',']).unwrap_or((amount, ""));
    whole.parse::<i64>().ok().filter(|_| fraction.bytes().all(|digit| digit.is_ascii_digit()))?;
    format!("{whole}{fraction:0<9.9}").parse().ok()
}

fn read_amounts(mut text: &str, units: &[(char, &str)], parts: &mut Parts) -> Option<()> {
    for &(letter, name) in units {
        if let Some((amount, rest)) = text.split_once(letter) {
            parts.add(unit(name)?, billionths(amount)?)?;
            text = rest;
        }
    }
    text.is_empty().then_some(())
}

pub(crate) fn add(left: CalendarDuration, right: CalendarDuration) -> Result<CalendarDuration> {
    let (Parts(left), Parts(right)) = (Parts::of(left), Parts::of(right));
    Parts(std::array::from_fn(|part| left[part] + right[part])).map(Some)
}

pub(super) fn negate(duration: CalendarDuration) -> Result<CalendarDuration> {
    Parts::of(duration).map(i128::checked_neg)
}

pub(super) fn multiply(duration: CalendarDuration, factor: &Value) -> Result<CalendarDuration> {
    Parts::of(duration).map(|part| match *factor {
        Value::Integer(factor) => part.checked_mul(factor.into()),
        _ => rounded((part as f64 * as_float(factor)?).trunc()),
    })
}

pub(crate) fn divide(duration: CalendarDuration, divisor: &Value) -> Result<CalendarDuration> {
    if as_float(divisor) == Some(0.0) {
        return Err(division_by_zero());
    }
    Parts::of(duration).map(|part| match *divisor {
        Value::Integer(divisor) => part.checked_div(divisor.into()),
        _ => rounded((part as f64 / as_float(divisor)?).trunc()),
    })
}

/// The length at the average month and a day of 24 hours, which is what durations sort by.
pub(super) fn average_nanos(duration: CalendarDuration) -> i128 {
    let Parts([months, days, nanos]) = Parts::of(duration);
    months * AVERAGE_MONTH_SECONDS + days * DAY_SECONDS + nanos
}

/// A component such as `days` or `minutesOfHour`.
pub(crate) fn component(duration: CalendarDuration, name: &str) -> Result<Value> {
    let [months, days, seconds] = [duration.months, duration.days, duration.seconds].map(i128::from);
    let nanos = i128::from(duration.nanos);
    let amount = match name.to_ascii_lowercase().as_str() {
        "years" => months / 12,
        "quarters" => months / 3,
        "months" => months,
        "weeks" => days / 7,
        "days" => days,
        "hours" => seconds / 3600,
        "minutes" => seconds / 60,
        "seconds" => seconds,
        "milliseconds" => seconds * 1000 + nanos / 1_000_000,
        "microseconds" => seconds * 1_000_000 + nanos / 1000,
        "nanoseconds" => duration.clock_nanos(),
        "quartersofyear" => months / 3 % 4,
        "monthsofquarter" => months % 3,
        "monthsofyear" => months % 12,
        "daysofweek" => days % 7,
        "minutesofhour" => seconds / 60 % 60,
        "secondsofminute" => seconds % 60,
        "millisecondsofsecond" => nanos / 1_000_000,
        "microsecondsofsecond" => nanos / 1000,
        "nanosecondsofsecond" => nanos,
        _ => return Err(bad_argument(format!("a Duration has no component `{name}`."))),
    };
    i64::try_from(amount).map(Value::Integer).map_err(|_| super::overflow())
}
