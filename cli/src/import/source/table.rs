//! A file of rows, with distinct column names. It holds none of them: each pass reads the file again.

use std::borrow::Cow;
use std::fmt::Display;
use std::sync::OnceLock;

use anyhow::{Context, Result, bail, ensure};

use super::layout::{self, Header, Layout, filled, folded};
use super::record::{Delimiter, unmarked};
use super::rows::{Row, Rows};
use super::{Cell, Fault, Form, Input, SourceOptions, excerpt, json_lines};

pub(crate) struct Table {
    input: Input,
    encoding: &'static str,
    /// `None` for JSON Lines, whose cells are JSON.
    delimiter: Option<Delimiter>,
    names: Vec<String>,
    /// How many cells a row has at least. The columns after those have no name in the file.
    pub(super) named: usize,
    pub(super) first_row: usize,
    /// The rows of titles and comments: those above the header, and after a pass those below it.
    above: Vec<usize>,
    below: OnceLock<Skipped>,
}

/// The first few of the rows that were passed over, and how many there were.
#[derive(Default)]
pub(super) struct Skipped {
    rows: Vec<usize>,
    count: usize,
}

impl Skipped {
    const SHOWN: usize = 10;

    pub(super) fn add(&mut self, row: usize) {
        self.rows.extend((self.count < Self::SHOWN).then_some(row));
        self.count += 1;
    }
}

impl Table {
    /// `names` are given for a file without a header.
    pub(crate) fn delimited(
        input: Input,
        options: &SourceOptions,
        names: Option<&[String]>,
        header: &dyn Header,
    ) -> Result<Self> {
        let file = input.name().to_owned();
        let open = || {
            let mut text = input.text(Form::Table)?;
            let layout = Layout::detect(&layout::head(&mut text)?, options.delimiter, names, header)?;
            let Layout { delimiter, names, first_row, skipped } = layout;
            let table = Self::new(input, text.encoding(), Some(delimiter), names)?;
            anyhow::Ok(Self { first_row, above: skipped, ..table })
        };
        open().context(file)
    }

    /// `None` unless the file starts as JSON Lines do.
    pub(crate) fn json_lines(input: &Input) -> Result<Option<Self>> {
        let open = || {
            let mut text = input.text(Form::Table)?;
            let head = layout::head(&mut text)?;
            if !json_lines::is_start(unmarked(&head))? {
                return Ok(None);
            }
            let names = json_lines::names(input.text(Form::Table)?)?;
            Self::new(input.clone(), text.encoding(), None, names).map(Some)
        };
        open().context(input.name().to_owned())
    }

    /// More rows of the same columns, in a file without a header.
    pub(crate) fn continued(&self, input: Input, options: &SourceOptions) -> Result<Self> {
        let delimiter = options.delimiter.or(self.delimiter);
        let encoding = input.text(Form::Table).context(input.name().to_owned())?.encoding();
        Ok(Self { named: self.named, ..Self::new(input, encoding, delimiter, self.names.clone())? })
    }

    fn new(
        input: Input,
        encoding: &'static str,
        delimiter: Option<Delimiter>,
        mut names: Vec<String>,
    ) -> Result<Self> {
        let named = filled(&names);
        for (column, name) in names.iter_mut().enumerate().filter(|(_, name)| name.is_empty()) {
            if delimiter.is_some() {
                *name = format!("column{}", column + 1);
            }
        }
        // neo4j-admin's headers may have several of these.
        let may_repeat = |name: &str| [":label", ":ignore"].contains(&&*folded(name));
        for (column, name) in names.iter().enumerate().filter(|(_, name)| !may_repeat(name)) {
            ensure!(!names[..column].contains(name), "two columns are named {}. Rename one.", excerpt(name));
        }
        Ok(Self {
            input,
            encoding,
            delimiter,
            names,
            named,
            first_row: 1,
            above: Vec::new(),
            below: OnceLock::new(),
        })
    }

    /// Shows `visit` each row, or what is wrong with it.
    pub(crate) fn scan(&self, mut visit: impl FnMut(Result<Row<'_>, Fault>) -> Result<()>) -> Result<()> {
        let mut rows = Rows::new(self).with_context(|| self.file().to_owned())?;
        while rows.advance().with_context(|| self.file().to_owned())? {
            visit(rows.row())?;
        }
        self.below.get_or_init(|| rows.skipped);
        Ok(())
    }

    pub(crate) fn input(&self) -> &Input {
        &self.input
    }

    pub(crate) fn file(&self) -> &str {
        self.input.name()
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    pub(super) fn delimiter(&self) -> Option<Delimiter> {
        self.delimiter
    }

    pub(crate) fn is_json(&self) -> bool {
        self.delimiter.is_none()
    }

    /// What a cell says. In JSON Lines, that is a string without its quotes.
    pub(crate) fn text<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        let string = (self.is_json() && cell.starts_with('"')).then(|| serde_json::from_str(cell).ok());
        string.flatten().map_or(Cow::Borrowed(cell), Cow::Owned)
    }

    /// For a survey: `None` if `text` is empty.
    pub(crate) fn cell<'a>(&'a self, row: usize, column: usize, text: &'a str) -> Option<Cell<'a>> {
        (!text.is_empty()).then_some(Cell { table: self, row, column, text })
    }

    /// The column of exactly this name, or else the only one whose name differs just in spelling.
    pub(crate) fn column(&self, name: &str) -> Result<usize> {
        let similar: Vec<_> =
            (0..self.names.len()).filter(|&column| folded(&self.names[column]) == folded(name)).collect();
        let (file, names) = (self.file(), self.names.join(", "));
        match (self.names.iter().position(|it| it == name), &similar[..]) {
            (Some(column), _) | (None, &[column]) => Ok(column),
            (None, []) => bail!("{file}: no column is named {}. The columns are: {names}", excerpt(name)),
            (None, _) => {
                bail!("{file}: {} could mean several columns. Spell one exactly: {names}", excerpt(name))
            }
        }
    }

    /// `text` is the whole row.
    pub(crate) fn fault(
        &self,
        row: usize,
        column: Option<usize>,
        problem: impl Display,
        text: &str,
    ) -> Fault {
        let name =
            |column: usize| self.names.get(column).map_or((column + 1).to_string(), |name| excerpt(name));
        Fault {
            file: self.file().to_owned(),
            unit: "row",
            row,
            part: column.map(|column| format!("column {}", name(column))).unwrap_or_default(),
            problem: problem.to_string(),
            text: text.trim_end_matches('\n').to_owned(),
        }
    }

    /// How the file was read, and which of its lines were passed over.
    pub(crate) fn dialect(&self) -> String {
        let mut text = match self.delimiter {
            Some(_) if self.names.len() == 1 => format!("{}, one column", self.encoding),
            Some(delimiter) => format!("{}, separated by {delimiter}", self.encoding),
            None => format!("{}, JSON Lines", self.encoding),
        };
        let (below, count) = self.below.get().map_or((&[][..], 0), |it| (&it.rows, it.count));
        let rows: Vec<_> =
            self.above.iter().chain(below).take(Skipped::SHOWN).map(usize::to_string).collect();
        if !rows.is_empty() {
            text += &format!("; titles or comments skipped: row {}", rows.join(", "));
        }
        match self.above.len() + count - rows.len() {
            0 => text,
            more => format!("{text} and {more} more"),
        }
    }
}
