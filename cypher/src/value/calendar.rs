//! Dates and datetimes: reading them from text and maps, their components, and moving them by durations.
//!
//! Where no zone is given it is UTC, never the machine's.

use jiff::civil::{Date, DateTime, ISOWeekDate, Time, Weekday};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Span, ZonedDateTime};
use yoredb_common::{CalendarDuration, Error, Map, Result, Value};

use super::duration::DAY_NANOS;
use super::{bad_argument, excerpt, mismatch};

/// What dates, local datetimes and datetimes have in common, and are converted through.
pub(crate) enum Moment {
    Local(DateTime),
    Zoned(ZonedDateTime),
}

pub(crate) fn out_of_range(error: impl std::fmt::Display) -> Error {
    bad_argument(format!("there is no such time: {error}."))
}

impl Moment {
    pub fn of(value: &Value) -> Result<Self> {
        match value {
            Value::Date(date) => Ok(Self::Local((*date).into())),
            Value::LocalDateTime(local) => Ok(Self::Local(*local)),
            Value::DateTime(datetime) => Ok(Self::Zoned(ZonedDateTime::clone(datetime))),
            other => Err(mismatch("a date or a datetime", other)),
        }
    }

    pub fn local(&self) -> DateTime {
        match self {
            Self::Local(local) => *local,
            Self::Zoned(datetime) => datetime.datetime(),
        }
    }

    pub fn zoned(self) -> Result<ZonedDateTime> {
        match self {
            Self::Local(local) => TimeZone::UTC.to_zoned_datetime(local).map_err(out_of_range),
            Self::Zoned(datetime) => Ok(datetime),
        }
    }

    /// Reads ISO 8601: a calendar, week or ordinal date, then perhaps a time, an offset and a `[zone]`.
    pub fn parse(text: &str) -> Result<Self> {
        let pieces = Pieces::parse(text).ok().or_else(|| {
            let (date, time) = text.split_at(text.find(['T', ' ']).unwrap_or(text.len()));
            Pieces::parse(&format!("{}{time}", uncommon_date(date)?)).ok().map(Pieces::into_owned)
        });
        let pieces = pieces.ok_or_else(|| {
            bad_argument(format!(
                "{} is not an ISO 8601 time, such as '2026-03-01T09:30:00Z'.",
                excerpt(text)
            ))
        })?;
        let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
        let zoned = match (pieces.to_numeric_offset(), pieces.to_time_zone().map_err(out_of_range)?) {
            (None, None) => return Ok(Self::Local(local)),
            (None, Some(zone)) => zone.to_zoned_datetime(local),
            (Some(offset), zone) => offset
                .to_timestamp(local)
                .map(|instant| instant.to_zoned_datetime(zone.unwrap_or(TimeZone::fixed(offset)))),
        };
        zoned.map(Self::Zoned).map_err(out_of_range)
    }

    /// Assembles components such as `{year: 2026, month: 3}`. A map that gives only a zone means `now`.
    pub fn from_map(map: &Map, now: &ZonedDateTime) -> Result<Self> {
        let mut fields = Fields(map.iter().map(|(name, value)| (name.as_str(), value)).collect());
        let zone = fields.take("timezone").map(time_zone).transpose()?;
        let base = match fields.base()? {
            None if fields.0.is_empty() && zone.is_some() => Some(Self::Zoned(now.clone())),
            base => base,
        };
        let base = match (base, &zone) {
            (Some(Self::Zoned(base)), Some(zone)) => Some(Self::Zoned(base.with_time_zone(zone.clone()))),
            (base, _) => base,
        };
        let date = fields.date(base.as_ref().map(|base| base.local().date()))?;
        let local = date.to_datetime(fields.time(base.as_ref().map(|base| base.local().time()))?);
        if let Some((name, _)) = fields.0.first() {
            return Err(bad_argument(format!(
                "`{name}` is not a component of a time, or not with the others."
            )));
        }
        let zoned = match (base, zone) {
            // An hour that a zone has twice keeps the offset that it came with.
            (Some(Self::Zoned(base)), _) => base.with().date(local.date()).time(local.time()).build(),
            (_, Some(zone)) => zone.to_zoned_datetime(local),
            (_, None) => return Ok(Self::Local(local)),
        };
        zoned.map(Self::Zoned).map_err(out_of_range)
    }
}

