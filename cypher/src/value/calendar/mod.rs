//! Dates, times of day and datetimes. Every conversion between the five types goes through a [`Moment`].
//!
//! Where no zone is given it is UTC, never the machine's.

mod component;
mod distance;
mod fields;
mod parse;
mod truncate;

use jiff::ZonedDateTime;
use jiff::civil::{Date, DateTime, ISOWeekDate, Time, Weekday};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use yoredb_common::{Error, OffsetTime, Result, Value};

pub(crate) use self::component::component;
pub(crate) use self::distance::{Measure, between, shift};
pub(crate) use self::fields::assemble;
pub(crate) use self::parse::time_zone;
pub(crate) use self::truncate::truncate;
use super::{bad_argument, mismatch};

/// A temporal type, other than the duration.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Date,
    LocalTime,
    Time,
    LocalDateTime,
    DateTime,
}

impl Form {
    fn has_date(self) -> bool {
        !matches!(self, Self::LocalTime | Self::Time)
    }

    fn has_time(self) -> bool {
        self != Self::Date
    }
}

/// The parts of a temporal value. It has a date or a time, and a zone only if it has a time.
#[derive(Clone, Default)]
pub(crate) struct Moment {
    date: Option<Date>,
    time: Option<Time>,
    zone: Option<TimeZone>,
    /// What the zone's offset was, which tells apart the two halves of an hour that a zone has twice.
    offset: Option<Offset>,
}

pub(crate) fn out_of_range(error: impl std::fmt::Display) -> Error {
    bad_argument(format!("there is no such time: {error}."))
}

pub(crate) fn is_moment(value: &Value) -> bool {
    matches!(
        value,
        Value::Date(_) | Value::LocalTime(_) | Value::Time(_) | Value::LocalDateTime(_) | Value::DateTime(_)
    )
}

impl From<&ZonedDateTime> for Moment {
    fn from(zoned: &ZonedDateTime) -> Self {
        Self {
            zone: Some(zoned.time_zone().clone()),
            offset: Some(zoned.offset()),
            ..zoned.datetime().into()
        }
    }
}

impl From<DateTime> for Moment {
    fn from(local: DateTime) -> Self {
        Self { date: Some(local.date()), time: Some(local.time()), ..Self::default() }
    }
}

impl Moment {
    pub fn of(value: &Value) -> Result<Self> {
        Ok(match *value {
            Value::Date(date) => Self { date: Some(date), ..Self::default() },
            Value::LocalTime(time) => Self { time: Some(time), ..Self::default() },
            Value::Time(OffsetTime { time, offset }) => Self {
                date: None,
                time: Some(time),
                zone: Some(TimeZone::fixed(offset)),
                offset: Some(offset),
            },
            Value::LocalDateTime(local) => local.into(),
            Value::DateTime(ref zoned) => Self::from(&**zoned),
            _ => return Err(mismatch("a date, a time or a datetime", value)),
        })
    }

    /// The value of a type. A time of day in a named zone takes the offset that the zone has `now`.
    pub fn to_value(&self, form: Form, now: jiff::Timestamp) -> Result<Value> {
        Ok(match form {
            Form::Date => Value::Date(self.date()?),
            Form::LocalTime => Value::LocalTime(self.time()?),
            Form::Time => Value::Time(OffsetTime { time: self.time()?, offset: self.offset_at(now) }),
            Form::LocalDateTime => Value::LocalDateTime(self.local()?),
            Form::DateTime => self.zoned()?.into(),
        })
    }

    fn date(&self) -> Result<Date> {
        self.date.ok_or_else(|| bad_argument("a time of day has no date to take."))
    }

    fn time(&self) -> Result<Time> {
        self.time.ok_or_else(|| bad_argument("a date has no time of day to take."))
    }

    fn local(&self) -> Result<DateTime> {
        Ok(self.date()?.to_datetime(self.time.unwrap_or(Time::midnight())))
    }

    fn offset_at(&self, now: jiff::Timestamp) -> Offset {
        self.offset.or_else(|| self.zone.as_ref().map(|zone| zone.to_offset(now))).unwrap_or(Offset::UTC)
    }

    pub fn zoned(&self) -> Result<ZonedDateTime> {
        let (local, zone) = (self.local()?, self.zone.clone().unwrap_or(TimeZone::UTC));
        let candidates = zone.to_ambiguous_timestamp(local);
        let instant = match candidates.offset() {
            AmbiguousOffset::Fold { after, .. } if self.offset == Some(after) => candidates.later(),
            _ => candidates.compatible(),
        };
        Ok(instant.map_err(out_of_range)?.to_zoned_datetime(zone))
    }

    /// The same clock reading in another zone.
    fn placed_in(self, zone: TimeZone) -> Self {
        Self { zone: Some(zone), offset: None, ..self }
    }

    /// The same instant in another zone. What has no zone yet is taken to be in that one.
    fn moved_to(self, zone: TimeZone, now: jiff::Timestamp) -> Result<Self> {
        if self.zone.is_none() {
            return Ok(self.placed_in(zone));
        }
        if self.date.is_some() {
            return Ok(Self::from(&self.zoned()?.with_time_zone(zone)));
        }
        let ahead = zone.to_offset(now).duration_since(self.offset_at(now));
        Ok(Self { time: Some(self.time()?.wrapping_add(ahead)), ..self.placed_in(zone) })
    }
}

fn week_date(year: i16, week: i8, day: i8) -> Result<Date, jiff::Error> {
    Ok(ISOWeekDate::new(year, week, Weekday::from_monday_one_offset(day)?)?.date())
}

fn ordinal_date(year: i16, day: i16) -> Result<Date, jiff::Error> {
    Date::new(year, 1, 1)?.with().day_of_year(day).build()
}

fn quarter_of(date: Date) -> i8 {
    (date.month() + 2) / 3
}

fn quarter_start(date: Date) -> Date {
    jiff::civil::date(date.year(), quarter_of(date) * 3 - 2, 1)
}

fn day_of_quarter(date: Date) -> i16 {
    date.day_of_year() - quarter_start(date).day_of_year() + 1
}
