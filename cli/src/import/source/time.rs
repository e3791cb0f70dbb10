//! Decides once for a whole file how its times are written, and reads them as microseconds since 1970.

use anyhow::{Result, anyhow};
use clap::Args;
use jiff::Timestamp;

use super::calendar::{self, Moment, Order};
use super::epoch::{Count, Unit};
use super::{Cell, Sample, excerpt};

#[derive(Args, Clone, Default)]
pub(crate) struct DateOptions {
    /// What comes first in a date such as 03/04/2020 [default: detected]
    #[arg(long, env = "YOREDB_DATE_ORDER", value_name = "ORDER", conflicts_with = "time_format")]
    pub(crate) date_order: Option<Order>,
    /// How times are written, in strptime notation such as '%d/%m/%Y %H:%M' [default: detected]
    #[arg(long, env = "YOREDB_TIME_FORMAT", value_name = "FORMAT")]
    pub(crate) time_format: Option<String>,
}

#[derive(Args, Default)]
pub(crate) struct TimeOptions {
    /// The unit of times that count from 1970 [default: guessed from their size]
    #[arg(long, env = "YOREDB_TIME_UNIT", value_name = "UNIT", conflicts_with = "time_format")]
    time_unit: Option<Unit>,
    #[command(flatten)]
    dates: DateOptions,
}

/// One date with a number above 12 settles the order. Dates that contradict it then fail to parse.
#[derive(Default)]
pub(crate) struct OrderSurvey {
    settled: Option<Order>,
    ambiguous: Option<Sample>,
}

impl OrderSurvey {
    pub(crate) fn see(&mut self, cell: Cell<'_>) {
        match calendar::day_and_month(cell.text.trim()).filter(|_| self.settled.is_none()) {
            Some((13..=31, ..=12)) => self.settled = Some(Order::DayFirst),
            Some((..=12, 13..=31)) => self.settled = Some(Order::MonthFirst),
            Some((first, second)) if first != second => cell.keep(&mut self.ambiguous),
            _ => {}
        }
    }

    /// `None` where no date depends on it.
    pub(crate) fn order(&self, options: &DateOptions) -> Result<Option<Order>> {
        let order = options.date_order.or(self.settled);
        let Some(cell) = self.ambiguous.as_ref().filter(|_| order.is_none()) else { return Ok(order) };
        let mark = cell.text.chars().find(|c| matches!(c, '/' | '.' | '-')).unwrap_or('/');
        let clock = ["", " %H:%M", " %H:%M:%S"][cell.text.matches(':').count().min(2)];
        Err(cell.error(format_args!(
            "could have the day or the month first. Say which with --date-order day-first or month-first, or as in \
             --time-format '%d{mark}%m{mark}%Y{clock}'."
        )))
    }
}

/// What the times of a file have in common.
#[derive(Default)]
pub(crate) struct TimeSurvey {
    order: OrderSurvey,
    counts: usize,
    dates: usize,
    compact_dates: usize,
    spreadsheet_days: usize,
    /// The first count of each unit's size.
    sizes: [Option<Sample>; 4],
}

impl TimeSurvey {
    const UNITS: [Unit; 4] = [Unit::Seconds, Unit::Milliseconds, Unit::Microseconds, Unit::Nanoseconds];

    pub(crate) fn see(&mut self, cell: Cell<'_>) {
        let Some(count) = Count::parse(cell.text.trim()) else {
            self.dates += 1;
            return self.order.see(cell);
        };
        self.counts += 1;
        self.compact_dates += usize::from(calendar::is_compact_date(cell.text.trim()));
        self.spreadsheet_days += usize::from(count.is_spreadsheet_day());
        cell.keep(&mut self.sizes[count.likely_unit() as usize]);
    }

    pub(crate) fn reader(&self, options: &TimeOptions) -> Result<TimeReader> {
        let notation = match (&options.dates.time_format, options.time_unit) {
            (Some(format), _) => Notation::Format(format.clone()),
            (None, Some(unit)) => Notation::Epoch { unit, guessed: false },
            (None, None) if self.counts >= self.dates => {
                Notation::Epoch { unit: self.unit()?, guessed: true }
            }
            (None, None) => Notation::Calendar(self.order.order(&options.dates)?),
        };
        Ok(TimeReader { notation, truncated: 0 })
    }

