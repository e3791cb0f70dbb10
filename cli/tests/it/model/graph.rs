//! The model's graph at one instant: a plain map of objects, with no indexes and no history.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::rc::Rc;

use serde_json::Value;

/// An id that the server gave out. The model takes ids as they come, and checks only that they are new.
pub type Id = i64;
/// Microseconds since 1970.
pub type Time = i64;
/// These compare as JSON does, so replacing `1` by `1.0` is a change.
pub type Properties = BTreeMap<String, Value>;

#[derive(Clone, Debug, Default)]
pub struct Graph {
    pub objects: BTreeMap<Id, Rc<Object>>,
    created: usize,
}

/// A vertex or an edge.
#[derive(Clone, Debug)]
pub struct Object {
    pub id: Id,
    pub state: State,
    /// The commit that began this version. It is stale in a graph that has not been committed.
    pub since: Time,
    /// Its place in the order of creation, which unlike its id follows from the seed alone.
    rank: usize,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    /// `None` for a vertex.
    pub link: Option<Link>,
    pub labels: BTreeSet<String>,
    pub properties: Properties,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub kind: String,
    pub start: Id,
    pub end: Id,
}

/// A property of the vertices with some label, or of the edges of some type: what an index or a constraint is declared on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    pub label: &'static str,
    pub property: &'static str,
}

/// Cypher's `=`, under which `1` and `1.0` are equal.
pub fn equal(a: &Value, b: &Value) -> bool {
    as_key(a) == as_key(b)
}

/// A text that equal values share.
fn as_key(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("{:?}", items.iter().map(as_key).collect::<Vec<_>>()),
        _ => value.as_f64().map_or_else(|| value.to_string(), |number| number.to_string()),
    }
}

impl Graph {
    pub fn insert(&mut self, id: Id, state: State) {
        self.objects.insert(id, Rc::new(Object { id, state, since: Time::MIN, rank: self.created }));
        self.created += 1;
    }

    pub fn state_mut(&mut self, id: Id) -> &mut State {
        &mut Rc::make_mut(self.objects.get_mut(&id).expect("the object exists")).state
    }

    /// Oldest first.
    pub fn vertices(&self) -> Vec<&Object> {
        self.select(|state| state.link.is_none())
    }

    /// Oldest first.
    pub fn edges(&self) -> Vec<&Object> {
        self.select(|state| state.link.is_some())
    }

    pub fn edges_of(&self, vertex: Id) -> Vec<&Object> {
        self.select(|state| state.link.as_ref().is_some_and(|link| [link.start, link.end].contains(&vertex)))
    }

    pub fn having(&self, field: Field, value: &Value) -> Vec<&Object> {
        self.select(|state| state.get(field).is_some_and(|held| equal(held, value)))
    }

    /// The objects whose value of `field` an older one has too.
    pub fn duplicates(&self, field: Field) -> Vec<&Object> {
        let mut holders = self.select(|state| state.get(field).is_some());
        let mut seen = BTreeSet::new();
        holders.retain(|object| !seen.insert(as_key(&object.state.properties[field.property])));
        holders
    }

    /// Whether a statement may leave the graph like this.
    pub fn is_valid(&self, constraints: &[Field]) -> bool {
        let is_attached = |link: &Link| [link.start, link.end].iter().all(|id| self.objects.contains_key(id));
        self.edges().iter().all(|edge| is_attached(edge.link()))
            && constraints.iter().all(|field| self.duplicates(*field).is_empty())
    }

    pub fn differs_from(&self, other: &Self) -> bool {
        self.objects.len() != other.objects.len() || self.objects.values().any(|object| !other.holds(object))
    }

    /// Whether `object` is here, with the same labels and properties.
    pub fn holds(&self, object: &Object) -> bool {
        self.objects.get(&object.id).is_some_and(|own| own.state == object.state)
    }

    pub fn select(&self, wanted: impl Fn(&State) -> bool) -> Vec<&Object> {
        let mut found: Vec<&Object> =
            self.objects.values().map(Rc::as_ref).filter(|object| wanted(&object.state)).collect();
        found.sort_by_key(|object| object.rank);
        found
    }
}

impl Object {
    pub fn link(&self) -> &Link {
        self.state.link.as_ref().expect("it is an edge")
    }
}

impl State {
    pub fn vertex(labels: &[&str], properties: Properties) -> Self {
        Self { link: None, labels: labels.iter().map(|label| label.to_string()).collect(), properties }
    }

    pub fn edge(link: Link, properties: Properties) -> Self {
        Self { link: Some(link), labels: BTreeSet::new(), properties }
    }

    pub fn get(&self, field: Field) -> Option<&Value> {
        let is_of_its_type = self.link.as_ref().is_some_and(|link| link.kind == field.label);
        self.properties.get(field.property).filter(|_| is_of_its_type || self.labels.contains(field.label))
    }

    /// Null removes the property.
    pub fn set(&mut self, name: &str, value: &Value) {
        match value {
            Value::Null => self.properties.remove(name),
            value => self.properties.insert(name.to_owned(), value.clone()),
        };
    }
}

impl fmt::Display for State {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(Link { kind, start, end }) = &self.link {
            write!(out, " #{start}-{kind}->#{end}")?;
        }
        self.labels.iter().try_for_each(|label| write!(out, ":{label}"))?;
        self.properties.iter().try_for_each(|(name, value)| write!(out, " {name}={value}"))
    }
}

pub fn properties<const N: usize>(pairs: [(&str, Value); N]) -> Properties {
    pairs.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}
