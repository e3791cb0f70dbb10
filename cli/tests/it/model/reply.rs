//! The server's rows as lines of text, and their comparison with the model's.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use yoredb_loadgen::client::{Client, Query, Result, Transaction, parse_time};

use super::graph::{Id, Link, Properties, State, Time};

const SHOWN_ROWS: usize = 8;
const SHOWN_PARAMETER_CHARS: usize = 600;

/// Cells stay unparsed, because the same few versions fill thousands of them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Reply {
    rows: Vec<Vec<Box<RawValue>>>,
    read_time: String,
}

#[derive(Deserialize)]
struct Version {
    id: Id,
    #[serde(default)]
    labels: Vec<String>,
    #[serde(rename = "type")]
    kind: Option<String>,
    start: Option<Id>,
    end: Option<Id>,
    properties: Properties,
    tt: Period,
    vt: Period,
}

#[derive(Deserialize)]
struct Period {
    from: Option<String>,
    to: Option<String>,
}

#[derive(Deserialize)]
struct Path<'a> {
    #[serde(borrow)]
    nodes: Vec<&'a RawValue>,
    relationships: Vec<&'a RawValue>,
}

impl Reply {
    pub async fn fetch(client: &mut Client, within: Option<&Transaction>, query: &Query) -> Result<Self> {
        match within {
            None => client.post("/v1/query", query).await,
            Some(transaction) => {
                client.post(&format!("/v1/transactions/{}/query", transaction.id), query).await
            }
        }
    }

    pub fn read_time(&self) -> Time {
        parse_time(&self.read_time).expect("readTime is a time")
    }

    /// A line for each row. A path reads like its vertices and edges in columns of their own.
    pub fn lines(&self, with_periods: bool) -> Vec<String> {
        let mut cells = Cells { with_periods, known: BTreeMap::new() };
        let mut lines = Vec::new();
        for row in &self.rows {
            let mut line = String::new();
            row.iter().for_each(|cell| cells.write(cell.get(), &mut line));
            lines.push(line);
        }
        lines
    }
}

struct Cells<'a> {
    with_periods: bool,
    known: BTreeMap<&'a str, String>,
}

impl<'a> Cells<'a> {
    fn write(&mut self, json: &'a str, line: &mut String) {
        if !self.known.contains_key(json) {
            let text = self.text(json);
            self.known.insert(json, text);
        }
        *line += &self.known[json];
    }

    fn text(&mut self, json: &'a str) -> String {
        if !json.starts_with('{') {
            return format!("{} ", serde_json::from_str::<Value>(json).unwrap());
        }
        if !json.contains("\"relationships\"") {
            let version: Version = serde_json::from_str(json).unwrap_or_else(|why| panic!("{why} in {json}"));
            return version.text(self.with_periods);
        }
        let Path { nodes, relationships } = serde_json::from_str(json).unwrap();
        assert_eq!(nodes.len(), relationships.len() + 1, "{json}");
        let mut text = String::new();
        self.write(nodes[0].get(), &mut text);
        for (edge, vertex) in relationships.iter().zip(&nodes[1..]) {
            self.write(edge.get(), &mut text);
            self.write(vertex.get(), &mut text);
        }
        text
    }
}

impl Version {
    fn text(self, with_period: bool) -> String {
        let Self { id, labels, kind, start, end, properties, tt, vt } = self;
        assert_eq!((vt.from, vt.to), (None, None), "#{id} was written without a valid time");
        let link = kind.zip(start.zip(end)).map(|(kind, (start, end))| Link { kind, start, end });
        let state = State { link, labels: labels.iter().cloned().collect(), properties };
        assert_eq!(state.labels.len(), labels.len(), "#{id} has a label twice: {labels:?}");
        describe(id, &state, with_period.then_some((tt.from.as_deref().unwrap_or("never"), tt.to)))
    }
}

/// One version, whether the model's or the server's.
pub fn describe(id: Id, state: &State, period: Option<(&str, Option<String>)>) -> String {
    match period {
        Some((from, to)) => format!("(#{id}{state} from {from} to {}) ", to.as_deref().unwrap_or("now")),
        None => format!("(#{id}{state}) "),
    }
}

/// Panics with the difference, unless both hold the same rows equally often.
pub fn assert_same_rows(query: &Query, mut model: Vec<String>, mut server: Vec<String>) {
    model.sort_unstable();
    server.sort_unstable();
    if model == server {
        return;
    }
    let parameters = Value::from(query.params.clone()).to_string();
    let mut report = format!(
        "the server and the model disagree\n  query: {}\n  params: {parameters:.SHOWN_PARAMETER_CHARS$}\n",
        query.query
    );
    if let Some(time) = &query.as_of {
        report += &format!("  asOf: {time}\n");
    }
    for (who, own, other) in [("model", &model, &server), ("server", &server, &model)] {
        let extra = surplus(own, other);
        report += &format!("  {} of the {who}'s {} rows are its alone\n", extra.len(), own.len());
        report.extend(extra.iter().take(SHOWN_ROWS).map(|row| format!("    {row}\n")));
    }
    panic!("{report}");
}

/// The rows of `own` that are left when each row of `other` has cancelled one. Both are sorted.
fn surplus<'a>(own: &'a [String], other: &[String]) -> Vec<&'a String> {
    let mut other = other.iter().peekable();
    let is_unmatched = |row: &&String| {
        while other.next_if(|smaller| smaller < row).is_some() {}
        other.next_if(|same| same == row).is_none()
    };
    own.iter().filter(is_unmatched).collect()
}
