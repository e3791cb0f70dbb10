//! The patterns that the server is asked for: each as Cypher, and as a search of one model graph.

use std::cmp::Ordering;

use serde_json::Value;

use super::graph::{Field, Graph, Id, Object, equal};

#[derive(Clone, Debug)]
pub struct Pattern {
    pub start: Start,
    pub hops: Vec<Hop>,
    pub output: Output,
}

/// How the first vertex is found. A statement tries each of the keys in turn, as `k`.
#[derive(Clone, Debug)]
pub enum Start {
    Any,
    Label(&'static str),
    Having(Field, Vec<Value>),
    Ids(Vec<Id>),
    /// By a condition on a field of the first vertex, or of the first edge.
    Where(Field, Test, Vec<Value>),
    /// Those with the label that have a `note`, which no index lists.
    Noted(&'static str),
}

/// How a property compares with `k`.
#[derive(Clone, Copy, Debug)]
pub enum Test {
    Equal,
    /// From `k[0]` up to, but not including, `k[1]`.
    Within,
    Prefix,
}

impl Test {
    fn text(self, subject: &str) -> String {
        match self {
            Self::Equal => format!("{subject} = k"),
            Self::Within => format!("{subject} >= k[0] AND {subject} < k[1]"),
            Self::Prefix => format!("{subject} STARTS WITH k"),
        }
    }

    fn holds(self, value: &Value, key: &Value) -> bool {
        let order = |bound: &Value| match (value.as_str(), bound.as_str()) {
            (Some(value), Some(bound)) => Some(value.cmp(bound)),
            _ => value.as_f64()?.partial_cmp(&bound.as_f64()?),
        };
        match self {
            Self::Equal => equal(value, key),
            Self::Within => {
                order(&key[0]).is_some_and(Ordering::is_ge) && order(&key[1]) == Some(Ordering::Less)
            }
            Self::Prefix => {
                value.as_str().zip(key.as_str()).is_some_and(|(value, key)| value.starts_with(key))
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub direction: Direction,
    pub kind: Option<&'static str>,
    /// The least and the most edges, for a hop of variable length.
    pub length: Option<(usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Out,
    In,
    Both,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Output {
    /// A column for each vertex and edge.
    Variables,
    Path,
    /// The first and last vertices, without repeats.
    DistinctEnds,
    /// How many matches there are. Only for a start without keys, and hops of fixed length.
    Count,
}

/// Vertices and edges in turn, from the first vertex on.
pub type Walk<'a> = Vec<&'a Object>;

impl Direction {
    pub fn hop(self) -> Hop {
        Hop { direction: self, kind: None, length: None }
    }
}

impl Hop {
    pub fn of(self, kind: &'static str) -> Self {
        Self { kind: Some(kind), ..self }
    }

    pub fn times(self, least: usize, most: usize) -> Self {
        Self { length: Some((least, most)), ..self }
    }

    fn text(self, number: usize) -> String {
        let kind = self.kind.map(|kind| format!(":{kind}")).unwrap_or_default();
        let length = self.length.map(|(least, most)| format!("*{least}..{most}")).unwrap_or_default();
        let (left, right) = match self.direction {
            Direction::Out => ("-", "->"),
            Direction::In => ("<-", "-"),
            Direction::Both => ("-", "-"),
        };
        format!("{left}[r{number}{kind}{length}]{right}(n{number})")
    }

    /// Where `edge` leads from `vertex`, if this hop can take it. A loop is taken once.
    fn across(self, edge: &Object, vertex: Id) -> Option<Id> {
        let link = edge.link();
        match self.direction {
            _ if self.kind.is_some_and(|kind| kind != link.kind) => None,
            Direction::Out | Direction::Both if link.start == vertex => Some(link.end),
            Direction::In | Direction::Both if link.end == vertex => Some(link.start),
            _ => None,
        }
    }

    /// All the ways to go on from `walks`, none of which takes an edge twice.
    fn follow<'a>(self, graph: &'a Graph, edges: &[&'a Object], mut walks: Vec<Walk<'a>>) -> Vec<Walk<'a>> {
        let (least, most) = self.length.unwrap_or((1, 1));
        let mut found = if least == 0 { walks.clone() } else { Vec::new() };
        for length in 1..=most {
            let mut longer = Vec::new();
            for walk in &walks {
                for edge in edges {
                    if let Some(next) = self.across(edge, walk[walk.len() - 1].id)
                        && walk.iter().all(|taken| taken.id != edge.id)
                    {
                        longer.push([walk, &[edge, &*graph.objects[&next]][..]].concat());
                    }
                }
            }
            walks = longer;
            if length >= least {
                found.extend(walks.iter().cloned());
            }
        }
        found
    }
}

impl Start {
    pub fn alone(self) -> Pattern {
        self.then([])
    }

    pub fn then(self, hops: impl Into<Vec<Hop>>) -> Pattern {
        let hops = hops.into();
        let is_fixed = hops.iter().all(|hop| hop.length.is_none());
        Pattern { start: self, hops, output: if is_fixed { Output::Variables } else { Output::Path } }
    }

    pub fn keys(&self) -> Option<Vec<Value>> {
        match self {
            Self::Any | Self::Label(_) | Self::Noted(_) => None,
            Self::Having(_, values) | Self::Where(_, _, values) => Some(values.clone()),
            Self::Ids(ids) => Some(ids.iter().map(|id| Value::from(*id)).collect()),
        }
    }

    /// Whether a walk from one of the first vertices meets the condition, with the key of this number.
    fn admits(&self, walk: &Walk<'_>, key: usize) -> bool {
        let Self::Where(field, test, keys) = self else { return true };
        let subject = walk[usize::from(field.is_of_edges())];
        subject.state.get(*field).is_some_and(|value| test.holds(value, &keys[key]))
    }

    /// The first vertices for each key. Without keys there is one group.
    fn groups<'a>(&self, graph: &'a Graph) -> Vec<Vec<&'a Object>> {
        let vertex = |id| graph.objects.get(id).filter(|object| object.state.link.is_none());
        match self {
            Self::Any => vec![graph.vertices()],
            Self::Label(label) => vec![graph.select(|state| state.labels.contains(*label))],
            Self::Having(field, values) => values.iter().map(|value| graph.having(*field, value)).collect(),
            Self::Ids(ids) => ids.iter().map(|id| Vec::from_iter(vertex(id).map(AsRef::as_ref))).collect(),
            Self::Where(_, _, keys) => vec![graph.vertices(); keys.len()],
            &Self::Noted(label) => {
                vec![graph.select(|state| state.get(Field { label, property: "note" }).is_some())]
            }
        }
    }
}

impl Pattern {
    pub fn distinct_ends(self) -> Self {
        Self { output: Output::DistinctEnds, ..self }
    }

    pub fn counted(self) -> Self {
        Self { output: Output::Count, ..self }
    }

    /// The `MATCH` clause, with its `WHERE`.
    pub fn clause(&self) -> String {
        let path = if self.output == Output::Path { "p = " } else { "" };
        let hops: String = self.hops.iter().zip(1..).map(|(hop, number)| hop.text(number)).collect();
        match &self.start {
            Start::Any => format!("MATCH {path}(n0){hops}"),
            Start::Label(label) => format!("MATCH {path}(n0:{label}){hops}"),
            Start::Having(Field { label, property }, _) => {
                format!("MATCH {path}(n0:{label} {{{property}: k}}){hops}")
            }
            Start::Ids(_) => format!("MATCH {path}(n0){hops} WHERE id(n0) = k"),
            Start::Where(field @ Field { label, property }, test, _) => match field.is_of_edges() {
                true => format!("MATCH {path}(n0){hops} WHERE {}", test.text(&format!("r1.{property}"))),
                false => {
                    format!("MATCH {path}(n0:{label}){hops} WHERE {}", test.text(&format!("n0.{property}")))
                }
            },
            Start::Noted(label) => format!("MATCH {path}(n0:{label}){hops} WHERE n0.note IS NOT NULL"),
        }
    }

    pub fn columns(&self) -> String {
        match self.output {
            Output::Variables => {
                (1..=self.hops.len()).fold("n0".to_owned(), |columns, n| format!("{columns}, r{n}, n{n}"))
            }
            Output::Path => "p".to_owned(),
            Output::Count => "count(*)".to_owned(),
            Output::DistinctEnds => format!("n0, n{}", self.hops.len()),
        }
    }

    /// What is returned of each match in `graph`, with the number of the key that led to it.
    pub fn matches<'a>(&self, graph: &'a Graph) -> Vec<(usize, Walk<'a>)> {
        let edges = if self.hops.is_empty() { Vec::new() } else { graph.edges() };
        let mut found = Vec::new();
        for (key, firsts) in self.start.groups(graph).into_iter().enumerate() {
            if firsts.is_empty() {
                continue;
            }
            let walks = firsts.into_iter().map(|first| vec![first]).collect();
            let walks = self.hops.iter().fold(walks, |walks, hop| hop.follow(graph, &edges, walks));
            found.extend(walks.into_iter().filter(|walk| self.start.admits(walk, key)).map(|walk| {
                match self.output {
                    Output::DistinctEnds => (key, vec![walk[0], walk[walk.len() - 1]]),
                    Output::Variables | Output::Path | Output::Count => (key, walk),
                }
            }));
        }
        found
    }
}
