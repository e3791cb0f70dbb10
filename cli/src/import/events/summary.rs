//! What an import did, or would do, with every guess that went into it.

use std::collections::HashSet;
use std::time::Duration;

use indicatif::HumanCount;
use yoredb_loadgen::client::format_time;

use super::backfill::Totals;
use super::log::EventLog;
use super::{Axis, Options};
use crate::import::source::ColumnType;

const PREVIEW: usize = 10;
const YEAR_US: i64 = 365 * 86_400 * 1_000_000;

pub(super) fn imported(log: &EventLog, options: &Options, totals: &Totals, elapsed: Duration) -> String {
    let seconds = elapsed.as_secs_f64();
    let rate = HumanCount((log.events.len() as f64 / seconds) as u64);
    let facts = facts(log, options, [totals.vertices, totals.edges, totals.ended, totals.commits]);
    format!("Imported {} in {seconds:.2} s, {rate} events a second.\n{facts}", log.table.file())
}

pub(super) fn dry_run(log: &EventLog, options: &Options) -> String {
    let ids = log.table.cells(&log.id_columns).map(|(.., id)| match log.ids.kind {
        ColumnType::Integer => id.trim_end_matches(".0"),
        _ => id,
    });
    let vertices = ids.collect::<HashSet<_>>().len();
    let ended = log.events.iter().filter(|event| event.until.is_some()).count();
    let commits = times(log).collect::<HashSet<_>>().len();
    let facts = facts(log, options, [vertices, log.events.len(), ended, commits].map(|count| count as u64));
    let mut text =
        format!("Checked {}. Nothing was written.\n{facts}The earliest events:\n", log.table.file());
    for event in log.events.iter().take(PREVIEW) {
        text += &format!("  {}\n", serde_json::json!(log.wire(event)));
    }
    text
}

fn times(log: &EventLog) -> impl Iterator<Item = i64> {
    log.events.iter().flat_map(|event| [event.time].into_iter().chain(event.until))
}

fn facts(log: &EventLog, options: &Options, counts: [u64; 4]) -> String {
    let [vertices, edges, ended, commits] = counts.map(HumanCount);
    let first = log.events[0].time;
    let last = times(log).max().unwrap_or(first);
    let ended =
        if options.until.is_some() { format!(", of which {ended} have ended") } else { String::new() };
    let mut lines = vec![
        ("rows", HumanCount(log.events.len() as u64).to_string()),
        ("vertices", format!("{vertices} :{}", options.label)),
        ("edges", format!("{edges} :{}{ended}", options.edge_type)),
        ("commits", commits.to_string()),
        ("time span", format!("{} to {}", format_time(first), format_time(last))),
        ("read as", log.table.dialect()),
        ("times", log.times.describe()),
        ("ids", log.ids.to_string()),
    ];
    for (column, typing) in &log.properties {
        lines.push(("property", format!("{}: {typing}", log.table.names()[*column].escape_debug())));
    }
    // In valid time the commits are no part of the data.
    lines.retain(|(name, _)| *name != "commits" || options.axis == Axis::Tt);
    if (0..YEAR_US).contains(&first) {
        let doubt = "times start in 1970, as they do when numbers are years or offsets";
        lines.push(("note", doubt.to_owned()));
    }
    lines.iter().map(|(name, fact)| format!("  {name:11}{fact}\n")).collect()
}
