//! Times written as a date and a time of day. One without an offset or a zone is UTC.

use anyhow::{Result, ensure};
use clap::ValueEnum;
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, ZonedDateTime};

const DATES: [&str; 11] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d/%b/%Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%B %d %Y",
];
const CLOCKS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
/// An earlier year is taken for one whose century was left out.
const FIRST_YEAR: i16 = 1000;

/// Which of the first two numbers of a date like `03/04/2020` is the day.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Order {
    DayFirst,
    MonthFirst,
}

/// A date, with as much more as was written.
pub(crate) struct Moment {
    pub(crate) date: Date,
    pub(crate) time: Option<Time>,
    /// The whole of it, if it has an offset or a zone.
    pub(crate) zoned: Option<ZonedDateTime>,
}

/// The first two numbers of a date that ends with its year.
pub(super) fn day_and_month(cell: &str) -> Option<(u8, u8)> {
    let mut parts = cell.splitn(3, ['/', '.', '-']);
    let numbers = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    (parts.next()?.bytes().take_while(u8::is_ascii_digit).count() == 4).then_some(numbers)
}

/// Whether digits also read as `20200403`, `202004031030` or `20200403103000`.
pub(super) fn is_compact_date(cell: &str) -> bool {
    let format = match cell.len() {
        8 => "%Y%m%d",
        12 => "%Y%m%d%H%M",
        14 => "%Y%m%d%H%M%S",
        _ => return false,
    };
    (cell.starts_with("19") || cell.starts_with("20")) && DateTime::strptime(format, cell).is_ok()
}

impl Moment {
    /// Reads ISO 8601, RFC 2822, and the spellings that leave no doubt once the order is known.
    pub(crate) fn parse(cell: &str, order: Order) -> Option<Self> {
        let Ok(pieces) = Pieces::parse(cell) else {
            return spelled_out(cell, order).or_else(|| Some(jiff::fmt::rfc2822::parse(cell).ok()?.into()));
        };
        match pieces.time_zone_annotation() {
            Some(_) => Some(cell.parse::<ZonedDateTime>().ok()?.into()),
            None => Self::new(pieces.date(), pieces.time(), pieces.to_numeric_offset()),
        }
    }

    pub(crate) fn parse_with(format: &str, cell: &str) -> Result<Self> {
        let fields = BrokenDownTime::parse(format, cell)?;
        ensure!(fields.year().is_none_or(|year| year >= FIRST_YEAR), "%Y needs four digits; %y reads two");
        Ok(if fields.iana_time_zone().is_some() {
            fields.to_zoned_datetime()?.into()
        } else if fields.offset().is_some() || fields.timestamp().is_some() {
            let zone = TimeZone::fixed(fields.offset().unwrap_or(Offset::UTC));
            fields.to_timestamp()?.to_zoned_datetime(zone).into()
        } else {
            let local = fields.to_datetime()?;
            Self { date: local.date(), time: fields.hour().map(|_| local.time()), zoned: None }
        })
    }

    fn new(date: Date, time: Option<Time>, offset: Option<Offset>) -> Option<Self> {
        let local = Self { date, time, zoned: None };
        let Some(offset) = offset else { return Some(local) };
        Some(local.placed_in(TimeZone::fixed(offset))?.into())
    }

    pub(crate) fn local(&self) -> DateTime {
        self.date.to_datetime(self.time.unwrap_or(Time::midnight()))
    }

    /// In its own zone, or failing that in `zone`. `None` at the very ends of the calendar.
    pub(crate) fn placed_in(&self, zone: TimeZone) -> Option<ZonedDateTime> {
        let placed = || Some(zone.to_timestamp(self.local()).ok()?.to_zoned_datetime(zone.clone()));
        self.zoned.clone().or_else(placed)
    }

    pub(crate) fn instant(&self) -> Option<Timestamp> {
        Some(self.placed_in(TimeZone::UTC)?.timestamp())
    }
}

impl From<ZonedDateTime> for Moment {
    fn from(zoned: ZonedDateTime) -> Self {
        Self { date: zoned.date(), time: Some(zoned.time()), zoned: Some(zoned) }
    }
}

fn spelled_out(cell: &str, order: Order) -> Option<Moment> {
    let cell = cell.replace(['\u{a0}', '\u{202f}'], " ");
    let ordered = match order {
        Order::DayFirst => ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"],
        Order::MonthFirst => ["%m/%d/%Y", "%m.%d.%Y", "%m-%d-%Y"],
    };
    let (date, rest): (Date, _) = ordered.iter().chain(&DATES).find_map(|format| {
        let (fields, rest) = prefix(format, &cell)?;
        Some((fields.to_date().ok().filter(|date| date.year() >= FIRST_YEAR)?, rest))
    })?;
    if rest.is_empty() {
        return Moment::new(date, None, None);
    }
    let rest = rest.strip_prefix([' ', ',', 'T', ':'])?.trim_start();
    let (clock, zone) = CLOCKS.iter().find_map(|format| prefix(format, rest))?;
    let offset = match zone.trim_start() {
        "" => None,
        "Z" | "UTC" | "GMT" => Some(Offset::UTC),
        zone => Some(
            ["%z", "%:z", "%:::z"].iter().find_map(|it| BrokenDownTime::parse(it, zone).ok()?.offset())?,
        ),
    };
    Moment::new(date, Some(clock.to_time().ok()?), offset)
}

fn prefix<'a>(format: &str, text: &'a str) -> Option<(BrokenDownTime, &'a str)> {
    let (fields, length) = BrokenDownTime::parse_prefix(format, text).ok()?;
    Some((fields, text.get(length..)?))
}
