//! The statements that histories are made of: each as Cypher, and as what it does to the model.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use yoredb_loadgen::client::Query;

use super::graph::{Field, Graph, Id, Link, Object, Properties, State, properties};

#[derive(Clone, Debug)]
pub enum Write {
    /// Creates a vertex for each map.
    Create(Vec<&'static str>, Vec<Properties>),
    Connect(Link, Properties),
    /// Merges on a key. The value becomes the `city` of a new vertex, or the `note` of those found.
    MergeVertex(Field, Value, Value),
    MergeEdge(Link),
    /// Matches all the targets first, and then makes the changes in order.
    Update(Vec<(Target, Vec<Change>)>),
}

#[derive(Clone, Debug)]
pub enum Target {
    Vertex(Id),
    Edge {
        id: Id,
        end: Id,
    },
    /// All vertices with this value. It must be the only target of its statement.
    Having(Field, Value),
}

#[derive(Clone, Debug)]
pub enum Change {
    Set(&'static str, Value),
    Remove(&'static str),
    Replace(Properties),
    AddLabel(&'static str),
    RemoveLabel(&'static str),
    Delete,
    DetachDelete,
}

impl Target {
    pub fn of(object: &Object) -> Self {
        match &object.state.link {
            None => Self::Vertex(object.id),
            Some(link) => Self::Edge { id: object.id, end: link.end },
        }
    }

    pub fn change(self, changes: impl Into<Vec<Change>>) -> Write {
        Write::Update(vec![(self, changes.into())])
    }

    fn ids(&self, graph: &Graph) -> Vec<Id> {
        match self {
            Self::Vertex(id) | Self::Edge { id, .. } => vec![*id],
            Self::Having(field, value) => graph.having(*field, value).iter().map(|found| found.id).collect(),
        }
    }

    fn clause(&self, name: &str, query: &mut Query) -> String {
        match self {
            Self::Vertex(id) => format!("MATCH ({name}) WHERE id({name}) = {} ", bind(query, *id)),
            Self::Edge { id, end } => {
                let (id, end) = (bind(query, *id), bind(query, *end));
                format!("MATCH ({name}_end)<-[{name}]-() WHERE id({name}_end) = {end} AND id({name}) = {id} ")
            }
            Self::Having(Field { label, property }, value) => {
                format!("MATCH ({name}:{label} {{{property}: {}}}) ", bind(query, value.clone()))
            }
        }
    }
}

impl Change {
    fn clause(&self, name: &str, query: &mut Query) -> String {
        match self {
            Self::Set(property, value) => format!("SET {name}.{property} = {} ", bind(query, value.clone())),
            Self::Remove(property) => format!("REMOVE {name}.{property} "),
            Self::Replace(properties) => format!("SET {name} = {} ", bind(query, json!(properties))),
            Self::AddLabel(label) => format!("SET {name}:{label} "),
            Self::RemoveLabel(label) => format!("REMOVE {name}:{label} "),
            Self::Delete => format!("DELETE {name} "),
            Self::DetachDelete => format!("DETACH DELETE {name} "),
        }
    }

    fn apply(&self, graph: &mut Graph, id: Id) {
        match self {
            Self::Set(property, value) => graph.state_mut(id).set(property, value),
            Self::Remove(property) => graph.state_mut(id).set(property, &Value::Null),
            Self::Replace(properties) => graph.state_mut(id).properties = properties.clone(),
            Self::AddLabel(label) => drop(graph.state_mut(id).labels.insert(label.to_string())),
            Self::RemoveLabel(label) => drop(graph.state_mut(id).labels.remove(*label)),
            Self::Delete => drop(graph.objects.remove(&id)),
            Self::DetachDelete => {
                let edges: Vec<Id> = graph.edges_of(id).iter().map(|edge| edge.id).collect();
                for gone in edges.into_iter().chain([id]) {
                    graph.objects.remove(&gone);
                }
            }
        }
    }
}

impl Write {
    /// The statement. One that can create returns the ids of what it created or merged.
    pub fn query(&self) -> Query {
        let mut query = Query::default();
        query.query = match self {
            Self::Create(labels, rows) => {
                let labels: String = labels.iter().map(|label| format!(":{label}")).collect();
                let names: BTreeSet<&String> = rows.iter().flat_map(Properties::keys).collect();
                let map: Vec<String> = names.iter().map(|name| format!("{name}: row.{name}")).collect();
                let (rows, map) = (bind(&mut query, json!(rows)), map.join(", "));
                format!("UNWIND {rows} AS row CREATE (n{labels} {{{map}}}) RETURN id(n)")
            }
            Self::Connect(link, properties) => {
                let (ends, map) = (match_ends(link, &mut query), bind(&mut query, json!(properties)));
                format!("{ends}CREATE (a)-[r:{}]->(b) SET r = {map} RETURN id(r)", link.kind)
            }
            Self::MergeVertex(Field { label, property }, key, value) => {
                let (key, value) = (bind(&mut query, key.clone()), bind(&mut query, value.clone()));
                format!(
                    "MERGE (n:{label} {{{property}: {key}}}) ON CREATE SET n.city = {value} \
                     ON MATCH SET n.note = {value} RETURN id(n)"
                )
            }
            Self::MergeEdge(link) => {
                format!("{}MERGE (a)-[r:{}]->(b) RETURN id(r)", match_ends(link, &mut query), link.kind)
            }
            Self::Update(targets) => {
                let (mut matches, mut updates) = (String::new(), String::new());
                for (number, (target, changes)) in targets.iter().enumerate() {
                    let name = format!("x{number}");
                    matches += &target.clause(&name, &mut query);
                    updates.extend(changes.iter().map(|change| change.clause(&name, &mut query)));
                }
                matches + updates.trim_end()
            }
        };
        query
    }

    /// Changes `graph`, heedless of constraints, and returns the ids that the statement should return.
    pub fn apply(&self, graph: &mut Graph, mut new_ids: impl Iterator<Item = Id>) -> Vec<Id> {
        let mut create = |graph: &mut Graph, state: State| {
            let id = new_ids.next().expect("there is an id for each new object");
            assert!(!graph.objects.contains_key(&id), "a new object was given the id {id}, which is in use");
            graph.insert(id, state);
            id
        };
        let ids = |found: Vec<&Object>| found.iter().map(|object| object.id).collect::<Vec<Id>>();
        match self {
            Self::Create(labels, rows) => {
                rows.iter().map(|row| create(graph, State::vertex(labels, row.clone()))).collect()
            }
            Self::Connect(link, properties) => {
                vec![create(graph, State::edge(link.clone(), properties.clone()))]
            }
            Self::MergeVertex(field, key, value) => {
                let found = ids(graph.having(*field, key));
                if found.is_empty() {
                    let properties = properties([(field.property, key.clone()), ("city", value.clone())]);
                    return vec![create(graph, State::vertex(&[field.label], properties))];
                }
                found.iter().for_each(|id| graph.state_mut(*id).set("note", value));
                found
            }
            Self::MergeEdge(link) => match ids(graph.select(|state| state.link.as_ref() == Some(link))) {
                found if found.is_empty() => {
                    vec![create(graph, State::edge(link.clone(), Properties::new()))]
                }
                found => found,
            },
            Self::Update(targets) => {
                let matched: Vec<Vec<Id>> = targets.iter().map(|(target, _)| target.ids(graph)).collect();
                for ((_, changes), ids) in targets.iter().zip(matched) {
                    changes.iter().for_each(|change| ids.iter().for_each(|id| change.apply(graph, *id)));
                }
                Vec::new()
            }
        }
    }
}

fn match_ends(link: &Link, query: &mut Query) -> String {
    Target::Vertex(link.start).clause("a", query) + &Target::Vertex(link.end).clause("b", query)
}

/// Adds a parameter to `query`, and returns the text that refers to it.
fn bind(query: &mut Query, value: impl Into<Value>) -> String {
    let name = format!("p{}", query.params.len());
    query.params.insert(name.clone(), value.into());
    format!("${name}")
}
