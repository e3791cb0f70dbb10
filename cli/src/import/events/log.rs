//! A file read as events. A log is not empty and is sorted by time; each of its events has both its
//! vertices, and ends after it begins if it ends.

use anyhow::{Context, Error, Result, ensure};
use jiff::civil::Date;
use serde::Serialize;
use serde_json::{Map, Value};
use yoredb_loadgen::client::format_time;

use super::Options;
use super::order::{Event, RUN_BYTES, Sorted, Sorter};
use crate::import::progress;
use crate::import::source::{
    ColumnType, Fault, Moment, Named, Order, Rejects, Row, Survey, Table, TimeReader, TimeSurvey, Typing,
    excerpt,
};

/// An event as the server takes it.
#[derive(Serialize)]
pub(super) struct WireEvent {
    time: String,
    pub(super) from: Option<Value>,
    pub(super) to: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<String>,
    #[serde(skip_serializing_if = "Map::is_empty")]
    properties: Map<String, Value>,
}

/// The columns that the flags name.
struct Columns {
    ids: [usize; 2],
    time: usize,
    until: Option<usize>,
}

pub(super) struct EventLog {
    pub(super) table: Table,
    pub(super) events: Sorted,
    /// How many events there are, and how many of them end.
    pub(super) count: u64,
    pub(super) ending: u64,
    /// The event that begins first, and the one that begins or ends last.
    pub(super) first: Event,
    pub(super) last: Event,
    pub(super) times: TimeReader,
    pub(super) ids: Typing,
    pub(super) properties: Vec<(usize, Typing)>,
    /// What became of the bad rows, if there were any.
    pub(super) skipped: Option<String>,
    columns: Columns,
}

impl Event {
    pub(super) fn last_time(&self) -> i64 {
        self.until.unwrap_or(self.time)
    }
}

impl Columns {
    fn event(&self, table: &Table, row: Row<'_>, times: &mut TimeReader) -> Result<Event, Fault> {
        for column in self.ids {
            let id = &row.cells[column];
            if table.text(id).trim().is_empty() {
                return Err(row.fault(column, "the id is missing"));
            }
            if table.is_json() && id.starts_with('[') {
                return Err(row.fault(column, "an id cannot be a list"));
            }
        }
        let mut read =
            |column: usize| times.read(&table.text(&row.cells[column])).map_err(|why| row.fault(column, why));
        let time = read(self.time)?.ok_or_else(|| row.fault(self.time, "the time is missing"))?;
        let until = self.until.filter(|column| !is_open_end(&table.text(&row.cells[*column])));
        let until = until.map(read).transpose()?.flatten();
        if let Some((until, column)) = until.zip(self.until).filter(|&(until, _)| until <= time) {
            let (until, time) = (format_time(until), format_time(time));
            return Err(row.fault(column, format!("the end, {until}, is not after the start, {time}")));
        }
        Ok(Event { time, row: row.number, until, cells: row.cells.to_vec() })
    }

    fn survey_times(&self, table: &Table, options: &Options) -> Result<TimeReader> {
        let (mut survey, progress) = (TimeSurvey::default(), progress("Reading", None));
        table.scan(|row| {
            // The rows at fault are left to the next pass.
            let Ok(row) = row else { return Ok(()) };
            for column in [self.time].into_iter().chain(self.until) {
                let text = table.text(&row.cells[column]);
                table
                    .cell(row.number, column, &text)
                    .into_iter()
                    .filter(|_| !is_open_end(&text))
                    .for_each(|cell| survey.see(cell));
            }
            progress.inc(1);
            Ok(())
        })?;
        survey.reader(&options.times)
    }
}

/// SQL's temporal tables write the last day of the calendar for "until further notice".
fn is_open_end(cell: &str) -> bool {
    cell.contains("9999")
        && [Order::DayFirst, Order::MonthFirst]
            .into_iter()
            .any(|order| Moment::parse(cell.trim(), order).is_some_and(|it| it.date == Date::MAX))
}

