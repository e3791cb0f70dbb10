//! Values as JSON, and JSON as values. Neither direction builds a tree in between.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::ser::{Serialize, SerializeMap, Serializer};
use utoipa::ToSchema;
use yoredb_common::{Map, Node, Period, Properties, Relationship, Text, Timestamp, Value, format_datetime};

/// Something to be written as JSON.
pub(crate) struct Json<'a, T: ?Sized> {
    item: &'a T,
    /// What to write for the start of a version that the statement made; null while it has not committed.
    commit_time: Option<Timestamp>,
}

impl<'a, T: ?Sized> Json<'a, T> {
    pub(crate) fn new(item: &'a T, commit_time: Option<Timestamp>) -> Self {
        Self { item, commit_time }
    }

    fn part<U: ?Sized>(&self, item: &'a U) -> Json<'a, U> {
        Json { item, commit_time: self.commit_time }
    }
}

impl Serialize for Json<'_, Value> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.item {
            Value::Null => out.serialize_unit(),
            Value::Boolean(boolean) => out.serialize_bool(*boolean),
            Value::Integer(integer) => out.serialize_i64(*integer),
            // JSON has no numbers for these three, and null would be a wrong answer.
            Value::Float(float) if float.is_nan() => out.serialize_str("NaN"),
            Value::Float(f64::INFINITY) => out.serialize_str("Infinity"),
            Value::Float(f64::NEG_INFINITY) => out.serialize_str("-Infinity"),
            Value::Float(float) => out.serialize_f64(*float),
            Value::String(text) => out.serialize_str(text),
            Value::List(items) => self.part(&items[..]).serialize(out),
            Value::Map(map) => {
                out.collect_map(map.iter().map(|(key, value)| (key.as_str(), self.part(value))))
            }
            Value::Node(node) => self.part(&**node).serialize(out),
            Value::Relationship(edge) => self.part(&**edge).serialize(out),
            Value::Path(path) => {
                let nodes: Vec<_> = path.nodes.iter().map(|node| self.part(&**node)).collect();
                let edges: Vec<_> = path.relationships.iter().map(|edge| self.part(&**edge)).collect();
                let mut map = out.serialize_map(Some(2))?;
                map.serialize_entry("nodes", &nodes)?;
                map.serialize_entry("relationships", &edges)?;
                map.end()
            }
            Value::Date(date) => out.collect_str(date),
            Value::LocalTime(time) => out.collect_str(time),
            Value::Time(time) => out.collect_str(time),
            Value::LocalDateTime(datetime) => out.collect_str(datetime),
            Value::DateTime(datetime) => out.serialize_str(&format_datetime(datetime)),
            Value::Duration(duration) => out.collect_str(duration),
        }
    }
}

impl Serialize for Json<'_, [Value]> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.item.iter().map(|value| self.part(value)))
    }
}

impl Serialize for Json<'_, Node> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let (node, mut map) = (self.item, out.serialize_map(Some(5))?);
        map.serialize_entry("id", &node.id.number())?;
        map.serialize_entry("labels", &node.labels().iter().map(|label| &**label).collect::<Vec<_>>())?;
        map.serialize_entry("properties", &self.part(node.properties()))?;
        map.serialize_entry("tt", &self.part(&node.tt))?;
        map.serialize_entry("vt", &self.part(&node.slice().vt))?;
        map.end()
    }
}

impl Serialize for Json<'_, Relationship> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let (edge, mut map) = (self.item, out.serialize_map(Some(7))?);
        map.serialize_entry("id", &edge.link.id.number())?;
        map.serialize_entry("type", &*edge.link.kind)?;
        map.serialize_entry("start", &edge.link.start.number())?;
        map.serialize_entry("end", &edge.link.end.number())?;
        map.serialize_entry("properties", &self.part(edge.properties()))?;
        map.serialize_entry("tt", &self.part(&edge.tt))?;
        map.serialize_entry("vt", &self.part(&edge.slice().vt))?;
        map.end()
    }
}

impl Serialize for Json<'_, Properties> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        self.item.iter().try_for_each(|(name, value)| map.serialize_entry(name, &Json::new(&value, None)))?;
        map.end()
    }
}

impl Serialize for Json<'_, Period> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let from =
            self.commit_time.filter(|_| self.item.from == Timestamp::PENDING).unwrap_or(self.item.from);
        out.collect_map([("from", Time(from)), ("to", Time(self.item.to))])
    }
}

/// A time as an ISO 8601 string; null if it is unbounded or not known yet.
#[derive(ToSchema)]
#[schema(value_type = Option<String>, format = DateTime, example = "2026-03-01T09:30:00.123456Z")]
pub(crate) struct Time(pub(crate) Timestamp);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.0.instant().is_some() { out.collect_str(&self.0) } else { out.serialize_unit() }
    }
}

/// Accepts what a query accepts as a time.
impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let Parsed(value) = Parsed::deserialize(input)?;
        yoredb_cypher::to_timestamp(&value).map(Self).map_err(|error| de::Error::custom(error.message()))
    }
}

/// Any JSON, read as a value. The JSON parser bounds its depth.
#[derive(Default, ToSchema)]
#[schema(as = AnyValue, value_type = serde_json::Value, description = "Any JSON value.")]
pub(crate) struct Parsed(pub(crate) Value);

/// A JSON object, read as a map.
#[derive(Default, ToSchema)]
#[schema(as = Map, value_type = Object, description = "Any JSON object.")]
pub(crate) struct ParsedMap(pub(crate) Map);

impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(ValueVisitor).map(Self)
    }
}

impl<'de> Deserialize<'de> for ParsedMap {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(MapVisitor).map(Self)
    }
}

struct MapVisitor;

impl<'de> Visitor<'de> for MapVisitor {
    type Value = Map;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Map, A::Error> {
        let mut map = Map::new();
        while let Some((key, Parsed(value))) = entries.next_entry::<Text, _>()? {
            map.insert(key, value);
        }
        Ok(map)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, boolean: bool) -> Result<Value, E> {
        Ok(boolean.into())
    }

    fn visit_i64<E>(self, integer: i64) -> Result<Value, E> {
        Ok(integer.into())
    }

    fn visit_u64<E: de::Error>(self, integer: u64) -> Result<Value, E> {
        let too_large = |_| E::custom(format_args!("{integer} does not fit a 64-bit signed integer"));
        i64::try_from(integer).map(Value::from).map_err(too_large)
    }

    fn visit_f64<E>(self, float: f64) -> Result<Value, E> {
        Ok(float.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut list = Vec::new();
        while let Some(Parsed(item)) = items.next_element()? {
            list.push(item);
        }
        Ok(list.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Value, A::Error> {
        MapVisitor.visit_map(entries).map(Value::from)
    }
}
