//! Reads files as people save them: bytes to text (`input`, `decode`, `code_page`), text to records (`record`,
//! `json_lines`), records to named columns (`layout`, `table`), and cells to values (`column`, `time`).
//!
//! Files are streamed. What takes a whole column to decide, such as its type, is gathered by a survey in
//! one pass and used in the next.
//!
//! Nothing is dropped or guessed in silence. What the file settles is detected and can be reported; what
//! it leaves open is an error that names the place and the flag that settles it. A row's number is that
//! of the line on which it starts.

mod calendar;
mod code_page;
mod column;
mod decode;
mod epoch;
mod fault;
mod input;
mod json_lines;
mod layout;
mod record;
mod rows;
mod table;
mod time;

use clap::Args;

pub(super) use calendar::{Moment, Order};
pub(super) use column::{ColumnType, DecimalMark, Survey, Typing, is_decimal_mark};
pub(crate) use decode::{Form, Text, encoding};
pub(super) use fault::{Fault, RejectOptions, Rejects};
pub(crate) use input::{Decoding, Input, Reading, scratch_file};
pub(super) use layout::{Header, Named, folded};
use record::Delimiter;
pub(super) use rows::Row;
pub(super) use table::Table;
pub(super) use time::{DateOptions, OrderSurvey, TimeOptions, TimeReader, TimeSurvey};

#[derive(Args, Default)]
#[command(next_help_heading = "Reading files")]
pub(super) struct SourceOptions {
    /// comma, tab, semicolon, pipe, space (runs of spaces and tabs), or one character [default: detected]
    #[arg(long, env = "YOREDB_DELIMITER")]
    delimiter: Option<Delimiter>,
    #[command(flatten)]
    pub(super) decoding: Decoding,
    /// What stands before the fraction in numbers; the other mark may then part thousands [default: detected]
    #[arg(long, env = "YOREDB_DECIMAL_MARK", value_name = "MARK")]
    pub(super) decimal_mark: Option<DecimalMark>,
}

/// A cell that a survey has kept, to show it in a message.
#[derive(Clone)]
pub(super) struct Sample {
    pub(super) file: String,
    pub(super) row: usize,
    column: String,
    pub(super) text: String,
}

/// A cell that is not empty, as a survey is shown it.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    table: &'a Table,
    row: usize,
    column: usize,
    pub(super) text: &'a str,
}

impl Cell<'_> {
    /// Puts it in `place`, unless that holds an earlier one.
    pub(super) fn keep(self, place: &mut Option<Sample>) {
        place.get_or_insert_with(|| Sample {
            file: self.table.file().to_owned(),
            row: self.row,
            column: self.table.names()[self.column].clone(),
            text: self.text.to_owned(),
        });
    }
}

impl Sample {
    /// An error about the whole column, for which this cell stands. `problem` follows the cell's text.
    pub(super) fn error(&self, problem: impl std::fmt::Display) -> anyhow::Error {
        let Self { file, row, column, text } = self;
        anyhow::anyhow!("{file}: row {row}, column {}: {} {problem}", excerpt(column), excerpt(text))
    }
}

/// A cell as a message shows it: on one line, and cut short.
pub(super) fn excerpt(cell: &str) -> String {
    const LENGTH: usize = 80;
    let start: String = cell.chars().take(LENGTH).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{start}{}`", if cell.chars().nth(LENGTH).is_some() { "..." } else { "" })
}
