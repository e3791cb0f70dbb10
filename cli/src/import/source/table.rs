//! A whole delimited file in memory: distinct column names, and a cell in every row for every column.

use std::fmt::Display;
use std::path::Path;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};

use super::decode::{Form, decode};
use super::layout::{COMMENT_MARKS, Layout, filled, same_name};
use super::record::{Cursor, Delimiter};
use super::{SourceOptions, excerpt};

pub(crate) struct Table {
    file: String,
    encoding: &'static str,
    pub(super) delimiter: Delimiter,
    names: Vec<String>,
    /// The text of all the cells, row after row, and the offsets that part them.
    text: String,
    offsets: Vec<usize>,
    row_numbers: Vec<usize>,
    /// The row numbers of titles and comments.
    skipped: Vec<usize>,
}

impl Table {
    /// `needed` names columns that the file must have. The header is recognized by them.
    pub(crate) fn read(path: &Path, options: &SourceOptions, needed: &[&str]) -> Result<Self> {
        let file = path.display().to_string();
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {file}"))?;
        Self::parse(file.clone(), bytes, options, needed).context(file)
    }

    fn parse(file: String, bytes: Vec<u8>, options: &SourceOptions, needed: &[&str]) -> Result<Self> {
        let (text, encoding) = decode(bytes, options.encoding, Form::Table)?;
        let Layout { delimiter, names, data, skipped } = Layout::detect(&text, options, needed)?;
        let mut table = Self {
            file,
            encoding: encoding.name(),
            delimiter,
            names,
            text: String::with_capacity(text.len()),
            offsets: vec![0],
            row_numbers: Vec::new(),
            skipped,
        };
        table.read_rows(data)?;
        for (column, name) in table.names.iter_mut().enumerate().filter(|(_, name)| name.is_empty()) {
            *name = format!("column{}", column + 1);
        }
        for (column, name) in table.names.iter().enumerate() {
            ensure!(!table.names[..column].contains(name), "two columns are named {}", excerpt(name));
        }
        Ok(table)
    }

    fn read_rows(&mut self, mut cursor: Cursor<'_>) -> Result<()> {
        let (width, named) = (self.names.len(), filled(&self.names));
        while let Some(line) = cursor.line() {
            let row = cursor.row;
            if self.is_comment(line, row)? {
                self.skipped.push(row);
                cursor.skip_line();
                continue;
            }
            let cells = cursor.record(self.delimiter)?;
            if filled(&cells) == 0 {
                continue;
            }
            if cells.len() < named || filled(&cells) > width {
                let place = self.names.get(cells.len()).map_or((width + 1).to_string(), |name| excerpt(name));
                bail!(
                    "row {row}, column {place}: expected {named} cells separated by {}, but found {} in {}. Quote a \
                     cell that holds the delimiter, or choose another with --delimiter.",
                    self.delimiter,
                    cells.len(),
                    excerpt(line)
                );
            }
            for column in 0..width {
                self.text.push_str(cells.get(column).map_or("", |cell| cell));
                self.offsets.push(self.text.len());
            }
            self.row_numbers.push(row);
        }
        Ok(())
    }

    /// Data may start with a comment mark too, as `#rust` does. So a mark needs a space after it, or
    /// must stand before the data on a line that cannot be a row.
    fn is_comment(&self, line: &str, row: usize) -> Result<bool> {
        if !line.starts_with(COMMENT_MARKS) {
            return Ok(false);
        }
        let text = line.trim_start_matches(COMMENT_MARKS);
        let spaced = text.is_empty() || text.starts_with(' ');
        let fits = Cursor::new(line)
            .record(self.delimiter)
            .is_ok_and(|cells| cells.len() >= filled(&self.names) && filled(&cells) <= self.names.len());
        if self.row_numbers.is_empty() {
            return Ok(spaced || !fits);
        }
        ensure!(
            !(spaced && fits),
            "row {row}, column 1: {} could be a comment or data. Remove the line, or quote its first cell.",
            excerpt(line)
        );
        Ok(spaced)
    }

    pub(crate) fn file(&self) -> &str {
        &self.file
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    pub(crate) fn row_count(&self) -> usize {
        self.row_numbers.len()
    }

    pub(super) fn row_number(&self, row: usize) -> usize {
        self.row_numbers[row]
    }

    pub(crate) fn cell(&self, row: usize, column: usize) -> &str {
        let index = row * self.names.len() + column;
        &self.text[self.offsets[index]..self.offsets[index + 1]]
    }

    /// The row, the column and the text of each cell in these columns that is not empty.
    pub(crate) fn cells<'a>(
        &'a self,
        columns: &'a [usize],
    ) -> impl Iterator<Item = (usize, usize, &'a str)> + Clone {
        (0..self.row_count())
            .flat_map(move |row| columns.iter().map(move |&column| (row, column, self.cell(row, column))))
            .filter(|(.., cell)| !cell.is_empty())
    }

    /// The column of exactly this name, or else the only one whose name differs just in spelling.
    pub(crate) fn column(&self, name: &str) -> Result<usize> {
        let similar: Vec<_> =
            (0..self.names.len()).filter(|&column| same_name(&self.names[column], name)).collect();
        let (file, names) = (&self.file, self.names.join(", "));
        match (self.names.iter().position(|it| it == name), &similar[..]) {
            (Some(column), _) | (None, &[column]) => Ok(column),
            (None, []) => bail!("{file}: no column is named {}. The columns are: {names}", excerpt(name)),
            (None, _) => {
                bail!("{file}: {} could mean several columns. Spell one exactly: {names}", excerpt(name))
            }
        }
    }

    pub(crate) fn error(&self, row: usize, column: usize, problem: impl Display) -> Error {
        anyhow!(
            "{}: row {}, column {}: {problem}",
            self.file,
            self.row_number(row),
            excerpt(&self.names[column])
        )
    }

    /// How the file was read, and which of its lines were passed over.
    pub(crate) fn dialect(&self) -> String {
        let mut text = format!("{}, separated by {}", self.encoding, self.delimiter);
        if !self.skipped.is_empty() {
            let rows: Vec<_> = self.skipped.iter().take(10).map(usize::to_string).collect();
            text += &format!("; titles or comments skipped: row {}", rows.join(", "));
            if self.skipped.len() > rows.len() {
                text += &format!(" and {} more", self.skipped.len() - rows.len());
            }
        }
        text
    }
}
