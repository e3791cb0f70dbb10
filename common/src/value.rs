//! The values that queries compute, and the stored form of those that can be properties.

use std::collections::BTreeMap;
use std::sync::Arc;

use compact_str::CompactString;
use jiff::tz::{Offset, TimeZone};
use jiff::{ZonedDateTime, civil};

use crate::calendar::{nanos_of_day, zone_name};
use crate::codec::{Decoder, Encoder, corrupt, narrow, unknown_tag};
use crate::{CalendarDuration, ErrorCode, Node, OffsetTime, Path, Relationship, Result, Timestamp};

/// A string that needs no allocation up to 24 bytes.
pub type Text = CompactString;
pub type Map = BTreeMap<Text, Value>;

/// A Cypher value. Cloning one is cheap.
///
/// `==` compares representations, for tests and bookkeeping. Cypher's own equality and order, in which
/// `1 = 1.0`, belong to the query engine.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f64),
    String(Text),
    List(Arc<Vec<Value>>),
    Map(Arc<Map>),
    Node(Arc<Node>),
    Relationship(Arc<Relationship>),
    Path(Arc<Path>),
    Date(civil::Date),
    LocalTime(civil::Time),
    Time(OffsetTime),
    LocalDateTime(civil::DateTime),
    DateTime(Arc<ZonedDateTime>),
    Duration(Arc<CalendarDuration>),
}

mod tag {
    pub(super) const FALSE: u8 = 0;
    pub(super) const TRUE: u8 = 1;
    pub(super) const INTEGER: u8 = 2;
    pub(super) const FLOAT: u8 = 3;
    pub(super) const STRING: u8 = 4;
    pub(super) const LIST: u8 = 5;
    pub(super) const DATE: u8 = 6;
    pub(super) const LOCAL_DATETIME: u8 = 7;
    pub(super) const DATETIME: u8 = 8;
    pub(super) const DURATION: u8 = 9;
    pub(super) const LOCAL_TIME: u8 = 10;
    pub(super) const TIME: u8 = 11;
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The name of the value's type, for messages.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Null => "Null",
            Self::Boolean(_) => "Boolean",
            Self::Integer(_) => "Integer",
            Self::Float(_) => "Float",
            Self::String(_) => "String",
            Self::List(_) => "List",
            Self::Map(_) => "Map",
            Self::Node(_) => "Node",
            Self::Relationship(_) => "Relationship",
            Self::Path(_) => "Path",
            Self::Date(_) => "Date",
            Self::LocalTime(_) => "LocalTime",
            Self::Time(_) => "Time",
            Self::LocalDateTime(_) => "LocalDateTime",
            Self::DateTime(_) => "DateTime",
            Self::Duration(_) => "Duration",
        }
    }

    /// Writes the stored form, a tag and a payload, or refuses a value that cannot be a property.
    pub(crate) fn pack(&self, out: &mut Encoder) -> Result<()> {
        let Self::List(items) = self else { return self.pack_scalar(out, "a") };
        out.byte(tag::LIST).unsigned(items.len() as u64);
        items.iter().try_for_each(|item| item.pack_scalar(out, "a list that holds a"))
    }

    fn pack_scalar(&self, out: &mut Encoder, what: &str) -> Result<()> {
        match self {
            Self::Boolean(false) => out.byte(tag::FALSE),
            Self::Boolean(true) => out.byte(tag::TRUE),
            Self::Integer(integer) => out.byte(tag::INTEGER).signed(*integer),
            Self::Float(float) => out.byte(tag::FLOAT).raw(&float.to_le_bytes()),
            Self::String(text) => out.byte(tag::STRING).text(text),
            Self::Date(date) => pack_date(out.byte(tag::DATE), *date),
            Self::LocalTime(time) => pack_time(out.byte(tag::LOCAL_TIME), *time),
            Self::Time(OffsetTime { time, offset }) => {
                pack_time(out.byte(tag::TIME), *time).signed(offset.seconds().into())
            }
            Self::LocalDateTime(local) => {
                pack_time(pack_date(out.byte(tag::LOCAL_DATETIME), local.date()), local.time())
            }
            Self::DateTime(datetime) => out
                .byte(tag::DATETIME)
                .signed(datetime.timestamp().as_second())
                .signed(datetime.timestamp().subsec_nanosecond().into())
                .signed(datetime.offset().seconds().into())
                .text(zone_name(datetime).unwrap_or_default()),
            Self::Duration(duration) => {
                let CalendarDuration { months, days, seconds, nanos } = **duration;
                out.byte(tag::DURATION).signed(months).signed(days).signed(seconds).put(&nanos)
            }
            other => {
                return Err(ErrorCode::TypeError.because(format!(
                    "a property cannot be {what} {}. It can be a boolean, a number, a string, a temporal \
                     value, or a list of those.",
                    other.type_name()
                )));
            }
        };
        Ok(())
    }

    /// Reads the stored form.
    pub(crate) fn unpack(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            tag::LIST => {
                let items = (0..input.count()?).map(|_| Self::unpack_scalar(input.byte()?, input));
                items.collect::<Result<Vec<_>>>().map(Self::from)
            }
            tag => Self::unpack_scalar(tag, input),
        }
    }

    fn unpack_scalar(tag: u8, input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match tag {
            tag::FALSE => Self::Boolean(false),
            tag::TRUE => Self::Boolean(true),
            tag::INTEGER => Self::Integer(input.signed()?),
            tag::FLOAT => Self::Float(f64::from_le_bytes(input.array()?)),
            tag::STRING => input.text()?.into(),
            tag::DATE => Self::Date(unpack_date(input)?),
            tag::LOCAL_TIME => Self::LocalTime(unpack_time(input)?),
            tag::TIME => Self::Time(OffsetTime { time: unpack_time(input)?, offset: unpack_offset(input)? }),
            tag::LOCAL_DATETIME => Self::LocalDateTime(unpack_date(input)?.to_datetime(unpack_time(input)?)),
            tag::DATETIME => unpack_datetime(input)?.into(),
            tag::DURATION => {
                let (months, days, seconds) = (input.signed()?, input.signed()?, input.signed()?);
                CalendarDuration { months, days, seconds, nanos: input.get()? }.into()
            }
            tag => return Err(unknown_tag("value", tag)),
        })
    }
}

