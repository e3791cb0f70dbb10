//! How the cells of one column become values: as its header declares, or as all of them allow.

use std::fmt;

use anyhow::Result;
use serde_json::Value;
use yoredb_common::Timestamp;

use super::Options;
use super::header::{Column, Role};
use crate::import::graph::read_bound;
use crate::import::notation::{Kind, Spelling, Type};
use crate::import::source::{
    Cell, ColumnType, DecimalMark, Moment, Order, OrderSurvey, Sample, Survey, Typing, excerpt,
    is_decimal_mark,
};

/// What the first pass learns of a column.
pub(super) struct PropertySurvey<'a> {
    options: &'a Options,
    declared: Option<Type>,
    spelling: Spelling,
    values: Survey,
    order: OrderSurvey,
    has_dates: bool,
    /// Whether a cell has fitted `--time-format`, which then says whether the day or the month comes first.
    has_formatted: bool,
    has_clocks: bool,
    not_a_date: Option<Sample>,
    /// Whether a comma, and whether a point, has stood where it cannot part thousands.
    marks: (bool, bool),
}

impl<'a> PropertySurvey<'a> {
    pub(super) fn new(column: &Column, is_gremlin: bool, options: &'a Options) -> Self {
        let declared = match (column.role, column.declared) {
            (Role::Valid(_), _) => Some(Type::One(Kind::DateTime)),
            // Neptune's dates may have a time of day.
            (_, Some(Type::List(Kind::Date))) if is_gremlin => Some(Type::List(Kind::DateTime)),
            (_, Some(Type::One(Kind::Date))) if is_gremlin => Some(Type::One(Kind::DateTime)),
            (_, declared) => declared,
        };
        let (mark, time_format) = (options.source.decimal_mark, options.dates.time_format.clone());
        Self {
            options,
            declared,
            spelling: Spelling { mark, order: None, time_format, zone: column.zone.clone() },
            values: Survey::new(mark),
            order: OrderSurvey::default(),
            has_dates: false,
            has_formatted: false,
            has_clocks: false,
            not_a_date: None,
            marks: (false, false),
        }
    }

    fn declared_kind(&self) -> Option<Kind> {
        match self.declared? {
            Type::One(kind) | Type::List(kind) => Some(kind),
            Type::Json => Some(Kind::String),
        }
    }

    /// Whether its cells have anything to tell.
    pub(super) fn is_open(&self) -> bool {
        matches!(
            self.declared_kind(),
            None | Some(Kind::Float | Kind::Date | Kind::LocalDateTime | Kind::DateTime)
        )
    }

    pub(super) fn see(&mut self, cell: Cell<'_>) {
        match self.declared_kind() {
            None => {
                self.values.see_value(cell);
                if self.not_a_date.is_none() || !self.has_dates {
                    self.see_date(cell);
                }
            }
            Some(Kind::Float) => {
                for item in cell.text.split(self.options.array_delimiter) {
                    self.marks = (
                        self.marks.0 || is_decimal_mark(',', item),
                        self.marks.1 || is_decimal_mark('.', item),
                    );
                }
            }
            Some(_) => self.see_date(cell),
        }
    }

    fn see_date(&mut self, cell: Cell<'_>) {
        let text = cell.text.trim();
        let formatted = self.spelling.time_format.as_ref().and_then(|it| Moment::parse_with(it, text).ok());
        self.has_formatted |= formatted.is_some();
        // Digits alone are a number, though ISO 8601 has such dates. And only a cell with a year is worth a try.
        let has_year = text.as_bytes().array_windows::<4>().any(|it| it.iter().all(u8::is_ascii_digit));
        let may_be_date = has_year && text.len() < 80 && text.parse::<f64>().is_err();
        let moment = formatted.or_else(|| {
            let mut orders = [Order::DayFirst, Order::MonthFirst].into_iter().filter(|_| may_be_date);
            orders.find_map(|order| Moment::parse(text, order)).inspect(|_| self.order.see(cell))
        });
        match moment {
            Some(moment) => {
                (self.has_dates, self.has_clocks) = (true, self.has_clocks || moment.time.is_some())
            }
            None => cell.keep(&mut self.not_a_date),
        }
    }

