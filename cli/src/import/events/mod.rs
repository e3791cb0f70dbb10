//! `yoredb import events`: a log of timestamped edges becomes the history of a graph.
//!
//! The whole file is checked (`log`) and sorted (`order`), and then held against the state of the database,
//! before the first write. The events then go out in time order, in atomic requests (`batch`, `backfill`,
//! `resume`), or as ordinary writes of valid time (`valid`).

mod backfill;
mod batch;
mod log;
mod order;
mod resume;
mod summary;
#[cfg(test)]
mod tests;
mod valid;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, ValueEnum};
use jiff::Timestamp;

use super::RowOptions;
use super::source::{SourceOptions, TimeOptions};
use log::EventLog;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Options {
    /// Delimited text or JSON Lines with one edge in each row, in any order, or `-` for standard input; it may be gzipped
    file: PathBuf,
    /// The column with the id of the edge's source
    #[arg(long, env = "YOREDB_FROM", value_name = "COLUMN")]
    from: String,
    /// The column with the id of the edge's target
    #[arg(long, env = "YOREDB_TO", value_name = "COLUMN")]
    to: String,
    /// The column with the time at which the edge begins
    #[arg(long, env = "YOREDB_TIME", value_name = "COLUMN")]
    time: String,
    /// The column with the time at which the edge ends; an empty cell leaves it open
    #[arg(long, env = "YOREDB_UNTIL", value_name = "COLUMN")]
    until: Option<String>,
    /// The label of the vertices
    #[arg(long, env = "YOREDB_LABEL", default_value = "Node", value_parser = NonEmptyStringValueParser::new())]
    label: String,
    /// The type of the edges
    #[arg(long = "type", env = "YOREDB_TYPE", value_name = "TYPE", default_value = "EVENT")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    edge_type: String,
    /// The time axis that the events' times go on
    #[arg(long, env = "YOREDB_AXIS", default_value = "tt")]
    axis: Axis,
    #[command(flatten)]
    rows: RowOptions,
    #[command(flatten)]
    source: SourceOptions,
    /// Names the columns of a file that has no header
    #[arg(long, env = "YOREDB_COLUMNS", value_name = "A,B,C", value_delimiter = ',')]
    columns: Option<Vec<String>>,
    #[command(flatten)]
    times: TimeOptions,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Axis {
    /// Transaction time: they become commit times
    Tt,
    /// Valid time: they say when the edges are true, and may lie anywhere
    Vt,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let is_backfill = options.axis == Axis::Tt;
    let started = Instant::now();
    let mut log = EventLog::read(options)?;
    if is_backfill {
        batch::check_commit_sizes(&log)?;
    }
    let report = if options.rows.dry_run {
        log.check_not_after(if is_backfill { Timestamp::now().as_microsecond() } else { i64::MAX })?;
        summary::dry_run(&log, options)?
    } else {
        let totals = options.rows.remote.run(async |client| {
            if !is_backfill {
                return valid::send(client, &mut log, options).await;
            }
            let resumed_after = backfill::admit(client, &mut log, options).await?;
            backfill::send(client, &log, resumed_after, options).await
        })?;
        summary::imported(&log, options, &totals, started.elapsed())
    };
    Ok(write!(io::stdout(), "{report}")?)
}