impl EventLog {
    pub(super) fn read(options: &Options) -> Result<Self> {
        let mut names = vec![options.from.as_str(), &options.to, &options.time];
        names.extend(options.until.as_deref());
        let input = options.source.decoding.open(&options.file)?;
        let table = match Table::json_lines(&input)? {
            Some(table) => table,
            None => Table::delimited(input, &options.source, options.columns.as_deref(), &Named(&names))?,
        };
        let named = names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>()?;
        ensure!(
            (1..named.len()).all(|index| !named[..index].contains(&named[index])),
            "--from, --to, --time and --until must name different columns"
        );
        let columns = Columns { ids: [named[0], named[1]], time: named[2], until: named.get(3).copied() };
        let mut times = columns.survey_times(&table, options)?;

        let mark = options.source.decimal_mark.filter(|_| !table.is_json());
        let others = (0..table.names().len()).filter(|column| !named.contains(column));
        let (mut ids, mut others) =
            (Survey::default(), Vec::from_iter(others.map(|it| (it, Survey::new(mark)))));
        let (mut sorter, mut rejects) = (Sorter::new(RUN_BYTES), Rejects::new(&options.rows.rejects));
        let (mut count, mut ending, mut last) = (0, 0, None::<Event>);
        let progress = progress("Checking", None);
        table.scan(|row| {
            progress.inc(1);
            let (row, event) = match row.and_then(|row| Ok((row, columns.event(&table, row, &mut times)?))) {
                Ok(read) => read,
                Err(fault) => return rejects.add(fault),
            };
            columns.ids.into_iter().filter_map(|column| row.cell(column)).for_each(|cell| ids.see_key(cell));
            for (column, survey) in &mut others {
                row.cell(*column).into_iter().for_each(|cell| survey.see_value(cell));
            }
            count += 1;
            ending += u64::from(event.until.is_some());
            if last.as_ref().is_none_or(|last| last.last_time() < event.last_time()) {
                last = Some(event.clone());
            }
            sorter.add(event)
        })?;

        let (events, skipped) = (sorter.finish(), rejects.account());
        let besides = skipped.as_ref().map(|account| format!(", only {account}")).unwrap_or_default();
        let first = events.read()?.next().transpose()?;
        let (first, last) =
            first.zip(last).with_context(|| format!("{}: it holds no events{besides}", table.file()))?;
        let ids = if options.rows.text_ids { ColumnType::Text.into() } else { ids.of_keys()? };
        let typing = |survey: Survey| match survey.of_values() {
            Typing { kind: ColumnType::Text, .. } if table.is_json() => ColumnType::Json.into(),
            typing => typing,
        };
        let others = others.into_iter().filter(|(_, survey)| !survey.is_empty());
        let properties = others.map(|(column, survey)| (column, typing(survey))).collect();
        Ok(Self { table, events, count, ending, first, last, times, ids, properties, skipped, columns })
    }

    pub(super) fn check_not_after(&self, now: i64) -> Result<()> {
        let (time, column, cure) = match self.last.until.zip(self.columns.until) {
            _ if self.last.last_time() <= now => return Ok(()),
            Some((until, column)) if self.last.time <= now => {
                (until, column, "Leave the cell empty for an edge that has not ended.")
            }
            _ => (self.last.time, self.columns.time, "If it was misread, set --time-unit or --time-format."),
        };
        let cell = excerpt(&self.last.cells[column]);
        let problem = format!("{cell} is {}, which is in the future. {cure}", format_time(time));
        Err(self.table.fault(self.last.row, Some(column), problem, "").into())
    }

    pub(super) fn time_error(&self, event: &Event, problem: String) -> Error {
        self.table.fault(event.row, Some(self.columns.time), problem, "").into()
    }

    pub(super) fn wire(&self, event: &Event) -> WireEvent {
        let [from, to] =
            self.columns.ids.map(|column| self.ids.kind.value(&self.table.text(&event.cells[column])));
        let filled = self.properties.iter().filter(|(column, _)| !event.cells[*column].is_empty());
        let properties = filled
            .filter_map(|(column, typing)| {
                Some((self.table.names()[*column].clone(), typing.kind.value(&event.cells[*column])?))
            })
            .collect();
        WireEvent { time: format_time(event.time), from, to, until: event.until.map(format_time), properties }
    }
}
