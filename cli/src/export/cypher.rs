//! The graph as a Cypher script.
//!
//! While it runs, each node has a label and a unique key by which its edges find it. See [`PLACEHOLDER`] for how an
//! object comes by several slices. A graph without valid time gives plain Cypher, which Neo4j runs too.

use std::collections::{BTreeMap, HashSet};
use std::io::Write;

use anyhow::Result;
use serde_json::{Value, json};
use yoredb_common::Period;

use super::snapshot::{Index, Slice, Snapshot};
use crate::import::notation::{Kind, Life, PLACEHOLDER, backticked, bound};

const LABEL: &str = "`yoredb import`";
const KEY: &str = "`yoredb import id`";
const CONSTRAINT: &str = "yoredb_import_id";
const PERIOD: &str = " FOR VT FROM row.from TO row.to";
/// This keeps a statement well within the limits on its tokens and its operators.
const STATEMENT_BYTES: usize = 100_000;
const HELD_BYTES: usize = 16 << 20;
const REMOVALS_PER_STATEMENT: u64 = 10_000;

pub(super) fn write(snapshot: &Snapshot, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "// The graph as of {}. Run it with `yoredb import cypher`.", snapshot.time)?;
    writeln!(out, "CREATE CONSTRAINT {CONSTRAINT} IF NOT EXISTS FOR (n:{LABEL}) REQUIRE n.{KEY} IS UNIQUE;")?;
    let mut script = Script { snapshot, out, held: BTreeMap::new(), held_bytes: 0 };
    for stage in [
        Script::spans,
        Script::nodes,
        Script::edge_spans,
        Script::edges,
        Script::edge_gaps,
        Script::node_gaps,
    ] {
        stage(&mut script)?;
        script.flush()?;
    }
    let all = if snapshot.nodes.lives.is_empty() { "" } else { " FOR VT ALL" };
    // A node's slices lose the key one after another, so the constraint has done its work before.
    writeln!(out, "DROP CONSTRAINT {CONSTRAINT} IF EXISTS;")?;
    for _ in 0..snapshot.nodes.slice_count.div_ceil(REMOVALS_PER_STATEMENT) {
        writeln!(
            out,
            "MATCH (n:{LABEL}){all} WITH n LIMIT {REMOVALS_PER_STATEMENT} REMOVE n:{LABEL}, n.{KEY};"
        )?;
    }
    for index in &snapshot.indexes {
        // The graph of another time need not obey today's constraint.
        let mark = if index.is_unique && !snapshot.is_present { "// Today: " } else { "" };
        writeln!(
            out,
            "{mark}{};",
            definition(index).replace('\n', if mark.is_empty() { "\n" } else { "\n// " })
        )?;
    }
    Ok(())
}

struct Script<'a> {
    snapshot: &'a Snapshot,
    out: &'a mut dyn Write,
    /// For the clauses of each statement to come, its rows so far.
    held: BTreeMap<String, String>,
    held_bytes: usize,
}

