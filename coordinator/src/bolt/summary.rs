//! The metadata that follows a statement's records: its type, counters, warnings, plan and bookmark.

use foldhash::HashMap;
use tokio::time::Instant;
use yoredb_common::{Gid, Map, Timestamp, Value};

use super::map;
use super::terms::{Agreed, Client};
use crate::schema::SchemaChange;
use crate::statement::{Effect, Row, Summary};

pub(super) const BOOKMARK: &str = "bookmark";
/// A plan is sent as a tree, which drivers read by recursion. A longer one comes only as rows.
const MOST_OPERATORS: usize = 100;
/// How many of a result's objects are watched for a second version.
const MOST_WATCHED: usize = 4096;
const WARNING_CODE: &str = "Neo.ClientNotification.Statement.Warning";
const WARNING_TITLE: &str = "The statement may not do what was meant.";
const MERGED_VERSIONS: &str = "The result holds several versions of one node or relationship, which Neo4j's \
    Python driver merges into one object. Return properties(x), labels(x) and tt(x) in place of x.";

/// Notes what the summary has to say about the rows, as they pass.
pub(super) struct Observer {
    database_name: &'static str,
    client: Client,
    has_columns: bool,
    has_rows: bool,
    /// For `EXPLAIN` and `PROFILE`: the summary's key, and each row by its columns.
    plan: Option<(&'static str, Vec<Map>)>,
    /// The version and the slice that each object was first seen in.
    versions: HashMap<Gid, (Timestamp, Timestamp)>,
    has_several_versions: bool,
}

impl Observer {
    pub(super) fn new(query: &str, terms: &Agreed) -> Self {
        let first = query.split_whitespace().next().unwrap_or_default();
        let mut keys = [("EXPLAIN", "plan"), ("PROFILE", "profile")].into_iter();
        Self {
            database_name: terms.database_name,
            client: terms.client,
            has_columns: false,
            has_rows: false,
            plan: keys.find(|(word, _)| word.eq_ignore_ascii_case(first)).map(|(_, key)| (key, Vec::new())),
            versions: HashMap::default(),
            has_several_versions: false,
        }
    }

    pub(super) fn see(&mut self, columns: &[String], rows: &[Row]) {
        self.has_columns = !columns.is_empty();
        self.has_rows |= !rows.is_empty();
        self.plan.take_if(|(_, operators)| operators.len() + rows.len() > MOST_OPERATORS);
        if let Some((_, operators)) = &mut self.plan {
            let named =
                |row: &Row| columns.iter().map(|name| name.as_str().into()).zip(row.clone()).collect();
            operators.extend(rows.iter().map(named));
        }
        if self.client.merges_versions {
            rows.iter().flatten().for_each(|value| self.watch(value));
        }
    }

    fn watch(&mut self, value: &Value) {
        match value {
            Value::Node(node) => self.watch_version(node.id, node.mark()),
            Value::Relationship(edge) => self.watch_version(edge.link.id, edge.mark()),
            Value::Path(path) => {
                path.nodes.iter().for_each(|node| self.watch(&Value::Node(node.clone())));
                path.relationships.iter().for_each(|edge| self.watch(&Value::Relationship(edge.clone())));
            }
            Value::List(items) => items.iter().for_each(|item| self.watch(item)),
            Value::Map(map) => map.values().for_each(|item| self.watch(item)),
            _ => {}
        }
    }

    fn watch_version(&mut self, id: Gid, version: (Timestamp, Timestamp)) {
        // Versions of one object mostly come together, so starting afresh misses few.
        if self.versions.len() == MOST_WATCHED {
            self.versions.clear();
        }
        self.has_several_versions |= *self.versions.entry(id).or_insert(version) != version;
    }

