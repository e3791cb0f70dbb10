//! Reads ISO 8601 text.

use jiff::civil::Date;
use jiff::fmt::temporal::Pieces;
use jiff::tz::TimeZone;
use yoredb_common::{Result, Value};

use super::{Form, Moment, ordinal_date, out_of_range, week_date};
use crate::value::{bad_argument, excerpt, mismatch};

impl Moment {
    /// Reads a calendar, week or ordinal date, then perhaps a time, an offset and a `[zone]`.
    pub fn parse(text: &str) -> Result<Self> {
        let pieces = Pieces::parse(text).ok().or_else(|| {
            let (date, time) = text.split_at(text.find(['T', ' ']).unwrap_or(text.len()));
            Pieces::parse(&format!("{}{time}", uncommon_date(date)?)).ok().map(Pieces::into_owned)
        });
        let pieces = pieces.ok_or_else(|| unreadable(text, "2026-03-01T09:30:00Z"))?;
        let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        Ok(match (pieces.to_numeric_offset(), pieces.to_time_zone().map_err(out_of_range)?) {
            (None, None) => local.into(),
            (None, Some(zone)) => Self::from(local).placed_in(zone),
            (Some(offset), zone) => {
                let instant = offset.to_timestamp(local).map_err(out_of_range)?;
                Self::from(&instant.to_zoned_datetime(zone.unwrap_or(TimeZone::fixed(offset))))
            }
        })
    }

    /// Reads text for a type. Without a date, `2015` is a quarter past eight.
    pub fn parse_as(form: Form, text: &str) -> Result<Self> {
        if form.has_date() {
            return Self::parse(text);
        }
        let dated = format!("2000-01-01T{}", text.strip_prefix('T').unwrap_or(text));
        let pieces = Pieces::parse(&dated).ok().filter(|pieces| pieces.time_zone_annotation().is_none());
        let pieces = pieces.ok_or_else(|| unreadable(text, "09:30:00+01:00"))?;
        let offset = pieces.to_numeric_offset();
        Ok(Self { date: None, time: pieces.time(), zone: offset.map(TimeZone::fixed), offset })
    }
}

fn unreadable(text: &str, example: &str) -> yoredb_common::Error {
    bad_argument(format!("{} is not an ISO 8601 time, such as '{example}'.", excerpt(text)))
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

/// A zone's name, or an offset such as `+01:00`.
pub(crate) fn time_zone(name: &Value) -> Result<TimeZone> {
    let Value::String(name) = name else { return Err(mismatch("the name of a time zone", name)) };
    let zone = if name == "Z" || name.starts_with(['+', '-']) {
        let sample = format!("2000-01-01T00:00{name}");
        Pieces::parse(&sample).ok().and_then(|pieces| pieces.to_numeric_offset()).map(TimeZone::fixed)
    } else {
        TimeZone::get(name).ok()
    };
    zone.ok_or_else(|| bad_argument(format!("{} is not a known time zone.", excerpt(name))))
}
