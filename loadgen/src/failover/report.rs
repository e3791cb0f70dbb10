//! The figures of a run. `Display` prints them as a table, and `Serialize` as JSON.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use comfy_table::{CellAlignment, Table, presets};
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub nodes: usize,
    pub clients: usize,
    pub shard_leader: Kills,
    pub control_leader: Kills,
    pub rolling_restart: Requests,
    /// All of them were found afterwards.
    pub acknowledged_writes: usize,
}

/// The longest gap between a writer's acknowledged writes, for each kill.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Kills {
    pub gap_seconds: Vec<f64>,
    pub median_seconds: f64,
    pub worst_seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Requests {
    pub made: usize,
    pub failed: usize,
    /// Counts by message.
    pub errors: BTreeMap<String, usize>,
    pub slowest_seconds: f64,
}

impl Kills {
    pub(super) fn new(gaps: &[Duration]) -> Self {
        let gap_seconds: Vec<f64> = gaps.iter().map(Duration::as_secs_f64).collect();
        let mut sorted = gap_seconds.clone();
        sorted.sort_by(f64::total_cmp);
        let (at, last) = (|place| sorted.get(place).copied().unwrap_or(0.0), gaps.len().saturating_sub(1));
        Self {
            gap_seconds,
            median_seconds: f64::midpoint(at(last / 2), at(last.div_ceil(2))),
            worst_seconds: at(last),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { nodes, clients, acknowledged_writes, .. } = self;
        writeln!(
            out,
            "{nodes} nodes, {clients} writers. All {acknowledged_writes} acknowledged writes are there.\n"
        )?;
        let mut table = Table::new();
        table.load_style(presets::ASCII_MARKDOWN);
        table.set_header(["kill -9 of", "kills", "median gap s", "worst gap s", "each gap s"]);
        let seconds = |gap: &f64| format!("{gap:.2}");
        for (victim, kills) in
            [("a shard's leader", &self.shard_leader), ("the control leader", &self.control_leader)]
        {
            table.add_row([
                victim.to_owned(),
                kills.gap_seconds.len().to_string(),
                seconds(&kills.median_seconds),
                seconds(&kills.worst_seconds),
                kills.gap_seconds.iter().map(seconds).collect::<Vec<_>>().join(" "),
            ]);
        }
        table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        let Requests { made, failed, errors, slowest_seconds } = &self.rolling_restart;
        write!(out, "{table}\n\nRolling restart with SIGTERM: {made} requests, {failed} failed, ")?;
        write!(out, "the slowest took {slowest_seconds:.2} s.")?;
        errors.iter().try_for_each(|(error, count)| write!(out, "\n{count:>6}  {error}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_median_and_the_worst() {
        let figures = |gaps: &[u64]| {
            let kills = Kills::new(&gaps.iter().copied().map(Duration::from_secs).collect::<Vec<_>>());
            (kills.median_seconds, kills.worst_seconds)
        };
        assert_eq!(figures(&[9, 1, 2]), (2.0, 9.0));
        assert_eq!(figures(&[4, 9, 1, 2]), (3.0, 9.0));
    }
}
