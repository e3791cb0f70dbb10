//! Gives a column one type: the narrowest that keeps the meaning of every cell.
//!
//! A cell is a number only if it is spelled as one. `007`, `+65`, and an integer beyond 64 bits are
//! names that happen to be digits, and make their column text.

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;
use serde_json::Value;

use super::record::Delimiter;
use super::{Cell, Sample, excerpt};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// A number with a decimal point and nothing between its thousands. `None` where they are parted wrongly.
    pub(crate) fn plain(self, cell: &str) -> Option<String> {
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = cell.split_once(mark).map_or((cell, None), |(a, b)| (a, Some(b)));
        let groups: Vec<_> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'']).collect();
        let leading = groups[0].trim_start_matches('-');
        let is_grouped = (1..=3).contains(&leading.len()) && groups[1..].iter().all(|it| it.len() == 3);
        let whole = (groups.len() == 1 || is_grouped).then(|| groups.concat())?;
        Some(fraction.map_or(whole.clone(), |fraction| format!("{whole}.{fraction}")))
    }
}

/// Numbers are spelled with this mark, and perhaps with their thousands apart. Without one, as programs write them.
type Spelling = Option<DecimalMark>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ColumnType {
    Integer(Spelling),
    Float(Spelling),
    Boolean,
    Text,
    /// Whatever each value of a JSON file is.
    Json,
}

impl ColumnType {
    /// `None` where the cell is not of this type.
    pub(crate) fn value(self, cell: &str) -> Option<Value> {
        match self {
            Self::Integer(None) => integer(cell.strip_suffix(".0").unwrap_or(cell)).map(Value::from),
            Self::Float(None) => float(cell).map(Value::from),
            Self::Integer(Some(mark)) => Self::Integer(None).value(&mark.plain(cell)?),
            Self::Float(Some(mark)) => Self::Float(None).value(&mark.plain(cell)?),
            Self::Boolean if cell.eq_ignore_ascii_case("true") => Some(true.into()),
            Self::Boolean => cell.eq_ignore_ascii_case("false").then_some(false.into()),
            Self::Text => Some(cell.into()),
            Self::Json => serde_json::from_str(cell).ok(),
        }
    }
}

/// A type, with the reason for it where that may come as a surprise.
#[derive(Clone)]
pub(crate) struct Typing {
    pub(crate) kind: ColumnType,
    pub(crate) reason: Option<String>,
}

impl From<ColumnType> for Typing {
    fn from(kind: ColumnType) -> Self {
        Self { kind, reason: None }
    }
}

/// How the cells of a column fit one type.
#[derive(Default)]
struct Fit {
    has_match: bool,
    obstacle: Option<Sample>,
}

impl Fit {
    fn see(&mut self, cell: Cell<'_>, fits: impl FnOnce(&str) -> bool) {
        if self.has_match && self.obstacle.is_some() {
            return;
        }
        if fits(cell.text) { self.has_match = true } else { cell.keep(&mut self.obstacle) }
    }

    fn is_whole(&self) -> bool {
        self.obstacle.is_none()
    }
}

/// What the cells of a column have in common.
#[derive(Default)]
pub(crate) struct Survey {
    given_mark: Spelling,
    delimiter: Option<Delimiter>,
    first: Option<Sample>,
    integers: Fit,
    booleans: Fit,
    /// As programs write them, with a decimal point, and with a decimal comma.
    floats: [Fit; 3],
    /// Whether a point, and whether a comma, has stood where it cannot part thousands.
    settled: [bool; 2],
    /// The first cell with a point or a comma.
    marked: Option<Sample>,
    rounded: Option<Sample>,
}

impl Survey {
    const SPELLINGS: [Spelling; 3] = [None, Some(DecimalMark::Point), Some(DecimalMark::Comma)];

