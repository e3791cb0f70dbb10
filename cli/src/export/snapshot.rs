//! The graph at one transaction time, with the slices of all valid time, held in scratch files.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use yoredb_common::{Period, Timestamp};
use yoredb_loadgen::client::{Client, Query, parse_time};

use super::columns::Columns;
use crate::import::notation::{Kind, Life, Properties};
use crate::import::progress;
use crate::import::source::{Reading, scratch_file};

const NODES: &str = "MATCH (x) FOR VT ALL";
/// A range has a row for each pair of the nodes' slices, of which one pair is valid where the edge's slice starts.
const EDGES: &str = "MATCH (a)-[x]->(b) FOR VT ALL \
    WHERE (vt(a).from IS NULL OR vt(a).from <= vt(x).from) AND (vt(b).from IS NULL OR vt(b).from <= vt(x).from)";
/// In JSON a date looks like a string, so the server also says which values, or items of a list, are strings.
const RETURN: &str = "RETURN x, [key IN keys(x) | [key, [item IN [] + x[key] | item = toString(item)]]]";
/// The server's `--transaction-age` is the limit.
const TIMEOUT_MS: u64 = 7 * 86_400_000;

/// A slice of a node or an edge.
#[derive(Deserialize, Serialize)]
pub(super) struct Slice {
    pub(super) id: u64,
    #[serde(default)]
    pub(super) labels: Vec<String>,
    /// Of an edge, like the next two.
    #[serde(default, rename = "type")]
    pub(super) kind: String,
    #[serde(default)]
    pub(super) start: u64,
    #[serde(default)]
    pub(super) end: u64,
    pub(super) vt: Bounds,
    pub(super) properties: Properties,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Bounds {
    pub(super) from: Option<String>,
    pub(super) to: Option<String>,
}

impl Bounds {
    pub(super) fn period(&self) -> Result<Period> {
        let read = |bound: &Option<String>, unbounded| {
            let Some(text) = bound else { return Ok(unbounded) };
            parse_time(text)
                .map(Timestamp::from_micros)
                .with_context(|| format!("the server sent `{text}` for a time"))
        };
        Ok(Period::new(read(&self.from, Timestamp::MIN)?, read(&self.to, Timestamp::MAX)?))
    }
}

/// All the nodes, or all the edges.
pub(super) struct Objects {
    pub(super) are_nodes: bool,
    pub(super) count: u64,
    pub(super) slice_count: u64,
    pub(super) columns: Columns,
    /// By their ids, those that are not simply always valid.
    pub(super) lives: BTreeMap<u64, Life>,
    scratch: Arc<File>,
}

/// An index, or a constraint with its index.
#[derive(Deserialize)]
pub(super) struct Index {
    pub(super) name: String,
    pub(super) is_of_nodes: bool,
    pub(super) label: String,
    pub(super) properties: Vec<String>,
    pub(super) is_unique: bool,
}

pub(super) struct Snapshot {
    pub(super) time: String,
    pub(super) nodes: Objects,
    pub(super) edges: Objects,
    /// Those of the present: the database keeps no history of them.
    pub(super) indexes: Vec<Index>,
    pub(super) is_present: bool,
}

impl Snapshot {
    pub(super) async fn take(client: &mut Client, as_of: Option<String>) -> Result<Self> {
        let as_of = as_of.filter(|time| !time.eq_ignore_ascii_case("now"));
        let is_present = as_of.is_none();
        let as_of =
            as_of.map_or(Value::Null, |time| time.parse::<i64>().map_or(Value::String(time), Value::from));
        let time = Query::new("RETURN coalesce(period($time, null).from, datetime())").param("time", as_of);
        let time = client.query(time).await.context("cannot settle the time to export")?;
        let time = time.single().and_then(Value::as_str).context("the server gave no time")?.to_owned();
        let indexes = "SHOW INDEXES YIELD name, entityType, labelsOrTypes, properties, owningConstraint \
                       RETURN name, entityType = 'NODE', labelsOrTypes[0], properties, owningConstraint IS NOT NULL";
        let indexes = serde_json::from_value(client.query(indexes).await?.rows.into())?;
        let (nodes, edges) =
            (Objects::read(client, &time, true).await?, Objects::read(client, &time, false).await?);
        Ok(Self { time, nodes, edges, indexes, is_present })
    }
}

impl Objects {
    async fn read(client: &mut Client, time: &str, are_nodes: bool) -> Result<Self> {
        const SCRATCH: &str = "cannot write a scratch file. Name a folder with room in TMPDIR";
        let (scratch, columns, lives) = (Arc::new(scratch_file()?), Columns::default(), BTreeMap::new());
        let mut out = BufWriter::new(scratch.clone());
        let mut objects = Self { are_nodes, count: 0, slice_count: 0, columns, lives, scratch };
        let (pattern, doing) =
            if are_nodes { (NODES, "Reading nodes") } else { (EDGES, "Reading relationships") };
        let query = Query::new(format!("{pattern} {RETURN}")).as_of(time).timeout_ms(TIMEOUT_MS);
        let (mut rows, progress) = (client.query_stream(query).await?, progress(doing, None));
        while let Some(row) = rows.next_row().await? {
            let slice = typed(row)?;
            objects.note(&slice)?;
            serde_json::to_writer(&mut out, &slice).context(SCRATCH)?;
            out.write_all(b"\n").context(SCRATCH)?;
            progress.inc(1);
        }
        out.flush().context(SCRATCH)?;
        // The edges would only repeat them.
        for warning in rows.finish().await?.warnings.iter().filter(|_| are_nodes) {
            progress.suspend(|| writeln!(io::stderr(), "warning: {warning}"))?;
        }
        Ok(objects)
    }

