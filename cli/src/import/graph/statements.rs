//! Gathers rows into batches, with one statement for all the rows that are alike.
//!
//! A row is sent as the list `[properties, a, b, from, to, instant, tagged]`, without the nulls at its end. `tagged` has
//! the properties that JSON has no form for, which the statement makes from their text.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use yoredb_common::Period;

use crate::import::notation::{Kind, Life, PLACEHOLDER, Properties, backticked, bound};
use crate::import::sender::{Batch, Returns, Statement};

const BATCH_ROWS: usize = 10_000;
const BATCH_BYTES: usize = 2 << 20;

/// What is done for a row with its numbers `a` and `b`. A batch takes its steps in this order.
#[derive(Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Step {
    /// `a` is its place.
    CreateNode { labels: Vec<String>, is_timed: bool },
    /// `a` is its place.
    MergeNode { label: String },
    /// Writes a slice over its part of the node `a`.
    FillNode { labels: Vec<String> },
    /// From the node `a` to the node `b`.
    CreateEdge { kind: String, is_timed: bool },
    /// Writes a slice over its part of the edge from the node `a` whose placeholder is `b`.
    FillEdge,
    /// Deletes what no slice of such an edge has filled.
    TrimEdge,
    /// Deletes a gap from the node `a`.
    TrimNode,
}

#[derive(Default)]
struct Group {
    /// The rows as JSON, with commas between them.
    json: Vec<u8>,
    count: u64,
    has_properties: bool,
    /// The kinds that each tagged property has had.
    tagged: BTreeMap<String, BTreeSet<Kind>>,
}

pub(super) struct Batcher<'a> {
    groups: BTreeMap<Step, Group>,
    items: usize,
    bytes: usize,
    /// How many rows of the files the batch in hand completes.
    pub(super) rows: u64,
    deliver: &'a mut dyn FnMut(Batch) -> Result<()>,
}

impl<'a> Batcher<'a> {
    pub(super) fn new(deliver: &'a mut dyn FnMut(Batch) -> Result<()>) -> Self {
        Self { groups: BTreeMap::new(), items: 0, bytes: 0, rows: 0, deliver }
    }

    pub(super) fn add(
        &mut self,
        step: Step,
        [a, b]: [u64; 2],
        vt: Period,
        mut properties: Properties,
    ) -> Result<()> {
        let is_plain = matches!(
            step,
            Step::CreateNode { is_timed: false, .. } | Step::CreateEdge { is_timed: false, .. }
        );
        let group = self.groups.entry(step).or_default();
        group.has_properties |= !properties.is_empty();
        let tagged = group.take_tagged(&mut properties);
        let start = group.json.len();
        group.json.extend((start > 0).then_some(b','));
        if is_plain && tagged.is_empty() {
            serde_json::to_writer(&mut group.json, &(properties, a, b))?;
        } else {
            let [from, to, instant] = [vt.from, vt.to, Life::instant_of(vt)].map(bound);
            serde_json::to_writer(&mut group.json, &(properties, a, b, from, to, instant, tagged))?;
        }
        group.count += 1;
        self.items += 1;
        self.bytes += group.json.len() - start;
        if self.items >= BATCH_ROWS || self.bytes >= BATCH_BYTES { self.flush() } else { Ok(()) }
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        if self.items == 0 {
            return Ok(());
        }
        let groups = std::mem::take(&mut self.groups).into_iter();
        let statements = groups.map(|(step, group)| group.statement(&step)).collect::<Result<_>>()?;
        (self.items, self.bytes) = (0, 0);
        (self.deliver)(Batch { statements, rows: std::mem::take(&mut self.rows) })
    }
}

