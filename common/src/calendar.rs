//! Cypher's durations and times of day, and the ISO 8601 text of temporal values.

use std::fmt;

use jiff::tz::Offset;
use jiff::{ZonedDateTime, civil};

pub(crate) const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// A length of time in three units that do not convert: months differ in days, and days in seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CalendarDuration {
    pub months: i64,
    pub days: i64,
    pub seconds: i64,
    /// Always below one second, and added to `seconds` whatever its sign.
    pub nanos: u32,
}

impl CalendarDuration {
    /// The duration with these parts, unless its seconds overflow.
    pub fn new(months: i64, days: i64, nanos: i128) -> Option<Self> {
        let seconds = i64::try_from(nanos.div_euclid(NANOS_PER_SECOND)).ok()?;
        Some(Self { months, days, seconds, nanos: nanos.rem_euclid(NANOS_PER_SECOND) as u32 })
    }

    /// The part below days, in nanoseconds.
    pub fn clock_nanos(self) -> i128 {
        i128::from(self.seconds) * NANOS_PER_SECOND + i128::from(self.nanos)
    }
}

impl fmt::Display for CalendarDuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::default() {
            return f.write_str("PT0S");
        }
        let part = |f: &mut fmt::Formatter<'_>, amount: i128, unit: char| match amount {
            0 => Ok(()),
            _ => write!(f, "{amount}{unit}"),
        };
        f.write_str("P")?;
        part(f, (self.months / 12).into(), 'Y')?;
        part(f, (self.months % 12).into(), 'M')?;
        part(f, self.days.into(), 'D')?;

        let (nanos, minute) = (self.clock_nanos(), 60 * NANOS_PER_SECOND);
        if nanos != 0 {
            f.write_str("T")?;
        }
        part(f, nanos / minute / 60, 'H')?;
        part(f, nanos / minute % 60, 'M')?;
        let rest = (nanos % minute).abs();
        if rest != 0 {
            let seconds = format!("{}.{:09}", rest / NANOS_PER_SECOND, rest % NANOS_PER_SECOND);
            let sign = if nanos < 0 { "-" } else { "" };
            write!(f, "{sign}{}S", seconds.trim_end_matches('0').trim_end_matches('.'))?;
        }
        Ok(())
    }
}

/// A time of day at an offset from UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OffsetTime {
    pub time: civil::Time,
    pub offset: Offset,
}

impl OffsetTime {
    /// Nanoseconds since midnight in UTC, which is what times compare by. It may lie outside the day.
    pub fn utc_nanos(self) -> i128 {
        nanos_of_day(self.time) - i128::from(self.offset.seconds()) * NANOS_PER_SECOND
    }
}

impl fmt::Display for OffsetTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.time, format_offset(self.offset))
    }
}

/// `Z`, `+01:00`, or `+00:53:28` for one of the local mean times.
pub fn format_offset(offset: Offset) -> String {
    let (sign, seconds) = (if offset.is_negative() { '-' } else { '+' }, offset.seconds().abs());
    match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
        (0, 0, 0) => "Z".to_owned(),
        (hours, minutes, 0) => format!("{sign}{hours:02}:{minutes:02}"),
        (hours, minutes, seconds) => format!("{sign}{hours:02}:{minutes:02}:{seconds:02}"),
    }
}

pub(crate) fn nanos_of_day(time: civil::Time) -> i128 {
    time.duration_since(civil::Time::midnight()).as_nanos()
}

/// A datetime as clients see it: `2026-03-01T09:30:00.000000Z`, or `…+01:00[Europe/Paris]`.
///
/// The fraction has six digits, or nine where they are needed, so a commit time reads the same as a
/// value and as a response's `commitTime`.
pub fn format_datetime(datetime: &ZonedDateTime) -> String {
    let digits = if datetime.subsec_nanosecond() % 1000 == 0 { 6 } else { 9 };
    format!("{:.digits$}{}", datetime.datetime(), format_zone(datetime))
}

/// What follows the time of day in a datetime's text.
pub fn format_zone(datetime: &ZonedDateTime) -> String {
    let offset = format_offset(datetime.offset());
    match zone_name(datetime) {
        Some(zone) => format!("{offset}[{zone}]"),
        None => offset,
    }
}

/// The name of the datetime's zone, unless it is only an offset.
pub(crate) fn zone_name(datetime: &ZonedDateTime) -> Option<&str> {
    datetime.time_zone().iana_name().filter(|name| *name != "UTC")
}