    pub(super) fn summarize(self, mut summary: Summary) -> Map {
        let kind = match summary.effect {
            None => "r",
            Some(Effect::Data(_)) if self.has_columns => "rw",
            Some(Effect::Data(_)) => "w",
            Some(Effect::Schema(_)) => "s",
        };
        let mut metadata =
            map([("type", kind.into()), ("db", self.database_name.into()), (BOOKMARK, bookmark(&summary))]);
        metadata.extend(summary.effect.map(|effect| ("stats".into(), counters(&effect).into())));
        metadata.extend(self.plan.and_then(|(key, operators)| Some((key.into(), plan(operators)?))));
        summary.warnings.extend(self.has_several_versions.then(|| MERGED_VERSIONS.to_owned()));
        let warnings = summary.warnings.into_iter().filter(|_| self.client.wants_warnings);
        if self.client.has_statuses {
            let mut statuses: Vec<Value> = warnings.map(warning_status).collect();
            // In GQL's order of precedence.
            match (self.has_columns, self.has_rows) {
                (true, false) => statuses.insert(0, status("02000", "note: no data").into()),
                (true, true) => statuses.push(status("00000", "note: successful completion").into()),
                (false, _) => {
                    statuses.push(status("00001", "note: successful completion - omitted result").into())
                }
            }
            metadata.insert("statuses".into(), statuses.into());
        } else {
            let notifications: Vec<Value> = warnings.map(notification).collect();
            metadata
                .extend((!notifications.is_empty()).then(|| ("notifications".into(), notifications.into())));
        }
        metadata
    }
}

pub(super) fn of_stopped_read(database_name: &str) -> Map {
    map([("type", "r".into()), ("db", database_name.into())])
}

/// The commit time, or else the read time, in the form that a query takes.
pub(super) fn bookmark(summary: &Summary) -> Value {
    summary.commit_time.unwrap_or(summary.read_time).to_string().into()
}

pub(super) fn millis_since(started: Instant) -> Value {
    (started.elapsed().as_millis() as i64).into()
}

fn counters(effect: &Effect) -> Map {
    let counts = match *effect {
        Effect::Data(ref stats) => vec![
            ("nodes-created", stats.nodes_created),
            ("nodes-deleted", stats.nodes_deleted),
            ("relationships-created", stats.relationships_created),
            ("relationships-deleted", stats.relationships_deleted),
            ("properties-set", stats.properties_set),
            ("labels-added", stats.labels_added),
            ("labels-removed", stats.labels_removed),
        ],
        Effect::Schema(SchemaChange { unique, added, count }) => match (unique, added) {
            (false, true) => vec![("indexes-added", count)],
            (false, false) => vec![("indexes-removed", count)],
            (true, true) => vec![("constraints-added", count)],
            (true, false) => vec![("constraints-removed", count)],
        },
    };
    let counted = counts.into_iter().filter(|(_, count)| *count > 0);
    let mut counters: Map = counted.map(|(name, count)| (name.into(), (count as i64).into())).collect();
    counters.insert("contains-updates".into(), (!counters.is_empty()).into());
    counters
}

fn notification(warning: String) -> Value {
    Value::from(map([
        ("code", WARNING_CODE.into()),
        ("severity", "WARNING".into()),
        ("category", "GENERIC".into()),
        ("title", WARNING_TITLE.into()),
        ("description", warning.into()),
    ]))
}

fn status(status: &str, description: &str) -> Map {
    map([("gql_status", status.into()), ("status_description", description.into())])
}

fn warning_status(warning: String) -> Value {
    let mut status = status("01000", &format!("warn: {warning}"));
    status.extend(map([
        ("neo4j_code", WARNING_CODE.into()),
        ("title", WARNING_TITLE.into()),
        ("description", warning.into()),
        (
            "diagnostic_record",
            map([("_severity", "WARNING".into()), ("_classification", "GENERIC".into())]).into(),
        ),
    ]));
    status.into()
}

/// A chain in which each operator has the one before it as its child, and its row as its arguments.
fn plan(operators: Vec<Map>) -> Option<Value> {
    let mut children = Vec::new();
    for mut args in operators {
        let mut operator =
            map([("operatorType", args.remove("operator")?), ("identifiers", Vec::new().into())]);
        args.retain(|_, value| !value.is_null());
        // The spellings that Neo4j's tools look for.
        let details = args.remove("details");
        args.extend(details.map(|details| ("Details".into(), details)));
        operator.extend(args.get("rows").map(|rows| ("rows".into(), rows.clone())));
        operator.extend(map([("args", args.into()), ("children", children.into())]));
        children = vec![operator.into()];
    }
    children.pop()
}
