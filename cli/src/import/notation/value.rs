//! Property values, and their text in a cell.
//!
//! A value is held as JSON. One that JSON has no form for is an object that names its kind, such as
//! `{"date": "2020-04-13"}` or `{"double": "NaN"}`. A column of the type `json` holds just this.

use std::fmt;

use jiff::civil::Time;
use jiff::tz::{Offset, TimeZone};
use serde_json::{Map, Value, json};
use yoredb_common::{OffsetTime, format_datetime};
use yoredb_cypher::parse_temporal;

use crate::import::source::{DecimalMark, Moment, Order, folded};

pub(crate) type Properties = Map<String, Value>;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) enum Kind {
    Boolean,
    Integer,
    Float,
    String,
    Date,
    LocalTime,
    Time,
    LocalDateTime,
    DateTime,
    Duration,
}

/// The names that neo4j-admin, Neptune and GraphML have for each kind. Exports use the first.
const NAMES: [(Kind, &[&str]); 10] = [
    (Kind::Boolean, &["boolean", "bool"]),
    (Kind::Integer, &["long", "int", "integer", "short", "byte"]),
    (Kind::Float, &["double", "float"]),
    (Kind::String, &["string", "char"]),
    (Kind::Date, &["date"]),
    (Kind::LocalTime, &["localtime"]),
    (Kind::Time, &["time"]),
    (Kind::LocalDateTime, &["localdatetime"]),
    (Kind::DateTime, &["datetime"]),
    (Kind::Duration, &["duration"]),
];

/// How a file spells its numbers and times, where that is not as programs do.
#[derive(Clone, Default)]
pub(crate) struct Spelling {
    pub(in crate::import) mark: Option<DecimalMark>,
    pub(in crate::import) order: Option<Order>,
    pub(in crate::import) time_format: Option<String>,
    /// For a datetime that names none.
    pub(in crate::import) zone: Option<TimeZone>,
}

impl Spelling {
    pub(in crate::import) fn moment(&self, text: &str) -> Option<Moment> {
        let formatted = self.time_format.as_ref().and_then(|format| Moment::parse_with(format, text).ok());
        formatted.or_else(|| match self.order {
            Some(order) => Moment::parse(text, order),
            None => {
                let [one, other] =
                    [Order::DayFirst, Order::MonthFirst].map(|order| Moment::parse(text, order));
                other.filter(|other| one.is_some_and(|one| one.date == other.date))
            }
        })
    }

    fn number(&self, text: &str) -> Option<String> {
        self.mark.map_or_else(|| Some(text.to_owned()), |mark| mark.plain(text))
    }
}