/// The forms `2026`, `2026-03`, `2026-060`, `2026-W09` and `2026-W09-7`, with or without hyphens.
fn uncommon_date(text: &str) -> Option<Date> {
    fn number<T: std::str::FromStr>(digits: &str) -> Option<T> {
        digits.bytes().all(|digit| digit.is_ascii_digit()).then(|| digits.parse().ok())?
    }
    let (year, rest) = text.split_at_checked(4)?;
    let (year, rest) =
        (number(year)?, rest.strip_prefix('-').filter(|rest| !rest.is_empty()).unwrap_or(rest));
    if let Some(rest) = rest.strip_prefix('W') {
        let (week, day) = rest.split_at_checked(2)?;
        let day = if day.is_empty() { 1 } else { number(day.strip_prefix('-').unwrap_or(day))? };
        return week_date(year, number(week)?, day).ok();
    }
    match rest.len() {
        0 => Date::new(year, 1, 1).ok(),
        2 => Date::new(year, number(rest)?, 1).ok(),
        3 => ordinal_date(year, number(rest)?).ok(),
        _ => None,
    }
}

fn week_date(year: i16, week: i8, day: i8) -> Result<Date, jiff::Error> {
    Ok(ISOWeekDate::new(year, week, Weekday::from_monday_one_offset(day)?)?.date())
}

fn ordinal_date(year: i16, day: i16) -> Result<Date, jiff::Error> {
    Date::new(year, 1, 1)?.with().day_of_year(day).build()
}

fn quarter_date(year: i16, quarter: i8, day: i64) -> Option<Date> {
    let first = Date::new(year, quarter.checked_mul(3)?.checked_sub(2)?, 1).ok()?;
    let date = first.checked_add(Span::new().try_days(day.checked_sub(1)?).ok()?).ok()?;
    (date.year() == year && (date.month() + 2) / 3 == quarter).then_some(date)
}

/// A zone's name, or an offset such as `+01:00`.
fn time_zone(name: &Value) -> Result<TimeZone> {
    let Value::String(name) = name else { return Err(mismatch("the name of a time zone", name)) };
    let zone = if name == "Z" || name.starts_with(['+', '-']) {
        let sample = format!("2000-01-01T00:00{name}");
        Pieces::parse(&sample).ok().and_then(|pieces| pieces.to_numeric_offset()).map(TimeZone::fixed)
    } else {
        TimeZone::get(name).ok()
    };
    zone.ok_or_else(|| bad_argument(format!("{} is not a known time zone.", excerpt(name))))
}

/// The components of a map that have not been used yet.
struct Fields<'m>(Vec<(&'m str, &'m Value)>);

impl<'m> Fields<'m> {
    fn take(&mut self, name: &str) -> Option<&'m Value> {
        let index = self.0.iter().position(|(other, _)| other.eq_ignore_ascii_case(name))?;
        Some(self.0.remove(index).1)
    }

    fn number<T: TryFrom<i64>>(&mut self, name: &str) -> Result<Option<T>> {
        let convert = |value: &Value| match *value {
            Value::Integer(number) => {
                T::try_from(number).map_err(|_| out_of_range(format_args!("`{name}` cannot be {number}")))
            }
            _ => Err(mismatch(&format!("an integer for `{name}`"), value)),
        };
        self.take(name).map(convert).transpose()
    }

    /// The time that the other components change, if one is given.
    fn base(&mut self) -> Result<Option<Moment>> {
        let instant = if let Some(millis) = self.number("epochMillis")? {
            jiff::Timestamp::from_millisecond(millis)
        } else if let Some(seconds) = self.number("epochSeconds")? {
            jiff::Timestamp::from_second(seconds)
        } else if let Some(date) = self.take("date") {
            return Ok(Some(Moment::Local(Moment::of(date)?.local().date().into())));
        } else {
            return self.take("datetime").map(Moment::of).transpose();
        };
        Ok(Some(Moment::Zoned(instant.map_err(out_of_range)?.to_zoned_datetime(TimeZone::UTC))))
    }

    fn date(&mut self, base: Option<Date>) -> Result<Date> {
        let year = self.number("year")?;
        let (week, weekday) = (self.number("week")?, self.number("dayOfWeek")?);
        let no_year = || bad_argument("a date needs a `year`.");
        if week.is_some() || weekday.is_some() {
            let base = base.map(Date::iso_week_date);
            let year = year.or(base.map(ISOWeekDate::year)).ok_or_else(no_year)?;
            let weekday = weekday.or(base.map(|base| base.weekday().to_monday_one_offset()));
            let week = week.or(base.map(ISOWeekDate::week));
            return week_date(year, week.unwrap_or(1), weekday.unwrap_or(1)).map_err(out_of_range);
        }
        let year = year.or(base.map(Date::year)).ok_or_else(no_year)?;
        if let Some(day) = self.number("ordinalDay")? {
            return ordinal_date(year, day).map_err(out_of_range);
        }
        if let Some(quarter) = self.number::<i8>("quarter")? {
            let day =
                self.number("dayOfQuarter")?.or(base.and_then(|base| date_component(base, "dayofquarter")));
            return quarter_date(year, quarter, day.unwrap_or(1))
                .ok_or_else(|| out_of_range("no such day of a quarter"));
        }
        let month = self.number("month")?.or(base.map(Date::month));
        let day = self.number("day")?.or(base.map(Date::day));
        Date::new(year, month.unwrap_or(1), day.unwrap_or(1)).map_err(out_of_range)
    }

    fn time(&mut self, base: Option<Time>) -> Result<Time> {
        let base = base.unwrap_or(Time::midnight());
        let mut nanos = None;
        for (name, size) in [("millisecond", 1_000_000), ("microsecond", 1000), ("nanosecond", 1)] {
            if let Some(amount) = self.number::<u32>(name)? {
                *nanos.get_or_insert(0) += i64::from(amount) * size;
            }
        }
        let nanos = nanos.map_or(base.subsec_nanosecond(), |nanos| i32::try_from(nanos).unwrap_or(i32::MAX));
        let hour = self.number("hour")?.unwrap_or(base.hour());
        let minute = self.number("minute")?.unwrap_or(base.minute());
        Time::new(hour, minute, self.number("second")?.unwrap_or(base.second()), nanos).map_err(out_of_range)
    }
}

