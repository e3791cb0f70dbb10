//! Nodes or edges as CSV with a header of neo4j-admin's kind. A row is a slice.

use std::io::Write;

use anyhow::Result;

use super::columns::{Column, SEPARATOR};
use super::snapshot::{Objects, Slice};
use crate::import::notation::{guarded, quoted_name};

pub(super) fn write(objects: &Objects, out: &mut dyn Write) -> Result<()> {
    write_row(header(objects), out)?;
    objects.slices().try_for_each(|slice| write_row(cells(objects, slice?), out))
}

fn header(objects: &Objects) -> Vec<String> {
    let mut names =
        if objects.are_nodes { vec![":ID", ":LABEL"] } else { vec![":START_ID", ":END_ID", ":TYPE"] };
    if !objects.are_nodes && objects.has_sliced() {
        names.push(":ID");
    }
    if !objects.lives.is_empty() {
        names.extend([":VALID_FROM", ":VALID_TO"]);
    }
    let property = |(name, column): (&String, &Column)| {
        let options = if column.has_formulas { "{guarded:true}" } else { "" };
        format!("{}:{}{options}", quoted_name(name), column.declared)
    };
    names.into_iter().map(str::to_owned).chain(objects.columns.0.iter().map(property)).collect()
}

fn cells(objects: &Objects, slice: Slice) -> Vec<String> {
    let mut cells = match objects.are_nodes {
        true => vec![
            slice.id.to_string(),
            Vec::from_iter(slice.labels.iter().map(|it| quoted_name(it))).join(SEPARATOR),
        ],
        false => vec![slice.start.to_string(), slice.end.to_string(), quoted_name(&slice.kind).into_owned()],
    };
    if !objects.are_nodes && objects.has_sliced() {
        cells.push(objects.sliced(slice.id).map(|_| slice.id.to_string()).unwrap_or_default());
    }
    if !objects.lives.is_empty() {
        cells.extend([slice.vt.from, slice.vt.to].map(Option::unwrap_or_default));
    }
    cells.extend(objects.columns.0.iter().map(|(name, column)| {
        let text = slice.properties.get(name).map(|value| column.text(value)).unwrap_or_default();
        if column.has_formulas { guarded(&text).into_owned() } else { text }
    }));
    cells
}

/// Unlike the `csv` crate, it quotes spaces at a cell's ends, which readers would trim, and all that a spreadsheet
/// elsewhere may take for the delimiter, which would start a new cell with what follows.
fn write_row(cells: Vec<String>, out: &mut dyn Write) -> Result<()> {
    let quoted = |cell: String| match cell.contains([',', ';', '\t', '"', '\n']) || cell.trim() != cell {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell,
    };
    Ok(writeln!(out, "{}", Vec::from_iter(cells.into_iter().map(quoted)).join(","))?)
}