impl Kind {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let name = folded(name);
        NAMES.iter().find(|(_, names)| names.contains(&&*name)).map(|(kind, _)| *kind)
    }

    pub(crate) fn name(self) -> &'static str {
        NAMES[self as usize].1[0]
    }

    /// The Cypher function that makes such a value from its text.
    pub(crate) fn function(self) -> &'static str {
        if self == Self::Float { "toFloat" } else { self.name() }
    }

    pub(crate) fn tag(self, text: impl ToString) -> Value {
        json!({self.name(): text.to_string()})
    }

    pub(crate) fn float(float: f64) -> Value {
        match float {
            f64::INFINITY => Self::Float.tag("Infinity"),
            f64::NEG_INFINITY => Self::Float.tag("-Infinity"),
            _ if float.is_nan() => Self::Float.tag("NaN"),
            _ => float.into(),
        }
    }

    /// The kind and the text of a value that JSON has no form for.
    pub(crate) fn untag(value: &Value) -> Option<(Self, &str)> {
        let (name, text) = value.as_object().filter(|it| it.len() == 1)?.iter().next()?;
        Some((Self::named(name)?, text.as_str()?))
    }

    /// `None` for a list.
    pub(crate) fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Bool(_) => Some(Self::Boolean),
            Value::Number(number) => Some(if number.is_f64() { Self::Float } else { Self::Integer }),
            Value::String(_) => Some(Self::String),
            other => Self::untag(other).map(|(kind, _)| kind),
        }
    }

    /// The text that [`Self::read`] takes back.
    pub(crate) fn write(value: &Value) -> String {
        let text = value.as_str().or_else(|| Some(Self::untag(value)?.1));
        text.map_or_else(|| value.to_string(), str::to_owned)
    }

    /// `None` where the text is not of this kind, or holds more than this kind can.
    pub(crate) fn read(self, text: &str, spelling: &Spelling) -> Option<Value> {
        let trimmed = text.trim();
        let moment = || spelling.moment(trimmed);
        let clock = || Moment::parse(&format!("2000-01-01T{trimmed}"), Order::DayFirst);
        Some(match self {
            Self::String => text.into(),
            Self::Boolean => match &*trimmed.to_ascii_lowercase() {
                "true" | "yes" | "1" => true.into(),
                "false" | "no" | "0" => false.into(),
                _ => return None,
            },
            Self::Integer => {
                let number = spelling.number(trimmed)?;
                number.strip_suffix(".0").unwrap_or(&number).parse::<i64>().ok()?.into()
            }
            Self::Float => match spelling.number(trimmed)?.parse::<f64>().ok()? {
                float if float.is_infinite() && trimmed.contains(|c: char| c.is_ascii_digit()) => {
                    return None;
                }
                float => Self::float(float),
            },
            Self::Date => self.tag(moment().filter(|it| it.local().time() == Time::midnight())?.date),
            Self::LocalDateTime => self.tag(moment().filter(|it| it.zoned.is_none())?.local()),
            Self::DateTime => {
                let zone = spelling.zone.clone().unwrap_or(TimeZone::UTC);
                self.tag(format_datetime(&moment()?.placed_in(zone)?))
            }
            Self::LocalTime => self.tag(clock().filter(|it| it.zoned.is_none())?.time?),
            Self::Time => {
                let Moment { time, zoned, .. } = clock()?;
                self.tag(OffsetTime { time: time?, offset: zoned.map_or(Offset::UTC, |it| it.offset()) })
            }
            Self::Duration => self.tag(parse_temporal(self.name(), trimmed).map(|_| trimmed).ok()?),
        })
    }
}

/// What a column is declared to hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Type {
    One(Kind),
    List(Kind),
    Json,
}

impl Type {
    pub(crate) fn named(name: &str) -> Option<Self> {
        match name.trim().strip_suffix("[]") {
            Some(item) => Kind::named(item).map(Self::List),
            None if folded(name) == "json" => Some(Self::Json),
            None => Kind::named(name).map(Self::One),
        }
    }

    /// The items of a list are parted by `separator`, unless a backslash stands before it.
    pub(crate) fn read(self, text: &str, separator: char, spelling: &Spelling) -> Option<Value> {
        match self {
            Self::One(kind) => kind.read(text, spelling),
            Self::List(kind) => {
                // No file holds a zero byte, so one can stand in for the separators that are text.
                let masked = text.replace(&format!("\\{separator}"), "\0");
                let items = masked.split(separator).map(|item| item.replace('\0', &separator.to_string()));
                items.map(|item| kind.read(&item, spelling)).collect()
            }
            Self::Json => match serde_json::from_str(text).ok()? {
                Value::Array(items) => items.into_iter().map(checked).collect(),
                value => checked(value),
            },
        }
    }
}

fn checked(value: Value) -> Option<Value> {
    match Kind::untag(&value) {
        Some((kind, text)) => kind.read(text, &Spelling::default()),
        None if value.is_u64() && !value.is_i64() => None,
        None => Kind::of(&value).map(|_| value),
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(kind) => out.write_str(kind.name()),
            Self::List(kind) => write!(out, "{}[]", kind.name()),
            Self::Json => out.write_str("json"),
        }
    }
}