    pub(super) fn settle(mut self, column: &Column) -> Result<Property> {
        let is_all_dates = self.has_dates && self.not_a_date.is_none();
        let reading = match self.declared {
            Some(Type::One(Kind::DateTime))
                if column.declared == Some(Type::One(Kind::Date)) && !self.has_clocks =>
            {
                Reading::Declared(Type::One(Kind::Date))
            }
            Some(declared) => Reading::Declared(declared),
            None if is_all_dates => {
                Reading::Declared(Type::One(if self.has_clocks { Kind::DateTime } else { Kind::Date }))
            }
            None if self.values.is_empty() => Reading::Empty,
            None => Reading::Detected(self.with_date_hint(self.values.of_values())),
        };
        if let Some(format) = self.spelling.time_format.as_ref().filter(|_| self.has_formatted) {
            let places = format.find("%d").zip(format.find("%m"));
            self.spelling.order =
                places.map(|(day, month)| if day < month { Order::DayFirst } else { Order::MonthFirst });
        } else if matches!(reading, Reading::Declared(_)) {
            self.spelling.order = self.order.order(&self.options.dates)?;
        }
        self.spelling.mark = self.spelling.mark.or(match self.marks {
            (true, false) => Some(DecimalMark::Comma),
            (false, true) => Some(DecimalMark::Point),
            _ => None,
        });
        Ok(Property { reading, spelling: self.spelling, separator: self.options.array_delimiter })
    }

    /// Says why a column stays text that has dates, or something like them.
    fn with_date_hint(&self, typing: Typing) -> Typing {
        let is_short_date = |text: &str| {
            let parts = Vec::from_iter(text.split(' ').next().unwrap_or(text).split(['/', '.', '-']));
            parts.len() == 3 && parts[2].len() == 2 && parts.iter().all(|it| it.len() <= 3)
        };
        let obstacle = self.not_a_date.as_ref().filter(|_| typing.kind == ColumnType::Text);
        let Some(cell) = obstacle.filter(|cell| self.has_dates || is_short_date(&cell.text)) else {
            return typing;
        };
        let (text, row) = (excerpt(&cell.text), cell.row);
        Typing {
            reason: Some(format!("{text} in row {row} is no date in a known form (see --time-format)")),
            ..typing
        }
    }
}

enum Reading {
    Declared(Type),
    Detected(Typing),
    Empty,
}

pub(super) struct Property {
    reading: Reading,
    spelling: Spelling,
    separator: char,
}

impl Property {
    pub(super) fn value(&self, cell: &str) -> Result<Value, String> {
        let value = match &self.reading {
            Reading::Declared(declared) => declared.read(cell, self.separator, &self.spelling),
            Reading::Detected(typing) => typing.kind.value(cell),
            Reading::Empty => None,
        };
        value.ok_or_else(|| {
            let cure = match &self.reading {
                Reading::Declared(Type::One(Kind::Integer | Kind::Float))
                    if cell.contains([',', '.', ' ']) =>
                {
                    "If its thousands are parted, pass --decimal-mark."
                }
                Reading::Declared(Type::One(Kind::Date | Kind::LocalDateTime | Kind::DateTime)) => {
                    "Use ISO 8601, describe it with --time-format, or keep it as it is with --text-columns."
                }
                _ => "Correct it, or keep it as it is with --text-columns.",
            };
            format!("{} is not of the column's type, {self}. {cure}", excerpt(cell))
        })
    }

    pub(super) fn bound(&self, cell: &str) -> Result<Timestamp, String> {
        read_bound(cell, &self.spelling)
    }
}

impl fmt::Display for Property {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let declared = match &self.reading {
            Reading::Detected(typing) => return typing.fmt(out),
            Reading::Empty => return out.write_str("empty throughout"),
            Reading::Declared(Type::Json) => return out.write_str("JSON"),
            Reading::Declared(Type::List(kind)) => {
                write!(out, "list parted by `{}` of ", self.separator).map(|()| kind)?
            }
            Reading::Declared(Type::One(kind)) => kind,
        };
        match (declared, &self.spelling) {
            (Kind::Integer, _) => out.write_str("integer"),
            (Kind::String, _) => out.write_str("text"),
            (Kind::Float, Spelling { mark: Some(DecimalMark::Comma), .. }) => {
                out.write_str("float, with a decimal comma")
            }
            (Kind::Float, _) => out.write_str("float"),
            (
                kind @ (Kind::Date | Kind::LocalDateTime | Kind::DateTime),
                Spelling { order, time_format, .. },
            ) => {
                out.write_str(kind.name())?;
                time_format.iter().try_for_each(|format| write!(out, ", as '{format}'"))?;
                let first = order.map(|order| if order == Order::DayFirst { "day" } else { "month" });
                first.iter().try_for_each(|first| write!(out, ", with the {first} first"))
            }
            (kind, _) => out.write_str(kind.name()),
        }
    }
}
