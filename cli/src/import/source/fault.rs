//! What is wrong with one row, and what becomes of such rows.

use std::fmt::{self, Display};
use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::BoolishValueParser;

use crate::import::notation::guarded;
use crate::query::render::counted;

/// A row that cannot be imported, in a file whose other rows can.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) file: String,
    /// What the file's lines are called: `row` or `line`.
    pub(crate) unit: &'static str,
    pub(crate) row: usize,
    /// Such as ``column `age` ``, or empty.
    pub(crate) part: String,
    pub(crate) problem: String,
    /// The row as it stands in the file.
    pub(crate) text: String,
}

impl Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, unit, row, part, problem, .. } = self;
        write!(out, "{file}: {unit} {row}{}{part}: {problem}", if part.is_empty() { "" } else { ", " })
    }
}

impl std::error::Error for Fault {}

#[derive(Args, Default)]
pub(crate) struct RejectOptions {
    /// Imports the good rows, and lists the others in the --rejects file
    #[arg(long, env = "YOREDB_SKIP_BAD_ROWS", value_parser = BoolishValueParser::new())]
    skip_bad_rows: bool,
    /// Where --skip-bad-rows lists the rows that it leaves out
    #[arg(long, env = "YOREDB_REJECTS", value_name = "FILE", default_value = "yoredb-rejects.csv")]
    rejects: PathBuf,
}

pub(crate) struct Rejects<'a> {
    options: &'a RejectOptions,
    /// Made when there is something to list.
    list: Option<csv::Writer<File>>,
    count: u64,
}

impl<'a> Rejects<'a> {
    pub(crate) fn new(options: &'a RejectOptions) -> Self {
        Self { options, list: None, count: 0 }
    }

    /// Lists the row, or fails with it where bad rows are not to be skipped.
    pub(crate) fn add(&mut self, fault: Fault) -> Result<()> {
        if !self.options.skip_bad_rows {
            anyhow::bail!("{fault} (Nothing was written; --skip-bad-rows imports the other rows.)");
        }
        self.count += 1;
        let path = self.options.rejects.display();
        self.write(&fault).with_context(|| format!("cannot write {path}. Name another file with --rejects"))
    }

    fn write(&mut self, fault: &Fault) -> csv::Result<()> {
        let list = match &mut self.list {
            Some(list) => list,
            None => {
                let list = self.list.insert(csv::Writer::from_path(&self.options.rejects)?);
                list.write_record(["file", "row", "column", "problem", "text"])?;
                list
            }
        };
        let column = fault.part.split_once(' ').map_or("", |(_, name)| name.trim_matches('`'));
        let cells = [&fault.file, &fault.row.to_string(), column, &fault.problem, &fault.text];
        list.write_record(cells.map(|cell| guarded(cell).into_owned()))?;
        Ok(list.flush()?)
    }

    /// For the summary, if any rows were left out.
    pub(crate) fn account(&self) -> Option<String> {
        let path = self.options.rejects.display();
        (self.count > 0).then(|| format!("{}, listed in {path}", counted(self.count, "bad row")))
    }
}
