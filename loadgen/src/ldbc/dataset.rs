//! The files of a social network as a graph in memory, and as the statements that load it.
//!
//! `Post.csv` holds the vertices of the id space `Post`, and `Post_hasTag_Tag.csv` edges of the type `HAS_TAG`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};
use flate2::read::MultiGzDecoder;
use serde_json::{Map, Value, json};

use crate::client::Query;
use crate::driver::Statement;

const BATCH_ROWS: usize = 5_000;
pub(super) const OUTGOING: usize = 0;
pub(super) const INCOMING: usize = 1;

type Properties = Map<String, Value>;

pub(super) struct Vertex {
    pub(super) space: String,
    /// As in a pattern: `:Post:Message`.
    labels: String,
    pub(super) properties: Properties,
}

impl Vertex {
    /// The label under which its id is unique. Posts and comments share their ids.
    pub(super) fn key_label(&self) -> &str {
        if matches!(&*self.space, "Post" | "Comment") { "Message" } else { &self.space }
    }
}

pub(super) struct Edge {
    pub(super) kind: String,
    pub(super) ends: [usize; 2],
    pub(super) properties: Properties,
}

/// Vertices and edges are known by their places.
#[derive(Default)]
pub(super) struct Dataset {
    pub(super) vertices: Vec<Vertex>,
    by_id: HashMap<(String, i64), usize>,
    pub(super) edges: Vec<Edge>,
    /// For each type, each vertex's outgoing edges, and its incoming ones.
    sides: HashMap<String, [HashMap<usize, Vec<usize>>; 2]>,
}

pub(super) struct Batch {
    text: String,
    rows: Vec<Value>,
}

impl Batch {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }
}

impl Statement for Batch {
    fn query(&self) -> Query {
        Query::new(&self.text).param("rows", self.rows.clone())
    }
}

