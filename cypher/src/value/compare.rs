//! Cypher's four ways of comparing values.
//!
//! *Equality* (`=`) and *comparability* (`<`) may be unknown, and look at which object a vertex or an edge
//! is. *Orderability* (`ORDER BY`) is a total order, whose ties are *equivalence* (`DISTINCT`, grouping);
//! those two keep the versions of an object apart.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use smallvec::SmallVec;
use yoredb_common::{Gid, Node, Path, Relationship, Timestamp, Value};

use super::{duration, exact_integer};
use crate::syntax::ast::Comparison;

/// The answer to a comparison, or `None` for null.
pub(crate) fn compare(comparison: Comparison, left: &Value, right: &Value) -> Option<bool> {
    let wanted = match comparison {
        Comparison::Equal => return equal(left, right),
        Comparison::NotEqual => return equal(left, right).map(|same| !same),
        Comparison::Less => Ordering::is_lt,
        Comparison::LessOrEqual => Ordering::is_le,
        Comparison::Greater => Ordering::is_gt,
        Comparison::GreaterOrEqual => Ordering::is_ge,
    };
    relate(left, right).map(|ordering| ordering.is_some_and(wanted))
}

pub(crate) fn equal(left: &Value, right: &Value) -> Option<bool> {
    match (left, right) {
        (Value::Null, _) | (_, Value::Null) => None,
        (Value::List(left), Value::List(right)) if left.len() == right.len() => {
            all_equal(left.iter().zip(right.iter()))
        }
        (Value::Map(left), Value::Map(right)) if left.keys().eq(right.keys()) => {
            all_equal(left.values().zip(right.values()))
        }
        (Value::List(_) | Value::Map(_), _) => Some(false),
        (Value::Node(left), Value::Node(right)) => Some(left.id == right.id),
        (Value::Relationship(left), Value::Relationship(right)) => Some(left.link.id == right.link.id),
        (Value::Path(left), Value::Path(right)) => {
            Some(versions(left).map(|(id, ..)| id).eq(versions(right).map(|(id, ..)| id)))
        }
        (Value::Duration(left), Value::Duration(right)) => Some(left == right),
        _ => Some(relate(left, right) == Some(Some(Ordering::Equal))),
    }
}

fn all_equal<'v>(pairs: impl Iterator<Item = (&'v Value, &'v Value)>) -> Option<bool> {
    let mut answer = Some(true);
    for (left, right) in pairs {
        match equal(left, right) {
            Some(false) => return Some(false),
            Some(true) => {}
            None => answer = None,
        }
    }
    answer
}

/// `None` if the two cannot be compared, and `Some(None)` if every comparison is false, as with NaN.
fn relate(left: &Value, right: &Value) -> Option<Option<Ordering>> {
    Some(Some(match (left, right) {
        (Value::Integer(left), Value::Integer(right)) => left.cmp(right),
        (Value::Float(left), Value::Float(right)) => return Some(left.partial_cmp(right)),
        (Value::Integer(left), Value::Float(right)) => return Some(integer_to_float(*left, *right)),
        (Value::Float(left), Value::Integer(right)) => {
            return Some(integer_to_float(*right, *left).map(Ordering::reverse));
        }
        (Value::String(left), Value::String(right)) => left.cmp(right),
        (Value::Boolean(left), Value::Boolean(right)) => left.cmp(right),
        (Value::Date(left), Value::Date(right)) => left.cmp(right),
        (Value::LocalTime(left), Value::LocalTime(right)) => left.cmp(right),
        (Value::Time(left), Value::Time(right)) => left.utc_nanos().cmp(&right.utc_nanos()),
        (Value::LocalDateTime(left), Value::LocalDateTime(right)) => left.cmp(right),
        (Value::DateTime(left), Value::DateTime(right)) => left.timestamp().cmp(&right.timestamp()),
        (Value::List(left), Value::List(right)) => {
            for (left, right) in left.iter().zip(right.iter()) {
                match relate(left, right) {
                    Some(Some(Ordering::Equal)) => {}
                    decided => return decided,
                }
            }
            left.len().cmp(&right.len())
        }
        _ => return None,
    }))
}

/// Exact, where a cast would round integers beyond 2^53.
fn integer_to_float(integer: i64, float: f64) -> Option<Ordering> {
    Some((integer as f64).partial_cmp(&float)?.then_with(|| i128::from(integer).cmp(&(float as i128))))
}

