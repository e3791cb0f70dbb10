//! One pass over a table. Only the row in hand is held.
//!
//! A row whose extent is clear can be at fault by itself. Where a stray quote may have swallowed the rows
//! after it, the whole file is.

use std::fmt::Display;

use anyhow::{Result, bail};

use super::decode::MOST_RECORD_BYTES;
use super::layout::{COMMENT_MARKS, filled};
use super::record::{Cursor, Delimiter, Flaw, unmarked};
use super::table::Skipped;
use super::{Cell, Fault, Form, Table, Text, excerpt, json_lines};

/// It has a cell for every column.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    table: &'a Table,
    pub(crate) number: usize,
    pub(crate) cells: &'a [String],
    text: &'a str,
}

impl<'a> Row<'a> {
    /// `None` if it is empty.
    pub(crate) fn cell(&self, column: usize) -> Option<Cell<'a>> {
        self.table.cell(self.number, column, &self.cells[column])
    }

    pub(crate) fn fault(&self, column: usize, problem: impl Display) -> Fault {
        self.table.fault(self.number, Some(column), problem, self.text)
    }
}

/// What is wrong with the row in hand, and in which column.
type Problem = (Option<usize>, String);

pub(super) struct Rows<'a> {
    table: &'a Table,
    text: Text,
    pub(super) skipped: Skipped,
    has_data: bool,
    number: usize,
    record: String,
    cells: Vec<String>,
    problem: Option<Problem>,
}

impl<'a> Rows<'a> {
    pub(super) fn new(table: &'a Table) -> Result<Self> {
        let mut text = table.input().text(Form::Table)?;
        while text.line() < table.first_row && text.append_line(&mut String::new())? {}
        Ok(Self {
            table,
            text,
            skipped: Skipped::default(),
            has_data: false,
            number: 0,
            record: String::new(),
            cells: vec![String::new(); table.names().len()],
            problem: None,
        })
    }

    pub(super) fn row(&mut self) -> Result<Row<'_>, Fault> {
        match self.problem.take() {
            Some((column, problem)) => Err(self.table.fault(self.number, column, problem, &self.record)),
            None => {
                Ok(Row { table: self.table, number: self.number, cells: &self.cells, text: &self.record })
            }
        }
    }

    /// Goes to the next row that is neither empty nor a comment. False at the end of the file.
    pub(super) fn advance(&mut self) -> Result<bool> {
        loop {
            self.number = self.text.line();
            self.record.clear();
            if !self.text.append_line(&mut self.record)? {
                return Ok(false);
            }
            let is_row = match self.table.delimiter() {
                Some(delimiter) => !self.is_comment(delimiter) && self.split(delimiter)?,
                None => self.split_json(),
            };
            if is_row || self.problem.is_some() {
                self.has_data = true;
                return Ok(true);
            }
        }
    }

    /// Data may start with a comment mark too, as `#rust` does. So a mark needs a space after it, or
    /// must stand on a line that cannot be a row.
    fn is_comment(&mut self, delimiter: Delimiter) -> bool {
        let line = self.record.trim_end_matches(['\r', '\n']);
        if !line.starts_with(COMMENT_MARKS) {
            return false;
        }
        let text = line.trim_start_matches(COMMENT_MARKS);
        let is_spaced = text.is_empty() || text.starts_with(' ');
        let fits = Cursor::new(line).record(delimiter).is_ok_and(|cells| fits(self.table, &cells));
        if self.has_data && is_spaced && fits {
            let cure = "Remove the line, or quote its first cell.";
            self.problem = Some((Some(0), format!("{} could be a comment or data. {cure}", excerpt(line))));
        } else if is_spaced || !(fits || self.has_data) {
            self.skipped.add(self.number);
        } else {
            return false;
        }
        true
    }

    /// Fills the cells, reading on while a quote is open. False for an empty row.
    fn split(&mut self, delimiter: Delimiter) -> Result<bool> {
        const STRAY: &str = "text follows the closing quote. Double a quote inside a quoted cell.";
        let (row, first_line_bytes) = (self.number, self.record.len());
        let cells = loop {
            match Cursor::new(&self.record).record(delimiter) {
                Ok(cells) => break cells,
                Err(Flaw::Unclosed(column)) => {
                    if !self.read_to_quote()? {
                        bail!("row {row}, column {column}: the quote that opens this cell is never closed");
                    }
                }
                Err(Flaw::TextAfterQuote(column)) if self.record.len() > first_line_bytes => {
                    bail!("row {row}, column {column}: {STRAY}")
                }
                Err(Flaw::TextAfterQuote(column)) => {
                    self.problem = Some((Some(column - 1), STRAY.to_owned()));
                    return Ok(true);
                }
            }
        };
        if filled(&cells) == 0 {
            return Ok(false);
        }
        if !fits(self.table, &cells) {
            let problem = format!(
                "expected {} cells separated by {delimiter}, but found {} in {}. Quote a cell that holds the \
                 delimiter, or choose another with --delimiter.",
                self.table.named,
                cells.len(),
                excerpt(self.record.trim_end())
            );
            self.problem = Some((Some(cells.len().min(self.cells.len())), problem));
        } else if repeats_header(self.table, row, &cells) {
            self.problem =
                Some((Some(0), "this repeats the header, as files that were joined do. Remove it.".into()));
        }
        for (column, cell) in self.cells.iter_mut().enumerate() {
            cell.clear();
            cell.push_str(cells.get(column).map_or("", |cell| cell));
        }
        Ok(true)
    }

    /// Appends lines up to one that may close a quoted cell. False if there is none.
    fn read_to_quote(&mut self) -> Result<bool> {
        loop {
            let start = self.record.len();
            if start > MOST_RECORD_BYTES || !self.text.append_line(&mut self.record)? {
                return Ok(false);
            }
            if self.record[start..].split("\"\"").any(|part| part.contains('"')) {
                return Ok(true);
            }
        }
    }

    fn split_json(&mut self) -> bool {
        let line = unmarked(&self.record).trim();
        if json_lines::is_comment(line) {
            self.skipped.add(self.number);
            return false;
        }
        if !line.is_empty() {
            self.problem = json_lines::split(line, self.table.names(), &mut self.cells).err();
        }
        !line.is_empty()
    }
}

/// Only a file without a header has data in row 1, and there one in other letters is suspect too.
fn repeats_header(table: &Table, row: usize, cells: &[impl AsRef<str>]) -> bool {
    let mut pairs = cells.iter().map(AsRef::as_ref).zip(table.names());
    match (row == 1, table.named > 1) {
        (true, true) => pairs.all(|(cell, name)| cell.eq_ignore_ascii_case(name)),
        (false, false) => false,
        _ => pairs.all(|(cell, name)| cell == name),
    }
}

fn fits(table: &Table, cells: &[impl AsRef<str>]) -> bool {
    cells.len() >= table.named && filled(cells) <= table.names().len()
}