impl Script<'_> {
    fn spans(&mut self) -> Result<()> {
        let clauses = format!("CREATE (:{LABEL} {{{KEY}: row.id, {}: 0}}){PERIOD}", backticked(PLACEHOLDER));
        let mut sliced = self.snapshot.nodes.lives.iter().filter(|(_, life)| life.is_sliced());
        sliced.try_for_each(|(id, life)| self.add(&clauses, timed(json!({"id": id}), life.span())))
    }

    fn nodes(&mut self) -> Result<()> {
        let nodes = &self.snapshot.nodes;
        for slice in nodes.slices() {
            let Slice { id, labels, vt, properties, .. } = slice?;
            let labels = String::from_iter(labels.iter().map(|label| format!(":{}", backticked(label))));
            let (row, vt) = (json!({"id": id, "properties": properties}), vt.period()?);
            let create = |period| {
                format!("CREATE (n:{LABEL}{labels} {{{KEY}: row.id}}){period} SET n += row.properties")
            };
            if nodes.sliced(id).is_some() {
                let (node, placeholder) = (node("n", "id"), backticked(PLACEHOLDER));
                let fill = format!(
                    "MATCH {node}{PERIOD} SET n.{placeholder} = null, n += row.properties, n:{LABEL}{labels}"
                );
                self.add(&fill, timed(row, vt))?;
            } else if vt == Period::ALWAYS {
                self.add(&create(""), row)?;
            } else {
                self.add(&create(PERIOD), timed(row, vt))?;
            }
        }
        Ok(())
    }

    fn edge_spans(&mut self) -> Result<()> {
        self.each_sliced_edge(|script, edge, life| {
            let properties = json!({PLACEHOLDER: edge.id});
            script.create_edge(edge, life.span(), properties)
        })
    }

    fn edges(&mut self) -> Result<()> {
        let edges = &self.snapshot.edges;
        for slice in edges.slices() {
            let mut edge = slice?;
            let (vt, properties) = (edge.vt.period()?, Value::Object(std::mem::take(&mut edge.properties)));
            if edges.sliced(edge.id).is_some() {
                let row = json!({"id": edge.id, "start": edge.start, "properties": properties});
                self.add(&format!("{}{PERIOD} SET r = row.properties", unfilled_edge()), timed(row, vt))?;
            } else {
                self.create_edge(&edge, vt, properties)?;
            }
        }
        Ok(())
    }

    fn create_edge(&mut self, edge: &Slice, vt: Period, properties: Value) -> Result<()> {
        let mut row = json!({"start": edge.start, "end": edge.end, "properties": properties});
        let (mut instant, mut period) = ("", "");
        if vt != Period::ALWAYS
            || [edge.start, edge.end].iter().any(|id| self.snapshot.nodes.lives.contains_key(id))
        {
            (instant, period) = (" FOR VT AS OF row.at", PERIOD);
            row["at"] = bound(Life::instant_of(vt));
            row = timed(row, vt);
        }
        let (start, end, kind) = (node("a", "start"), node("b", "end"), backticked(&edge.kind));
        self.add(
            &format!(
                "MATCH {start}, {end}{instant} CREATE (a)-[r:{kind}]->(b){period} SET r = row.properties"
            ),
            row,
        )
    }

    fn edge_gaps(&mut self) -> Result<()> {
        let clauses = format!("{} FOR VT ALL DELETE r", unfilled_edge());
        self.each_sliced_edge(|script, edge, life| match life.gaps().next() {
            Some(_) => script.add(&clauses, json!({"id": edge.id, "start": edge.start})),
            None => Ok(()),
        })
    }

    fn node_gaps(&mut self) -> Result<()> {
        let clauses = format!("MATCH {}{PERIOD} DETACH DELETE n", node("n", "id"));
        for (id, life) in &self.snapshot.nodes.lives {
            life.gaps().try_for_each(|gap| self.add(&clauses, timed(json!({"id": id}), gap)))?;
        }
        Ok(())
    }

    /// Shows `visit` one slice of each edge that has several.
    fn each_sliced_edge(
        &mut self,
        mut visit: impl FnMut(&mut Self, &Slice, &Life) -> Result<()>,
    ) -> Result<()> {
        let (edges, mut seen) = (&self.snapshot.edges, HashSet::new());
        for slice in edges.slices().take_while(|_| edges.has_sliced()) {
            let slice = slice?;
            if let Some(life) = edges.sliced(slice.id).filter(|_| seen.insert(slice.id)) {
                visit(self, &slice, life)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, clauses: &str, row: Value) -> Result<()> {
        let (row, rows) = (row_literal(&row), self.held.entry(clauses.to_owned()).or_default());
        *rows += if rows.is_empty() { "\n  " } else { ",\n  " };
        *rows += &row;
        self.held_bytes += row.len();
        if rows.len() >= STATEMENT_BYTES {
            write_statement(clauses, &std::mem::take(rows), self.out)?;
        }
        if self.held_bytes >= HELD_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.held_bytes = 0;
        let mut held = std::mem::take(&mut self.held).into_iter().filter(|(_, rows)| !rows.is_empty());
        held.try_for_each(|(clauses, rows)| write_statement(&clauses, &rows, self.out))
    }
}

fn write_statement(clauses: &str, rows: &str, out: &mut dyn Write) -> Result<()> {
    Ok(writeln!(out, "UNWIND [{rows}\n] AS row\n{clauses};")?)
}

fn node(variable: &str, field: &str) -> String {
    format!("({variable}:{LABEL} {{{KEY}: row.{field}}})")
}

fn unfilled_edge() -> String {
    format!("MATCH {}-[r {{{}: row.id}}]->()", node("", "start"), backticked(PLACEHOLDER))
}

fn timed(mut row: Value, period: Period) -> Value {
    (row["from"], row["to"]) = (bound(period.from), bound(period.to));
    row
}

/// A row's own fields, and then its properties, whose names are the users'.
fn row_literal(row: &Value) -> String {
    let entry = |(name, value): (&String, &Value)| format!("{}: {}", backticked(name), literal(value));
    let field = |(name, value): (&String, &Value)| match value.as_object() {
        Some(properties) => {
            format!("{name}: {{{}}}", Vec::from_iter(properties.iter().map(entry)).join(", "))
        }
        None => format!("{name}: {}", literal(value)),
    };
    format!("{{{}}}", Vec::from_iter(row.as_object().into_iter().flatten().map(field)).join(", "))
}

/// Cypher reads JSON's strings, numbers and booleans as JSON does.
fn literal(value: &Value) -> String {
    match (value, Kind::untag(value)) {
        (Value::Array(items), _) => format!("[{}]", Vec::from_iter(items.iter().map(literal)).join(", ")),
        (_, Some((kind, text))) => format!("{}('{text}')", kind.function()),
        _ => crate::import::notation::json(value),
    }
}

fn definition(index: &Index) -> String {
    let (name, label) = (backticked(&index.name), backticked(&index.label));
    let pattern = if index.is_of_nodes { format!("(x:{label})") } else { format!("()-[x:{label}]-()") };
    let keys = Vec::from_iter(index.properties.iter().map(|it| format!("x.{}", backticked(it)))).join(", ");
    match index.is_unique {
        true => format!("CREATE CONSTRAINT {name} IF NOT EXISTS FOR {pattern} REQUIRE ({keys}) IS UNIQUE"),
        false => format!("CREATE INDEX {name} IF NOT EXISTS FOR {pattern} ON ({keys})"),
    }
}