/// The order of `ORDER BY`.
pub(crate) fn order(left: &Value, right: &Value) -> Ordering {
    match (left, right) {
        (Value::List(left), Value::List(right)) => order_all(left, right),
        (Value::Map(left), Value::Map(right)) => {
            let by_keys = left.len().cmp(&right.len()).then_with(|| left.keys().cmp(right.keys()));
            by_keys.then_with(|| first_difference(left.values().zip(right.values())))
        }
        (Value::Node(left), Value::Node(right)) => node_version(left).cmp(&node_version(right)),
        (Value::Relationship(left), Value::Relationship(right)) => {
            edge_version(left).cmp(&edge_version(right))
        }
        (Value::Path(left), Value::Path(right)) => versions(left).cmp(versions(right)),
        (Value::Duration(left), Value::Duration(right)) => {
            (duration::average_nanos(**left), left).cmp(&(duration::average_nanos(**right), right))
        }
        _ => relate(left, right).flatten().unwrap_or_else(|| rank(left).cmp(&rank(right))),
    }
}

fn order_all(left: &[Value], right: &[Value]) -> Ordering {
    first_difference(left.iter().zip(right)).then(left.len().cmp(&right.len()))
}

fn first_difference<'v>(pairs: impl Iterator<Item = (&'v Value, &'v Value)>) -> Ordering {
    for (left, right) in pairs {
        let ordering = order(left, right);
        if ordering.is_ne() {
            return ordering;
        }
    }
    Ordering::Equal
}

fn rank(value: &Value) -> u8 {
    match value {
        Value::Map(_) => 0,
        Value::Node(_) => 1,
        Value::Relationship(_) => 2,
        Value::List(_) => 3,
        Value::Path(_) => 4,
        Value::DateTime(_) => 5,
        Value::LocalDateTime(_) => 6,
        Value::Date(_) => 7,
        Value::Time(_) => 8,
        Value::LocalTime(_) => 9,
        Value::Duration(_) => 10,
        Value::String(_) => 11,
        Value::Boolean(_) => 12,
        Value::Float(float) if float.is_nan() => 14,
        Value::Integer(_) | Value::Float(_) => 13,
        Value::Null => 15,
    }
}

type Version = (Gid, (Timestamp, Timestamp));

fn node_version(node: &Node) -> Version {
    (node.id, node.mark())
}

fn edge_version(edge: &Relationship) -> Version {
    (edge.link.id, edge.mark())
}

/// The vertices and edges of a path, as they alternate.
fn versions(path: &Path) -> impl Iterator<Item = Version> {
    path.nodes.iter().enumerate().flat_map(|(index, node)| {
        std::iter::once(node_version(node))
            .chain(path.relationships.get(index).map(|edge| edge_version(edge)))
    })
}

/// Values as the key of a hash table, in which equivalent values are one.
#[derive(Clone, Debug, Default)]
pub(crate) struct Key(pub SmallVec<[Value; 1]>);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        order_all(&self.0, &other.0).is_eq()
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.iter().for_each(|value| hash(value, state));
    }
}

fn hash(value: &Value, state: &mut impl Hasher) {
    state.write_u8(rank(value));
    match value {
        Value::Null => {}
        Value::Boolean(boolean) => boolean.hash(state),
        Value::Integer(integer) => integer.hash(state),
        Value::Float(float) if float.is_nan() => {}
        Value::Float(float) => exact_integer(*float).unwrap_or(float.to_bits().cast_signed()).hash(state),
        Value::String(text) => text.hash(state),
        Value::List(items) => {
            state.write_usize(items.len());
            items.iter().for_each(|item| hash(item, state));
        }
        Value::Map(map) => map.iter().for_each(|(key, item)| {
            key.hash(state);
            hash(item, state);
        }),
        Value::Node(node) => node_version(node).hash(state),
        Value::Relationship(edge) => edge_version(edge).hash(state),
        Value::Path(path) => versions(path).for_each(|version| version.hash(state)),
        Value::Date(date) => date.hash(state),
        Value::LocalTime(time) => time.hash(state),
        Value::Time(time) => time.utc_nanos().hash(state),
        Value::LocalDateTime(local) => local.hash(state),
        Value::DateTime(datetime) => datetime.timestamp().hash(state),
        Value::Duration(duration) => duration.hash(state),
    }
}