impl Group {
    fn take_tagged(&mut self, properties: &mut Properties) -> Properties {
        let mut tagged = Properties::new();
        properties.retain(|name, value| {
            let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            let kinds = BTreeSet::from_iter(items.iter().filter_map(|item| Some(Kind::untag(item)?.0)));
            if kinds.is_empty() {
                return true;
            }
            self.tagged.entry(name.clone()).or_default().extend(kinds);
            let wrapped = |item: &Value| if item.is_object() { item.clone() } else { json!({"plain": item}) };
            let list = value.is_array().then(|| json!({"list": Value::from_iter(items.iter().map(wrapped))}));
            tagged.insert(name.clone(), list.unwrap_or_else(|| value.take()));
            false
        });
        tagged
    }

    /// The items of a `SET` that give `x` the row's properties, and no others.
    fn assignment(&self) -> String {
        let untagged = |value: &str, kinds: &BTreeSet<Kind>| {
            let calls = kinds.iter().map(|kind| format!("{}({value}.{})", kind.function(), kind.name()));
            Vec::from_iter(calls).join(", ")
        };
        let entries = self.tagged.iter().map(|(name, kinds)| {
            let (name, value) = (backticked(name), format!("row[6].{}", backticked(name)));
            let list = format!("[item IN {value}.list | coalesce(item.plain, {})]", untagged("item", kinds));
            format!("{name}: coalesce({}, {list})", untagged(&value, kinds))
        });
        match Vec::from_iter(entries).join(", ") {
            none if none.is_empty() => "x = row[0]".to_owned(),
            entries => format!("x = {{{entries}}}, x += row[0]"),
        }
    }

    fn statement(self, step: &Step) -> Result<Statement> {
        const PERIOD: &str = "FOR VT FROM row[3] TO row[4]";
        const NODE: &str = "MATCH (x) WHERE id(x) = row[1]";
        let edge =
            format!("MATCH (a)-[x]->() WHERE id(a) = row[1] AND x.{} = row[2]", backticked(PLACEHOLDER));
        let spelled =
            |labels: &[String]| String::from_iter(labels.iter().map(|it| format!(":{}", backticked(it))));
        let assignment = self.assignment();
        let set = if self.has_properties { format!("SET {assignment}") } else { String::new() };
        let (clauses, returns) = match step {
            Step::CreateNode { labels, is_timed } => {
                let period = if *is_timed { PERIOD } else { "" };
                (format!("CREATE (x{}) {period} {set} RETURN row[1], id(x)", spelled(labels)), Returns::Ids)
            }
            Step::MergeNode { label } => (
                format!("MERGE (x:{} {{id: row[0].id}}) RETURN row[1], id(x)", backticked(label)),
                Returns::Ids,
            ),
            Step::FillNode { labels } => {
                let labels =
                    if labels.is_empty() { String::new() } else { format!(", x{}", spelled(labels)) };
                (
                    format!("{NODE} {PERIOD} SET {assignment}{labels} RETURN count(*)"),
                    Returns::Count(self.count),
                )
            }
            Step::CreateEdge { kind, is_timed } => {
                let (instant, period) = if *is_timed { ("FOR VT AS OF row[5]", PERIOD) } else { ("", "") };
                let clauses = format!(
                    "MATCH (a), (b) WHERE id(a) = row[1] AND id(b) = row[2] {instant} \
                     CREATE (a)-[x:{}]->(b) {period} {set} RETURN count(*)",
                    backticked(kind)
                );
                (clauses, Returns::Count(self.count))
            }
            Step::FillEdge => (format!("{edge} {PERIOD} SET {assignment}"), Returns::Anything),
            Step::TrimEdge => (format!("{edge} FOR VT ALL DELETE x"), Returns::Anything),
            Step::TrimNode => (format!("{NODE} {PERIOD} DETACH DELETE x"), Returns::Anything),
        };
        let params = RawValue::from_string(format!(r#"{{"rows":[{}]}}"#, String::from_utf8(self.json)?))?;
        Ok(Statement { query: format!("UNWIND $rows AS row {clauses}"), params, returns })
    }
}
