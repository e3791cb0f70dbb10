//! Gives a column one type: the narrowest that keeps the meaning of every cell.
//!
//! A cell is a number only if it is spelled as one. `007`, `+65`, and an integer beyond 64 bits are
//! names that happen to be digits, and make their column text.

use std::fmt;

use anyhow::Result;
use serde_json::Value;

use super::record::Delimiter;
use super::{Table, excerpt};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ColumnType {
    Integer,
    Float,
    /// `1,5`, as spreadsheets write it where they separate cells with semicolons.
    CommaFloat,
    Boolean,
    Text,
}

impl ColumnType {
    /// `None` where the cell is not of this type.
    pub(crate) fn value(self, cell: &str) -> Option<Value> {
        match self {
            Self::Integer => integer(cell.strip_suffix(".0").unwrap_or(cell)).map(Value::from),
            Self::Float => float(cell).map(Value::from),
            Self::CommaFloat if cell.contains('.') => None,
            Self::CommaFloat => float(&cell.replace(',', ".")).map(Value::from),
            Self::Boolean if cell.eq_ignore_ascii_case("true") => Some(true.into()),
            Self::Boolean => cell.eq_ignore_ascii_case("false").then_some(false.into()),
            Self::Text => Some(cell.into()),
        }
    }
}

/// A type, with the reason for it where that may come as a surprise.
pub(crate) struct Typing {
    pub(crate) kind: ColumnType,
    pub(crate) reason: Option<String>,
}

impl Typing {
    /// For keys, which are integers or text: as floats, `1.1` and `1.10` would be the same key.
    pub(crate) fn of_keys(table: &Table, columns: &[usize]) -> Result<Self> {
        if table.cells(columns).all(|(.., cell)| ColumnType::Integer.value(cell).is_some()) {
            return Ok(Self { kind: ColumnType::Integer, reason: None });
        }
        let rounded = |cell: &str| (cell.contains("E+") || cell.contains("e+")) && float(cell).is_some();
        if let Some((row, column, cell)) = table.cells(columns).find(|(.., cell)| rounded(cell)) {
            let cure = "Save the ids with all their digits, or pass --text-ids to take them as they are.";
            return Err(table.error(
                row,
                column,
                format!("{} looks like a rounded id. {cure}", excerpt(cell)),
            ));
        }
        Ok(Self::text(table, columns, &[ColumnType::Integer]))
    }

    pub(crate) fn of_values(table: &Table, column: usize) -> Self {
        let columns = [column];
        let cells = table.cells(&columns).map(|(.., cell)| cell);
        let all = |kind: ColumnType| cells.clone().all(|cell| kind.value(cell).is_some());
        // Files with semicolons come from places where either mark may be the decimal one.
        let semicolons = table.delimiter == Delimiter::Char(';');
        let settled = |mark| cells.clone().any(|cell| is_decimal_mark(mark, cell));
        let (kind, reason) = if cells.clone().all(|cell| integer(cell).is_some()) {
            (ColumnType::Integer, None)
        } else if all(ColumnType::Float) {
            match cells.clone().find(|cell| cell.contains('.')).filter(|_| semicolons && !settled('.')) {
                Some(cell) => {
                    (ColumnType::Text, Some(format!("the point in {} may mark thousands", excerpt(cell))))
                }
                None => (ColumnType::Float, None),
            }
        } else if all(ColumnType::Boolean) {
            (ColumnType::Boolean, None)
        } else if !(semicolons && settled(',')) {
            return Self::text(table, &columns, &[ColumnType::Float, ColumnType::Boolean]);
        } else if all(ColumnType::CommaFloat) {
            (ColumnType::CommaFloat, None)
        } else {
            return Self::text(table, &columns, &[ColumnType::CommaFloat]);
        };
        Self { kind, reason }
    }

    /// Text, naming the first cell that stands in the way where others are of one of these types, or
    /// where it looks like a number itself.
    fn text(table: &Table, columns: &[usize], missed: &[ColumnType]) -> Self {
        let cells = table.cells(columns);
        let nearest = missed.iter().find(|kind| cells.clone().any(|(.., cell)| kind.value(cell).is_some()));
        let obstacle = match nearest {
            Some(kind) => cells.clone().find(|(.., cell)| kind.value(cell).is_none()),
            None => cells
                .clone()
                .next()
                .filter(|(.., cell)| cell.contains(char::is_numeric) && !cell.contains(char::is_alphabetic)),
        };
        let reason =
            obstacle.map(|(row, _, cell)| format!("of {} in row {}", excerpt(cell), table.row_number(row)));
        Self { kind: ColumnType::Text, reason }
    }
}

impl fmt::Display for Typing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self.kind {
            ColumnType::Integer => "integer",
            ColumnType::Float => "float",
            ColumnType::CommaFloat => "float, with a decimal comma",
            ColumnType::Boolean => "boolean",
            ColumnType::Text => "text",
        })?;
        self.reason.iter().try_for_each(|reason| write!(out, ", because {reason}"))
    }
}

/// Whether a number holds the mark in a place where it cannot separate thousands.
fn is_decimal_mark(mark: char, cell: &str) -> bool {
    let parts = cell.trim_start_matches('-').split_once(mark);
    parts.is_some_and(|(whole, part)| {
        part.len() != 3 || part.contains(['e', 'E']) || whole.len() > 3 || matches!(whole, "" | "0")
    })
}

fn integer(cell: &str) -> Option<i64> {
    let digits = cell.strip_prefix('-').unwrap_or(cell);
    (cell == "0" || digits.starts_with(|c| matches!(c, '1'..='9'))).then(|| cell.parse().ok())?
}

fn float(cell: &str) -> Option<f64> {
    const EXACT_INTEGERS: u64 = 1 << 53;
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    if !matches!(unsigned.as_bytes(), [b'1'..=b'9' | b'.', ..] | [b'0'] | [b'0', b'.' | b'e' | b'E', ..]) {
        return None;
    }
    let Some(mantissa) = unsigned.split(['e', 'E']).next().filter(|_| cell.contains(['.', 'e', 'E'])) else {
        return unsigned.parse::<u64>().ok().filter(|&it| it <= EXACT_INTEGERS).and(cell.parse().ok());
    };
    let is_zero = mantissa.bytes().all(|byte| matches!(byte, b'0' | b'.'));
    cell.parse().ok().filter(|value: &f64| value.is_finite() && (*value != 0.0 || is_zero))
}
