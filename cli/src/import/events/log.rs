//! A file read as events. A log is not empty and is sorted by time; each of its events has both its
//! vertices, and ends after it begins if it ends.

use anyhow::{Error, Result, ensure};
use serde::Serialize;
use serde_json::{Map, Value};
use yoredb_loadgen::client::format_time;

use super::Options;
use crate::import::source::{ColumnType, Table, TimeReader, Typing, excerpt};

/// Times are microseconds since 1970.
#[derive(Clone, Copy)]
pub(super) struct Event {
    pub(super) time: i64,
    pub(super) until: Option<i64>,
    pub(super) row: usize,
}

/// An event as the server takes it.
#[derive(Serialize)]
pub(super) struct WireEvent {
    time: String,
    from: Option<Value>,
    to: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<String>,
    #[serde(skip_serializing_if = "Map::is_empty")]
    properties: Map<String, Value>,
}

pub(super) struct EventLog {
    pub(super) table: Table,
    pub(super) events: Vec<Event>,
    pub(super) times: TimeReader,
    /// The columns of the source and the target.
    pub(super) id_columns: [usize; 2],
    pub(super) ids: Typing,
    pub(super) properties: Vec<(usize, Typing)>,
    time_column: usize,
    until_column: Option<usize>,
}

impl EventLog {
    pub(super) fn read(options: &Options) -> Result<Self> {
        let mut names = vec![options.from.as_str(), &options.to, &options.time];
        names.extend(options.until.as_deref());
        let table = Table::read(&options.file, &options.source, &names)?;
        let columns = names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>()?;
        ensure!(
            (1..columns.len()).all(|index| !columns[..index].contains(&columns[index])),
            "--from, --to, --time and --until must name different columns"
        );
        ensure!(table.row_count() > 0, "{}: it holds no events", table.file());
        let (id_columns, time_column, until_column) =
            ([columns[0], columns[1]], columns[2], columns.get(3).copied());

        let mut times = TimeReader::detect(&table, &columns[2..], &options.times)?;
        let mut events = Vec::with_capacity(table.row_count());
        for row in 0..table.row_count() {
            if let Some(&column) =
                id_columns.iter().find(|&&column| table.cell(row, column).trim().is_empty())
            {
                return Err(table.error(row, column, "the id is missing"));
            }
            let time = times.read(&table, row, time_column)?;
            let time = time.ok_or_else(|| table.error(row, time_column, "the time is missing"))?;
            let until = until_column.map(|column| times.read(&table, row, column)).transpose()?.flatten();
            if let Some((until, column)) = until.zip(until_column).filter(|&(until, _)| until <= time) {
                let problem =
                    format!("the end, {}, is not after the start, {}", format_time(until), format_time(time));
                return Err(table.error(row, column, problem));
            }
            events.push(Event { time, until, row });
        }
        events.sort_by_key(|event| event.time);

        let ids = if options.text_ids {
            Typing { kind: ColumnType::Text, reason: None }
        } else {
            Typing::of_keys(&table, &id_columns)?
        };
        let properties = (0..table.names().len())
            .filter(|&column| !columns.contains(&column) && table.cells(&[column]).next().is_some())
            .map(|column| (column, Typing::of_values(&table, column)))
            .collect();
        Ok(Self { table, events, times, id_columns, ids, properties, time_column, until_column })
    }

    pub(super) fn check_not_after(&self, now: i64) -> Result<()> {
        for event in &self.events {
            let end = event.until.zip(self.until_column);
            if let Some((time, column)) =
                [(event.time, self.time_column)].into_iter().chain(end).find(|&(time, _)| time > now)
            {
                let cell = excerpt(self.table.cell(event.row, column));
                let cure = if column == self.time_column {
                    "If it was misread, set --time-unit or --time-format."
                } else {
                    "Leave the cell empty for an edge that has not ended."
                };
                let problem = format!("{cell} is {}, which is in the future. {cure}", format_time(time));
                return Err(self.table.error(event.row, column, problem));
            }
        }
        Ok(())
    }

    pub(super) fn time_error(&self, event: &Event, problem: String) -> Error {
        self.table.error(event.row, self.time_column, problem)
    }

    pub(super) fn wire(&self, event: &Event) -> WireEvent {
        let cell = |column| self.table.cell(event.row, column);
        let [from, to] = self.id_columns.map(|column| self.ids.kind.value(cell(column)));
        let filled = self.properties.iter().filter(|(column, _)| !cell(*column).is_empty());
        let properties = filled
            .filter_map(|(column, typing)| {
                Some((self.table.names()[*column].clone(), typing.kind.value(cell(*column))?))
            })
            .collect();
        WireEvent { time: format_time(event.time), from, to, until: event.until.map(format_time), properties }
    }
}