impl Dataset {
    pub(super) fn read(dir: &Path) -> Result<Self> {
        let mut files = BTreeSet::new();
        for entry in fs::read_dir(dir)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            let stem = name.trim_end_matches(".gz").strip_suffix(".csv").map(str::to_owned);
            files.extend(stem.map(|stem| (stem.contains('_'), stem, name)));
        }
        let mut dataset = Self::default();
        for (_, stem, name) in files {
            dataset.read_file(&dir.join(&name), &stem).context(name)?;
        }
        Ok(dataset)
    }

    fn read_file(&mut self, path: &Path, stem: &str) -> Result<()> {
        let file = File::open(path)?;
        let is_packed = path.extension().is_some_and(|extension| extension == "gz");
        let bytes: Box<dyn Read> =
            if is_packed { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        let mut reader = csv::ReaderBuilder::new().delimiter(b'|').quoting(false).from_reader(bytes);
        let header = reader.headers()?.clone();
        for (line, record) in (2..).zip(reader.records()) {
            self.add(stem, header.iter().zip(&record?)).with_context(|| format!("line {line}"))?;
        }
        Ok(())
    }

    fn add<'r>(&mut self, stem: &str, cells: impl Iterator<Item = (&'r str, &'r str)>) -> Result<()> {
        let (mut properties, mut ends, mut labels) = (Properties::new(), Vec::new(), format!(":`{stem}`"));
        for (column, cell) in cells.filter(|(_, cell)| !cell.is_empty()) {
            let (name, kind) =
                column.split_once(':').with_context(|| format!("the column {column} has no type"))?;
            match kind.trim_end_matches(')').split_once('(').unwrap_or((kind, "")) {
                ("LABEL", _) => labels += &format!(":`{cell}`"),
                ("START_ID" | "END_ID", space) => {
                    let end = self.by_id.get(&(space.to_owned(), cell.parse()?));
                    ends.push(*end.with_context(|| format!("there is no {space} {cell}"))?);
                }
                ("ID" | "LONG" | "INT", _) => {
                    drop(properties.insert(name.into(), cell.parse::<i64>()?.into()))
                }
                _ => drop(properties.insert(name.into(), cell.into())),
            }
        }
        let Some(verb) = stem.split('_').nth(1) else {
            labels += if matches!(stem, "Post" | "Comment") { ":Message" } else { "" };
            let id = properties.get("id").and_then(Value::as_i64).context("a vertex has no id")?;
            self.by_id.insert((stem.to_owned(), id), self.vertices.len());
            self.vertices.push(Vertex { space: stem.to_owned(), labels, properties });
            return Ok(());
        };
        let ends: [usize; 2] = ends.try_into().ok().context("an edge needs a start and an end")?;
        let words =
            verb.chars().flat_map(|letter| letter.is_uppercase().then_some('_').into_iter().chain([letter]));
        let kind = words.collect::<String>().to_uppercase();
        self.add_edge(Edge { kind, ends, properties });
        Ok(())
    }

    pub(super) fn add_edge(&mut self, edge: Edge) -> usize {
        for (side, end) in self.sides.entry(edge.kind.clone()).or_default().iter_mut().zip(edge.ends) {
            side.entry(end).or_default().push(self.edges.len());
        }
        self.edges.push(edge);
        self.edges.len() - 1
    }

    pub(super) fn key_labels(&self) -> BTreeSet<&str> {
        self.vertices.iter().map(Vertex::key_label).collect()
    }

    pub(super) fn of_space<'d>(&'d self, space: &'d str) -> impl Iterator<Item = usize> + 'd {
        (0..self.vertices.len()).filter(move |vertex| self.vertices[*vertex].space == space)
    }

    pub(super) fn get(&self, vertex: usize, name: &str) -> Value {
        self.vertices[vertex].properties.get(name).cloned().unwrap_or_default()
    }

    pub(super) fn number(&self, vertex: usize, name: &str) -> i64 {
        self.vertices[vertex].properties.get(name).and_then(Value::as_i64).unwrap_or_default()
    }

    pub(super) fn targets(&self, vertex: usize, kind: &str) -> impl Iterator<Item = usize> {
        self.arms(vertex, kind, OUTGOING).map(|(_, far)| far)
    }

    pub(super) fn sources(&self, vertex: usize, kind: &str) -> impl Iterator<Item = usize> {
        self.arms(vertex, kind, INCOMING).map(|(_, far)| far)
    }

    /// The edges on one side of a vertex, each with its far end.
    pub(super) fn arms(
        &self,
        vertex: usize,
        kind: &str,
        side: usize,
    ) -> impl Iterator<Item = (usize, usize)> {
        let edges = self.sides.get(kind).and_then(|sides| sides[side].get(&vertex)).into_iter().flatten();
        edges.map(move |edge| (*edge, self.edges[*edge].ends[1 - side]))
    }

    /// The vertices, and then the edges.
    pub(super) fn batches(&self) -> Vec<Batch> {
        let mut rows = BTreeMap::<_, Vec<_>>::new();
        for Vertex { labels, properties, .. } in &self.vertices {
            rows.entry((0, format!("CREATE (n{labels}) SET n = row")))
                .or_default()
                .push(properties.clone().into());
        }
        for Edge { kind, ends, properties } in &self.edges {
            let [from, to] = ends.map(|end| self.vertices[end].key_label());
            let text = format!(
                "MATCH (a:`{from}` {{id: row[0]}}), (b:`{to}` {{id: row[1]}}) CREATE (a)-[r:`{kind}`]->(b) SET r = row[2]"
            );
            rows.entry((1, text)).or_default().push(json!([
                self.get(ends[0], "id"),
                self.get(ends[1], "id"),
                properties
            ]));
        }
        let batches = rows.iter().flat_map(|((_, text), rows)| {
            rows.chunks(BATCH_ROWS)
                .map(move |rows| Batch { text: format!("UNWIND $rows AS row {text}"), rows: rows.to_vec() })
        });
        batches.collect()
    }
}
