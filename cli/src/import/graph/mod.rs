//! Loads the nodes and edges that a [`Source`] reads from files.
//!
//! One pass checks every row before anything is written (`register`), and another turns the rows into statements
//! (`load`, `statements`). What stays in memory is a number for each node, and the periods of what is not always valid.

mod load;
mod register;
mod statements;

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use indicatif::HumanCount;
use jiff::civil::date;
use yoredb_common::{Period, Text, Timestamp};

pub(super) use super::ids::Key;
use super::journal::{Journal, fingerprint};
use super::notation::{Properties, Spelling};
use super::sender::Sender;
use super::source::{Fault, Input, Rejects, excerpt};
use super::{Fact, RowOptions, listed};
pub(super) use register::Register;

#[derive(Args)]
pub(super) struct LoadOptions {
    /// The type of the relationships for which the files name none
    #[arg(long = "type", env = "YOREDB_TYPE", value_name = "TYPE", default_value = "RELATED")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub(super) edge_type: String,
    #[command(flatten)]
    pub(super) rows: RowOptions,
}

/// A node, or one of its slices.
pub(super) struct Node {
    pub(super) key: Option<Key>,
    pub(super) labels: Vec<String>,
    pub(super) vt: Period,
    pub(super) properties: Properties,
}

/// An edge, or one of its slices.
pub(super) struct Edge {
    /// What the slices of one edge share.
    pub(super) id: Option<Text>,
    pub(super) kind: String,
    pub(super) ends: [Key; 2],
    /// `ALWAYS` stands for as long as both its nodes are valid.
    pub(super) vt: Period,
    pub(super) properties: Properties,
}

/// The part of a row that is at fault.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Id,
    /// 0 for the start, and 1 for the end.
    End(usize),
    Names,
    Period,
}

/// Makes a fault of the row in hand.
pub(super) type Blame<'a> = &'a dyn Fn(Part, String) -> Fault;
pub(super) type Visit<'a, T> = &'a mut dyn FnMut(Result<(T, Blame<'_>), Fault>) -> Result<()>;

/// Each pass gives the same rows in the same order.
pub(super) trait Source: Send + Sync {
    fn nodes(&self, visit: Visit<'_, Node>) -> Result<()>;

    fn edges(&self, visit: Visit<'_, Edge>) -> Result<()>;

    fn inputs(&self) -> Vec<&Input>;

    /// How the files were understood, with every guess that went into it.
    fn facts(&self) -> Vec<Fact>;

    /// Where the files have only edges: how their ends are found among the nodes of the database, or made.
    fn implied_nodes(&self) -> Option<&ImpliedNodes> {
        None
    }
}

/// Nodes that are known by their unique `id` property.
pub(super) struct ImpliedNodes {
    pub(super) label: String,
    /// Whether the user has chosen the label.
    pub(super) is_chosen: bool,
    pub(super) has_integer_ids: bool,
}

/// Reads an end of a valid period.
pub(super) fn read_bound(text: &str, spelling: &Spelling) -> Result<Timestamp, String> {
    let moment = spelling.moment(text.trim());
    if moment.as_ref().is_some_and(|moment| moment.date == date(9999, 12, 31)) {
        return Ok(Timestamp::MAX);
    }
    let instant = moment.and_then(|moment| moment.instant()).filter(|it| it.subsec_nanosecond() % 1_000 == 0);
    instant.map(Timestamp::from_instant).ok_or_else(|| {
        format!("{} is not a time in whole microseconds. Write it as 2026-03-01T09:30:00Z.", excerpt(text))
    })
}

pub(super) fn run(source: impl Source + 'static, options: &LoadOptions, started: Instant) -> Result<()> {
    let mut rejects = Rejects::new(&options.rows.rejects);
    let register = Arc::new(Register::check(&source, &mut rejects)?);
    let inputs = source.inputs();
    let files = match inputs[..] {
        [only] => only.name().to_owned(),
        _ => format!("{} files", inputs.len()),
    };
    let mut facts = register.facts(source.implied_nodes());
    let left_out = facts.len();
    facts.extend(source.facts());
    // The same files may be named by other paths next time.
    let fingerprint = fingerprint(&inputs, Vec::from_iter(facts.iter().filter(|(name, _)| *name != "file")))?;
    facts.splice(left_out..left_out, rejects.account().map(|account| ("skipped", account)));
    if options.rows.dry_run {
        let (facts, preview) = (listed(&facts), register.preview());
        return Ok(write!(io::stdout(), "Checked {files}. Nothing was written.\n{facts}{preview}")?);
    }
    let source: Arc<dyn Source> = Arc::new(source);
    let resumed = options.rows.remote.run(async |client| {
        if let Some(nodes) = source.implied_nodes() {
            load::admit_implied(client, nodes).await?;
        }
        let journal = Journal::open(client, &options.rows.resuming, fingerprint).await?;
        let import = async |sender: &mut Sender<'_>| {
            load::load(sender, &source, &register).await.map(|()| sender.resumed)
        };
        Sender::run(client, journal, register.rows, import).await
    })?;
    if resumed > 0 {
        facts.insert(left_out, ("resumed", format!("after {} rows", HumanCount(resumed))));
    }
    let seconds = started.elapsed().as_secs_f64();
    Ok(write!(io::stdout(), "Imported {files} in {seconds:.2} s.\n{}", listed(&facts))?)
}

/// For the tests of a source: its rows as JSON, once they have passed the check.
#[cfg(test)]
pub(super) fn checked_rows(source: &impl Source) -> Result<serde_json::Value> {
    Register::check(source, &mut Rejects::new(&Default::default()))?;
    let mut rows = Vec::new();
    source.nodes(&mut |row| {
        let (node, _) = row?;
        rows.push(serde_json::json!([node.labels.join(":"), node.properties]));
        Ok(())
    })?;
    source.edges(&mut |row| {
        let (edge, _) = row?;
        let [start, end] = &edge.ends;
        rows.push(serde_json::json!([format!("{} {} {}", start.id, edge.kind, end.id), edge.properties]));
        Ok(())
    })?;
    Ok(rows.into())
}
