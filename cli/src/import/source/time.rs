//! Decides once for a whole file how its times are written, and reads them as microseconds since 1970.

use anyhow::{Result, anyhow};
use clap::Args;
use jiff::Timestamp;

use super::calendar::{self, Order};
use super::epoch::{Count, Unit};
use super::{Table, excerpt};

#[derive(Args, Default)]
pub(crate) struct TimeOptions {
    /// The unit of times that count from 1970 [default: guessed from their size]
    #[arg(long, env = "YOREDB_TIME_UNIT", value_name = "UNIT", conflicts_with = "time_format")]
    time_unit: Option<Unit>,
    /// How times are written, in strptime notation such as '%d/%m/%Y %H:%M' [default: detected]
    #[arg(long, env = "YOREDB_TIME_FORMAT", value_name = "FORMAT")]
    time_format: Option<String>,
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
    pub(crate) fn detect(table: &Table, columns: &[usize], options: &TimeOptions) -> Result<Self> {
        let counts =
            table.cells(columns).next().is_some_and(|(.., cell)| Count::parse(cell.trim()).is_some());
        let notation = match (&options.time_format, options.time_unit) {
            (Some(format), _) => Notation::Format(format.clone()),
            (None, Some(unit)) => Notation::Epoch { unit, guessed: false },
            (None, None) if counts => Notation::Epoch { unit: guess_unit(table, columns)?, guessed: true },
            (None, None) => Notation::Calendar(detect_order(table, columns)?),
        };
        Ok(Self { notation, truncated: 0 })
    }

    /// `None` for an empty cell.
    pub(crate) fn read(&mut self, table: &Table, row: usize, column: usize) -> Result<Option<i64>> {
        let cell = table.cell(row, column).trim();
        if cell.is_empty() {
            return Ok(None);
        }
        let time = self
            .parse(cell)
            .map_err(|error| table.error(row, column, format!("{} {error}", excerpt(cell))))?;
        let nanoseconds = time.as_nanosecond();
        self.truncated += usize::from(nanoseconds % 1_000 != 0);
        Ok(Some(nanoseconds.div_euclid(1_000) as i64))
    }

    fn parse(&self, cell: &str) -> Result<Timestamp> {
        match &self.notation {
            Notation::Epoch { unit, .. } => {
                let count = Count::parse(cell).ok_or_else(|| anyhow!("is not an exact count of {unit} since 1970"))?;
                Some(count.nanoseconds(*unit))
                    .filter(|it| (Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond()).contains(it))
                    .and_then(|nanoseconds| Timestamp::from_nanosecond(nanoseconds).ok())
                    .ok_or_else(|| anyhow!("is out of range as {unit} since 1970. Set --time-unit."))
            }
            Notation::Calendar(order) => calendar::parse(cell, order.unwrap_or(Order::DayFirst)).ok_or_else(|| {
                anyhow!("is not a valid time in a known form. Use ISO 8601, or describe it with --time-format.")
            }),
            Notation::Format(format) => calendar::parse_with(format, cell)
                .map_err(|error| anyhow!("does not fit --time-format '{format}': {error}")),
        }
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

fn guess_unit(table: &Table, columns: &[usize]) -> Result<Unit> {
    let mut units = table.cells(columns).filter_map(|(row, column, cell)| {
        Some((row, column, cell, Count::parse(cell.trim())?.likely_unit()))
    });
    let Some((first_row, column, first, unit)) = units.next() else { return Ok(Unit::Seconds) };
    if table.cells(columns).all(|(.., cell)| calendar::is_compact_date(cell.trim())) {
        let format = &"%Y%m%d%H%M%S"[..first.trim().len() - 2];
        let cure = format!("Pass --time-format '{format}', or --time-unit.");
        return Err(table.error(
            first_row,
            column,
            format!("`{first}` could be a date or a count since 1970. {cure}"),
        ));
    }
    if table.cells(columns).all(|(.., cell)| Count::parse(cell.trim()).is_some_and(Count::is_spreadsheet_day))
    {
        let cure = "Save the column as dates, or pass --time-unit s if it counts seconds since 1970.";
        let problem = format!("{} looks like a spreadsheet's day number. {cure}", excerpt(first));
        return Err(table.error(first_row, column, problem));
    }
    let Some((row, column, cell, other)) = units.find(|&(.., other)| other != unit) else { return Ok(unit) };
    let problem = format!(
        "{} has the size of epoch {other}, but {} in row {} that of {unit}. Correct it, or set --time-unit.",
        excerpt(cell),
        excerpt(first),
        table.row_number(first_row)
    );
    Err(table.error(row, column, problem))
}

/// One date with a number above 12 settles the order. Dates that contradict it then fail to parse.
fn detect_order(table: &Table, columns: &[usize]) -> Result<Option<Order>> {
    let mut ambiguous = None;
    for (row, column, cell) in table.cells(columns) {
        match calendar::day_and_month(cell.trim()) {
            Some((13.., _)) => return Ok(Some(Order::DayFirst)),
            Some((_, 13..)) => return Ok(Some(Order::MonthFirst)),
            Some((first, second)) if first != second => ambiguous = ambiguous.or(Some((row, column, cell))),
            _ => {}
        }
    }
    let Some((row, column, cell)) = ambiguous else { return Ok(None) };
    let mark = cell.chars().find(|c| matches!(c, '/' | '.' | '-')).unwrap_or('/');
    let clock = ["", " %H:%M", " %H:%M:%S"][cell.matches(':').count().min(2)];
    let problem = format!(
        "{} could have the day or the month first. Say which, as in --time-format '%d{mark}%m{mark}%Y{clock}' or \
         '%m{mark}%d{mark}%Y{clock}'.",
        excerpt(cell)
    );
    Err(table.error(row, column, problem))
}