fn pack_date(out: &mut Encoder, date: civil::Date) -> &mut Encoder {
    out.signed(date.year().into()).byte(date.month() as u8).byte(date.day() as u8)
}

fn unpack_date(input: &mut Decoder<'_>) -> Result<civil::Date> {
    civil::Date::new(narrow(input.signed()?)?, narrow(input.byte()?)?, narrow(input.byte()?)?)
        .map_err(bad_time)
}

fn pack_time(out: &mut Encoder, time: civil::Time) -> &mut Encoder {
    out.unsigned(nanos_of_day(time) as u64)
}

fn unpack_time(input: &mut Decoder<'_>) -> Result<civil::Time> {
    let since_midnight = jiff::SignedDuration::from_nanos(narrow(input.unsigned()?)?);
    civil::Time::midnight().checked_add(since_midnight).map_err(bad_time)
}

fn unpack_offset(input: &mut Decoder<'_>) -> Result<Offset> {
    Offset::from_seconds(narrow(input.signed()?)?).map_err(bad_time)
}

fn unpack_datetime(input: &mut Decoder<'_>) -> Result<ZonedDateTime> {
    let instant = jiff::Timestamp::new(input.signed()?, narrow(input.signed()?)?).map_err(bad_time)?;
    let offset = unpack_offset(input)?;
    // The offset stands in for a zone that this machine does not know: the instant is the same.
    let named = Some(input.text()?).filter(|name| !name.is_empty()).and_then(|name| TimeZone::get(name).ok());
    Ok(instant.to_zoned_datetime(named.unwrap_or_else(|| TimeZone::fixed(offset))))
}

fn bad_time(error: jiff::Error) -> crate::Error {
    corrupt(format!("a stored time is impossible: {error}"))
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),* $(,)?) => {$(
        impl From<$source> for Value {
            fn from(source: $source) -> Self {
                Self::$variant(source.into())
            }
        }
    )*};
}
value_from! {
    bool => Boolean,
    i64 => Integer,
    f64 => Float,
    &str => String,
    String => String,
    Vec<Value> => List,
    Map => Map,
    Node => Node,
    Relationship => Relationship,
    Path => Path,
    ZonedDateTime => DateTime,
    CalendarDuration => Duration,
}

/// A datetime in UTC; null for an unbounded end, or for a commit that has not happened yet.
impl From<Timestamp> for Value {
    fn from(time: Timestamp) -> Self {
        time.instant().map_or(Self::Null, |instant| instant.to_zoned_datetime(TimeZone::UTC).into())
    }
}