    pub(crate) fn new(given_mark: Spelling) -> Self {
        Self { given_mark, ..Self::default() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    pub(crate) fn see_key(&mut self, cell: Cell<'_>) {
        cell.keep(&mut self.first);
        self.integers.see(cell, |text| ColumnType::Integer(None).value(text).is_some());
        if float(&cell.text.replace(',', ".")).is_some()
            && (cell.text.contains("E+") || cell.text.contains("e+"))
        {
            cell.keep(&mut self.rounded);
        }
    }

    pub(crate) fn see_value(&mut self, cell: Cell<'_>) {
        let mark = self.given_mark;
        self.delimiter = cell.table.delimiter();
        cell.keep(&mut self.first);
        self.integers.see(cell, |text| match mark {
            None => integer(text).is_some(),
            Some(mark) => mark.plain(text).is_some_and(|text| integer(&text).is_some()),
        });
        self.booleans.see(cell, |text| ColumnType::Boolean.value(text).is_some());
        let is_numeric = cell.text.starts_with(|c: char| c.is_ascii_digit() || "-.,".contains(c));
        for (fit, spelling) in self.floats.iter_mut().zip(Self::SPELLINGS) {
            fit.see(cell, |text| is_numeric && ColumnType::Float(spelling).value(text).is_some());
        }
        if is_numeric && cell.text.contains(['.', ',']) {
            cell.keep(&mut self.marked);
            self.settled[0] |= is_decimal_mark('.', cell.text);
            self.settled[1] |= is_decimal_mark(',', cell.text);
        }
    }

    /// For keys, which are integers or text: as floats, `1.1` and `1.10` would be the same key.
    pub(crate) fn of_keys(&self) -> Result<Typing> {
        match &self.rounded {
            _ if self.integers.is_whole() => Ok(ColumnType::Integer(None).into()),
            Some(cell) => Err(cell.error(
                "looks like a rounded id. Save the ids with all their digits, or pass --text-ids to take them as \
                 they are.",
            )),
            None => Ok(self.text(&[&self.integers])),
        }
    }

    pub(crate) fn of_values(&self) -> Typing {
        let [plain, point, comma] = &self.floats;
        if self.integers.is_whole() {
            return ColumnType::Integer(self.given_mark).into();
        }
        if self.booleans.is_whole() {
            return ColumnType::Boolean.into();
        }
        let spelling = match self.given_mark {
            Some(mark) => Some(Some(mark)).filter(|_| [point, comma][mark as usize].is_whole()),
            // Files with semicolons come from places where either mark may be the decimal one.
            None if plain.is_whole() => {
                (self.settled[0] || self.marked.is_none() || self.delimiter != Some(Delimiter::Char(';')))
                    .then_some(None)
            }
            None if point.is_whole() && self.settled[0] => Some(Some(DecimalMark::Point)),
            None if comma.is_whole() && self.settled[1] => Some(Some(DecimalMark::Comma)),
            None => None,
        };
        match (spelling, &self.marked) {
            (Some(spelling), _) => ColumnType::Float(spelling).into(),
            (None, Some(cell)) if self.given_mark.is_none() && (point.is_whole() || comma.is_whole()) => {
                let (text, row) = (excerpt(&cell.text), cell.row);
                let reason =
                    format!("the mark in {text} in row {row} may part thousands (--decimal-mark settles it)");
                Typing { kind: ColumnType::Text, reason: Some(reason) }
            }
            (None, _) => self.text(&[if self.settled[1] { comma } else { plain }, &self.booleans]),
        }
    }

    /// Text, naming the first cell that stands in the way where others are of one of these types, or
    /// where it looks like a number itself.
    fn text(&self, missed: &[&Fit]) -> Typing {
        let is_numeric =
            |cell: &&Sample| cell.text.contains(char::is_numeric) && !cell.text.contains(char::is_alphabetic);
        let obstacle = match missed.iter().find(|fit| fit.has_match) {
            Some(fit) => fit.obstacle.as_ref(),
            None => self.first.as_ref().filter(is_numeric),
        };
        let reason = obstacle.map(|cell| format!("of {} in row {}", excerpt(&cell.text), cell.row));
        Typing { kind: ColumnType::Text, reason }
    }
}

impl fmt::Display for Typing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self.kind {
            ColumnType::Integer(_) => "integer",
            ColumnType::Float(Some(DecimalMark::Comma)) => "float, with a decimal comma",
            ColumnType::Float(_) => "float",
            ColumnType::Json => "as in the JSON",
            ColumnType::Boolean => "boolean",
            ColumnType::Text => "text",
        })?;
        self.reason.iter().try_for_each(|reason| write!(out, ", because {reason}"))
    }
}

/// Whether a number holds the mark in a place where it cannot separate thousands.
pub(crate) fn is_decimal_mark(mark: char, cell: &str) -> bool {
    let parts = cell.trim_start_matches('-').split_once(mark);
    parts.filter(|(_, part)| !part.contains(['.', ','])).is_some_and(|(whole, part)| {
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