    fn note(&mut self, slice: &Slice) -> Result<()> {
        let period = slice.vt.period()?;
        self.columns.see(&slice.properties);
        self.slice_count += 1;
        match self.lives.get_mut(&slice.id) {
            Some(life) => {
                anyhow::ensure!(life.add(period), "the server sent slices of {} that overlap", slice.id)
            }
            None => {
                self.count += 1;
                self.lives.extend((period != Period::ALWAYS).then(|| (slice.id, Life::new(period))));
            }
        }
        Ok(())
    }

    pub(super) fn slices(&self) -> impl Iterator<Item = Result<Slice>> {
        let lines = BufReader::new(Reading::at(&self.scratch, 0)).lines();
        progress("Writing", Some(self.slice_count))
            .wrap_iter(lines)
            .map(|line| Ok(serde_json::from_str(&line?)?))
    }

    /// The periods of an object, if it has more than one.
    pub(super) fn sliced(&self, id: u64) -> Option<&Life> {
        self.lives.get(&id).filter(|life| life.is_sliced())
    }

    pub(super) fn has_sliced(&self) -> bool {
        self.slice_count > self.count
    }
}

/// Tags the values in a row that only look like strings.
fn typed(row: Vec<Value>) -> Result<Slice> {
    let (mut slice, strings): (Slice, Vec<(String, Vec<bool>)>) = serde_json::from_value(row.into())?;
    for (name, are_strings) in strings {
        let items = match slice.properties.get_mut(&name) {
            Some(Value::Array(items)) => &mut items[..],
            other => other.map(std::slice::from_mut).unwrap_or_default(),
        };
        for (item, _) in items.iter_mut().zip(are_strings).filter(|(_, is_string)| !is_string) {
            if let Value::String(text) = item {
                *item = kind_of(text).tag(text);
            }
        }
    }
    Ok(slice)
}

/// Of a value that is no string, but is written as one.
fn kind_of(text: &str) -> Kind {
    let has_zone = |clock: &str| clock.contains(['Z', '+', '-']);
    match text.split_once('T') {
        _ if matches!(text, "NaN" | "Infinity" | "-Infinity") => Kind::Float,
        _ if text.starts_with('P') => Kind::Duration,
        Some((_, clock)) if has_zone(clock) => Kind::DateTime,
        Some(_) => Kind::LocalDateTime,
        None if !text.contains(':') => Kind::Date,
        None if has_zone(text) => Kind::Time,
        None => Kind::LocalTime,
    }
}
