//! The components of a moment, which queries read like properties.

use jiff::civil::{Date, Time};
use yoredb_common::{Result, Value, format_offset};

use super::{Moment, day_of_quarter, quarter_of};
use crate::value::bad_argument;

/// A component such as `year` or `epochMillis`.
pub(crate) fn component(point: &Value, name: &str) -> Result<Value> {
    let (moment, lower) = (Moment::of(point)?, name.to_ascii_lowercase());
    let number = moment.date.and_then(|date| date_component(date, &lower));
    let number =
        number.or_else(|| time_component(moment.time?, &lower)).or_else(|| since_epoch(point, &lower));
    let found = number.map(Value::Integer).or_else(|| zone_component(&moment, &lower));
    found.ok_or_else(|| bad_argument(format!("a {} has no component `{name}`.", point.type_name())))
}

fn date_component(date: Date, name: &str) -> Option<i64> {
    Some(match name {
        "year" => date.year().into(),
        "quarter" => quarter_of(date).into(),
        "month" => date.month().into(),
        "week" => date.iso_week_date().week().into(),
        "weekyear" => date.iso_week_date().year().into(),
        "day" => date.day().into(),
        "ordinalday" => date.day_of_year().into(),
        "dayofweek" | "weekday" => date.weekday().to_monday_one_offset().into(),
        "dayofquarter" | "quarterday" => day_of_quarter(date).into(),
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

fn since_epoch(point: &Value, name: &str) -> Option<i64> {
    let Value::DateTime(zoned) = point else { return None };
    let unit_nanos = match name {
        "epochseconds" => 1_000_000_000,
        "epochmillis" => 1_000_000,
        _ => return None,
    };
    Some(zoned.timestamp().as_nanosecond().div_euclid(unit_nanos) as i64)
}

fn zone_component(moment: &Moment, name: &str) -> Option<Value> {
    let offset = moment.offset?;
    let zone_name = moment.zone.as_ref()?.iana_name().filter(|name| *name != "UTC");
    Some(match (name, zone_name) {
        ("timezone", Some(zone)) => zone.into(),
        ("timezone" | "offset", _) => format_offset(offset).into(),
        ("offsetminutes", _) => i64::from(offset.seconds() / 60).into(),
        ("offsetseconds", _) => i64::from(offset.seconds()).into(),
        _ => return None,
    })
}
