//! The figures of a benchmark. `Display` prints them as tables, `Serialize` as JSON, and [`Report::page`] with charts.

mod page;

use std::fmt;

use comfy_table::{CellAlignment, Table, presets};
use hdrhistogram::Histogram;
use indicatif::HumanCount;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub workload: &'static str,
    pub summary: String,
    pub seed: u64,
    /// Requests a second; `None` in a closed loop.
    pub rate: Option<u32>,
    /// Whether the clients had one core, and the servers that were started another.
    pub pinned: bool,
    /// The side that the others' ratios refer to.
    pub reference: Option<String>,
    pub phases: Vec<Phase>,
    pub figures: Vec<Figure>,
}

/// All runs of one kind of work on one database.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Phase {
    pub name: String,
    pub side: String,
    pub clients: usize,
    pub operations: u64,
    /// The median of `runs_per_second`.
    pub per_second: f64,
    pub runs_per_second: Vec<f64>,
    /// How many times as fast as the reference it was.
    pub ratio: Option<f64>,
    pub latency_us: Latency,
    /// `Conflict` errors that reached a client.
    pub conflicts: u64,
    /// For each operation. The server's is known only if it was started here.
    pub server_cpu_us: Option<f64>,
    /// In a cluster, the part of the server's that the clients' coordinator takes.
    pub coordinator_cpu_us: Option<f64>,
    pub client_cpu_us: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Figure {
    pub name: String,
    pub side: String,
    pub value: f64,
    pub unit: &'static str,
}

const PERCENTILES: [&str; 5] = ["p50", "p90", "p99", "p99.9", "max"];

impl Latency {
    pub(crate) fn from_nanoseconds(histogram: &Histogram<u64>) -> Self {
        let at = |quantile| histogram.value_at_quantile(quantile) as f64 / 1e3;
        Self { p50: at(0.5), p90: at(0.9), p99: at(0.99), p999: at(0.999), max: at(1.0) }
    }

    /// In the order of [`PERCENTILES`].
    fn all(self) -> [f64; 5] {
        [self.p50, self.p90, self.p99, self.p999, self.max]
    }
}

/// Three digits, or all that stand before the point.
pub(crate) fn rounded(figure: f64) -> String {
    match figure {
        100.0.. => HumanCount(figure.round() as u64).to_string(),
        10.0.. => format!("{figure:.1}"),
        _ => format!("{figure:.2}"),
    }
}

impl Report {
    /// A sentence or two on how it was measured.
    fn method(&self) -> String {
        let pace = self.rate.map_or("A closed loop".to_owned(), |rate| format!("{rate} requests a second"));
        let cores = if self.pinned { "pinned" } else { "not pinned" };
        let ratios = self.reference.iter().map(|side| format!(" A ratio is the speed against {side}."));
        format!(
            "{pace}, {cores}, seed {}. Every answer matched the model. Times are in µs.{}",
            self.seed,
            ratios.collect::<String>()
        )
    }

    /// Each with its header first.
    fn tables(&self) -> [Vec<Vec<String>>; 2] {
        let front = ["phase", "side", "clients", "count", "per second", "ratio"];
        let header = front.into_iter().chain(PERCENTILES).chain(["server CPU", "client CPU", "conflicts"]);
        let figure = |Figure { name, side, value, unit }: &Figure| {
            vec![name.clone(), side.clone(), rounded(*value), (*unit).to_owned()]
        };
        let figures = ["figure", "side", "value", "unit"].map(str::to_owned).into();
        [
            [header.map(str::to_owned).collect()]
                .into_iter()
                .chain(self.phases.iter().map(Phase::cells))
                .collect(),
            [figures].into_iter().chain(self.figures.iter().map(figure)).collect(),
        ]
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}\n{}", self.summary, self.method())?;
        for mut rows in self.tables().into_iter().filter(|rows| rows.len() > 1) {
            let mut table = Table::new();
            table.load_style(presets::ASCII_MARKDOWN).set_header(rows.remove(0)).add_rows(rows);
            table
                .column_iter_mut()
                .skip(2)
                .for_each(|column| column.set_cell_alignment(CellAlignment::Right));
            write!(out, "\n\n{table}")?;
        }
        Ok(())
    }
}

impl Phase {
    fn cells(&self) -> Vec<String> {
        let figures = [Some(self.per_second), self.ratio].into_iter().chain(self.latency_us.all().map(Some));
        let figures = figures.chain([self.server_cpu_us, self.client_cpu_us]);
        let mut cells = vec![self.name.clone(), self.side.clone(), self.clients.to_string()];
        cells.push(HumanCount(self.operations).to_string());
        cells.extend(figures.map(|figure| figure.map_or("-".to_owned(), rounded)));
        cells.push(self.conflicts.to_string());
        cells
    }
}
