//! The figures of a run. `Display` prints them as a table, and `Serialize` as JSON.

use std::fmt;

use comfy_table::{CellAlignment, Table, presets};
use hdrhistogram::Histogram;
use indicatif::{DecimalBytes, HumanCount};
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub seed: u64,
    pub users: usize,
    pub edges: usize,
    pub operations: usize,
    /// The operations that changed something.
    pub commits: usize,
    pub phases: Vec<Phase>,
    pub compact_seconds: f64,
    /// Known only for a server that the run started.
    pub footprint: Option<Footprint>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Phase {
    pub name: String,
    pub clients: usize,
    pub operations: usize,
    pub seconds: f64,
    pub per_second: f64,
    pub latency_us: Latency,
    /// `Conflict` errors that reached a client.
    pub conflicts: u64,
    pub server_cpu_us_per_operation: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl Latency {
    pub(crate) fn from_nanoseconds(histogram: &Histogram<u64>) -> Self {
        let at = |quantile| histogram.value_at_quantile(quantile) as f64 / 1e3;
        Self { p50: at(0.5), p90: at(0.9), p99: at(0.99), p999: at(0.999), max: at(1.0) }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Footprint {
    /// Growth of the data directory from the compacted load to the compacted end.
    pub disk_bytes_per_operation: f64,
    pub after_load: Usage,
    pub before_migration: Usage,
    pub after_migration: Usage,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Usage {
    pub disk_bytes: u64,
    pub resident_bytes: Option<u64>,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [users, edges, operations, commits] =
            [self.users, self.edges, self.operations, self.commits].map(|count| HumanCount(count as u64));
        writeln!(out, "Seed {}: {users} users, {edges} edges, {operations} operations.", self.seed)?;
        writeln!(out, "{commits} operations changed something. Every answer matched the model.\n")?;
        let table = table(&self.phases);
        write!(out, "{table}\n\nMigration and compaction took {:.2} s.", self.compact_seconds)?;
        let Some(footprint) = &self.footprint else { return Ok(()) };
        write!(
            out,
            "\nThe disk grew by {:.1} bytes for each operation.",
            footprint.disk_bytes_per_operation
        )?;
        for (moment, usage) in [
            ("After the load:", footprint.after_load),
            ("Before migration:", footprint.before_migration),
            ("After migration:", footprint.after_migration),
        ] {
            write!(out, "\n{moment:18}{} on disk", DecimalBytes(usage.disk_bytes))?;
            if let Some(bytes) = usage.resident_bytes {
                write!(out, ", {} resident", DecimalBytes(bytes))?;
            }
        }
        Ok(())
    }
}

pub(crate) fn table(phases: &[Phase]) -> Table {
    let mut table = Table::new();
    table.load_style(presets::ASCII_MARKDOWN).set_header([
        "phase",
        "clients",
        "count",
        "per second",
        "p50 µs",
        "p90 µs",
        "p99 µs",
        "p99.9 µs",
        "max µs",
        "CPU µs",
        "conflicts",
    ]);
    table.add_rows(phases.iter().map(Phase::cells));
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table
}

impl Phase {
    fn cells(&self) -> Vec<String> {
        let whole = |figure: f64| HumanCount(figure.round() as u64).to_string();
        let Latency { p50, p90, p99, p999, max } = self.latency_us;
        let mut cells = vec![self.name.clone(), self.clients.to_string(), whole(self.operations as f64)];
        cells.extend([self.per_second, p50, p90, p99, p999, max].map(whole));
        cells.push(self.server_cpu_us_per_operation.map_or("-".to_owned(), whole));
        cells.push(self.conflicts.to_string());
        cells
    }
}