    fn unit(&self) -> Result<Unit> {
        let mut sizes: Vec<_> = self
            .sizes
            .iter()
            .zip(Self::UNITS)
            .filter_map(|(cell, unit)| Some((cell.as_ref()?, unit)))
            .collect();
        sizes.sort_by_key(|(cell, _)| cell.row);
        match sizes[..] {
            [] => Ok(Unit::Seconds),
            [(first, _), ..] if self.compact_dates == self.counts => {
                let format = &"%Y%m%d%H%M%S"[..first.text.trim().len() - 2];
                Err(first.error(format_args!(
                    "could be a date or a count since 1970. Pass --time-format '{format}', or --time-unit."
                )))
            }
            [(first, _), ..] if self.spreadsheet_days == self.counts => Err(first.error(
                "looks like a spreadsheet's day number. Save the column as dates, or pass --time-unit s if it counts \
                 seconds since 1970.",
            )),
            [(_, unit)] => Ok(unit),
            [(first, unit), (cell, other), ..] => Err(cell.error(format_args!(
                "has the size of epoch {other}, but {} in row {} that of {unit}. Correct it, or set --time-unit.",
                excerpt(&first.text),
                first.row
            ))),
        }
    }
}

enum Notation {
    Epoch {
        unit: Unit,
        guessed: bool,
    },
    /// The order is `None` where no date depends on it.
    Calendar(Option<Order>),
    Format(String),
}

pub(crate) struct TimeReader {
    notation: Notation,
    /// How many times had digits below the microsecond.
    truncated: usize,
}

impl TimeReader {
    /// `None` for an empty cell.
    pub(crate) fn read(&mut self, cell: &str) -> Result<Option<i64>, String> {
        let cell = cell.trim();
        if cell.is_empty() {
            return Ok(None);
        }
        let nanoseconds =
            self.parse(cell).map_err(|error| format!("{} {error}", excerpt(cell)))?.as_nanosecond();
        self.truncated += usize::from(nanoseconds % 1_000 != 0);
        Ok(Some(nanoseconds.div_euclid(1_000) as i64))
    }

    fn parse(&self, cell: &str) -> Result<Timestamp> {
        let moment = match &self.notation {
            Notation::Epoch { unit, .. } => return counted(cell, *unit),
            Notation::Calendar(order) => Moment::parse(cell, order.unwrap_or(Order::DayFirst)),
            Notation::Format(format) => Some(
                Moment::parse_with(format, cell)
                    .map_err(|error| anyhow!("does not fit --time-format '{format}': {error}"))?,
            ),
        };
        moment.and_then(|moment| moment.instant()).ok_or_else(|| {
            anyhow!("is not a valid time in a known form. Use ISO 8601, or describe it with --time-format.")
        })
    }

    pub(crate) fn describe(&self) -> String {
        let mut text = match &self.notation {
            Notation::Epoch { unit, guessed: false } => format!("epoch {unit}"),
            Notation::Epoch { unit, guessed: true } => {
                format!("epoch {unit} (guessed; --time-unit overrules it)")
            }
            Notation::Calendar(None) => "dates, in UTC unless they name an offset".to_owned(),
            Notation::Calendar(Some(order)) => {
                let first = if *order == Order::DayFirst { "day" } else { "month" };
                format!("dates with the {first} first, in UTC unless they name an offset")
            }
            Notation::Format(format) => format!("'{format}', in UTC unless they name an offset"),
        };
        if self.truncated > 0 {
            text += &format!("; {} rounded down to the microsecond", self.truncated);
        }
        text
    }
}

fn counted(cell: &str, unit: Unit) -> Result<Timestamp> {
    let count = Count::parse(cell).ok_or_else(|| anyhow!("is not an exact count of {unit} since 1970"))?;
    Some(count.nanoseconds(unit))
        .filter(|it| (Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond()).contains(it))
        .and_then(|nanoseconds| Timestamp::from_nanosecond(nanoseconds).ok())
        .ok_or_else(|| anyhow!("is out of range as {unit} since 1970. Set --time-unit."))
}