/// Adds months, then days, then clock time. A date takes only the whole days of the clock time.
pub(super) fn shift(point: &Value, by: CalendarDuration) -> Result<Value> {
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

/// A component such as `year` or `epochMillis`.
pub(crate) fn component(point: &Value, name: &str) -> Result<Value> {
    let lower = name.to_ascii_lowercase();
    let local = Moment::of(point)?.local();
    let of_time = || time_component(local.time(), &lower).filter(|_| !matches!(point, Value::Date(_)));
    let of_zone = || if let Value::DateTime(zoned) = point { zone_component(zoned, &lower) } else { None };
    let found = date_component(local.date(), &lower).or_else(of_time).map(Value::Integer).or_else(of_zone);
    found.ok_or_else(|| bad_argument(format!("a {} has no component `{name}`.", point.type_name())))
}

fn date_component(date: Date, name: &str) -> Option<i64> {
    let quarter = (date.month() - 1) / 3;
    Some(match name {
        "year" => date.year().into(),
        "quarter" => (quarter + 1).into(),
        "month" => date.month().into(),
        "week" => date.iso_week_date().week().into(),
        "weekyear" => date.iso_week_date().year().into(),
        "day" => date.day().into(),
        "ordinalday" => date.day_of_year().into(),
        "dayofweek" | "weekday" => date.weekday().to_monday_one_offset().into(),
        "dayofquarter" | "quarterday" => {
            (date.day_of_year() - Date::new(date.year(), quarter * 3 + 1, 1).ok()?.day_of_year() + 1).into()
        }
        _ => return None,
    })
}

fn time_component(time: Time, name: &str) -> Option<i64> {
    let nanos = i64::from(time.subsec_nanosecond());
    Some(match name {
        "hour" => time.hour().into(),
        "minute" => time.minute().into(),
        "second" => time.second().into(),
        "millisecond" => nanos / 1_000_000,
        "microsecond" => nanos / 1000,
        "nanosecond" => nanos,
        _ => return None,
    })
}

fn zone_component(datetime: &ZonedDateTime, name: &str) -> Option<Value> {
    let since_epoch = |unit_nanos| datetime.timestamp().as_nanosecond().div_euclid(unit_nanos) as i64;
    let offset = || match datetime.offset() {
        Offset::UTC => Value::from("Z"),
        _ => datetime.strftime("%:z").to_string().into(),
    };
    Some(match name {
        "timezone" => {
            datetime.time_zone().iana_name().filter(|name| *name != "UTC").map_or_else(offset, Value::from)
        }
        "offset" => offset(),
        "offsetminutes" => i64::from(datetime.offset().seconds() / 60).into(),
        "offsetseconds" => i64::from(datetime.offset().seconds()).into(),
        "epochseconds" => since_epoch(1_000_000_000).into(),
        "epochmillis" => since_epoch(1_000_000).into(),
        _ => return None,
    })
}
