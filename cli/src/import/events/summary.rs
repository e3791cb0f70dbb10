//! What an import did, or would do, with every guess that went into it.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use indicatif::HumanCount;
use serde_json::json;
use yoredb_loadgen::client::format_time;

use super::backfill::Totals;
use super::log::EventLog;
use super::{Axis, Options};
use crate::import::ids::{Ids, Key};
use crate::import::listed;

const PREVIEW: usize = 10;
const YEAR_US: i64 = 365 * 86_400 * 1_000_000;

pub(super) fn imported(log: &EventLog, options: &Options, totals: &Totals, elapsed: Duration) -> String {
    let seconds = elapsed.as_secs_f64();
    let rate = HumanCount((totals.edges as f64 / seconds) as u64);
    let mut facts = facts(log, options, [totals.vertices, totals.edges, totals.ended, totals.commits]);
    if totals.resumed > 0 {
        facts += &listed(&[("resumed", format!("after {} events", HumanCount(totals.resumed)))]);
    }
    format!("Imported {} in {seconds:.2} s, {rate} events a second.\n{facts}", log.table.file())
}

pub(super) fn dry_run(log: &EventLog, options: &Options) -> Result<String> {
    let (mut ids, mut vertices) = (Ids::default(), 0);
    // Times are counted once the pass has left them behind, so only those of the open edges are held.
    let (mut ahead, mut behind, mut preview) = (BTreeSet::new(), 0, String::new());
    for (index, event) in log.events.read()?.enumerate() {
        let event = event?;
        let wire = log.wire(&event);
        if index < PREVIEW {
            preview += &format!("  {}\n", json!(wire));
        }
        for id in [wire.from, wire.to].into_iter().flatten() {
            vertices += u64::from(ids.note(&Key::plain(id.to_string()))?);
        }
        ahead.extend([event.time, event.last_time()]);
        while ahead.first().is_some_and(|time| *time < event.time) {
            ahead.pop_first();
            behind += 1;
        }
    }
    let facts = facts(log, options, [vertices, log.count, log.ending, behind + ahead.len() as u64]);
    Ok(format!("Checked {}. Nothing was written.\n{facts}The earliest events:\n{preview}", log.table.file()))
}

fn facts(log: &EventLog, options: &Options, counts: [u64; 4]) -> String {
    let [vertices, edges, ended, commits] = counts.map(HumanCount);
    let (first, last) = (log.first.time, log.last.last_time());
    let ended =
        if options.until.is_some() { format!(", of which {ended} have ended") } else { String::new() };
    let mut lines = vec![
        ("rows", HumanCount(log.count).to_string()),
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
    lines.extend(log.skipped.clone().map(|account| ("skipped", account)));
    // In valid time the commits are no part of the data.
    lines.retain(|(name, _)| *name != "commits" || options.axis == Axis::Tt);
    if (0..YEAR_US).contains(&first) {
        let doubt = "times start in 1970, as they do when numbers are years or offsets";
        lines.push(("note", doubt.to_owned()));
    }
    listed(&lines)
}
