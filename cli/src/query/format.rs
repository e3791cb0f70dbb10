//! The formats in which a result is printed.

use std::borrow::Cow;
use std::io::{self, Write};

use clap::ValueEnum;
use serde_json::Value;
use yoredb_loadgen::client::Answer;

use super::render;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Format {
    Table,
    Json,
    Csv,
}

impl Format {
    pub(crate) fn write(self, answer: &Answer, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Table if answer.columns.is_empty() => Ok(()),
            Self::Table => writeln!(out, "{}", render::table(answer)),
            Self::Json => writeln!(out, "{}", serde_json::to_string(answer)?),
            Self::Csv => {
                let mut csv = Csv::start(&answer.columns, out)?;
                answer.rows.iter().try_for_each(|row| csv.write(row))?;
                csv.finish()
            }
        }
    }
}

/// Takes its rows one at a time, so that a result need not fit in memory.
pub(super) struct Csv<W: Write>(csv::Writer<W>);

impl<W: Write> Csv<W> {
    pub(super) fn start(columns: &[String], out: W) -> io::Result<Self> {
        let mut writer = csv::Writer::from_writer(out);
        if !columns.is_empty() {
            writer.write_record(columns).map_err(write_error)?;
        }
        Ok(Self(writer))
    }

    pub(super) fn write(&mut self, row: &[Value]) -> io::Result<()> {
        self.0.write_record(row.iter().map(cell)).map_err(write_error)
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Null is an empty cell. Lists, maps, nodes and relationships are JSON.
fn cell(value: &Value) -> Cow<'_, [u8]> {
    match value {
        Value::Null => Cow::default(),
        Value::String(text) => text.as_bytes().into(),
        other => other.to_string().into_bytes().into(),
    }
}

/// Keeps the kind of an I/O error, by which a closed pipe is recognized.
fn write_error(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => io::Error::other(error),
    }
}
