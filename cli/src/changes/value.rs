//! Properties and times in JSON, with nothing lost. Values are written as in a `json` column.

use anyhow::{Context, Result, bail};
use serde::de::{self, Deserialize, Deserializer};
use serde::ser::{self, Serialize, Serializer};
use serde_json::Value as Json;
use yoredb_common::{Properties, Timestamp, Value, format_datetime};
use yoredb_cypher::{parse_temporal, to_timestamp};

use crate::import::notation::{self, Kind};

/// Absent or null, it is unbounded.
#[derive(Clone, Copy)]
pub(super) struct Time(pub(super) Timestamp);

impl Time {
    pub(super) fn bound(time: Timestamp) -> Option<Self> {
        (time != Timestamp::MIN && time != Timestamp::MAX).then_some(Self(time))
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0.instant() {
            Some(_) => out.collect_str(&self.0),
            None => Err(ser::Error::custom(format_args!("{} has no date", self.0))),
        }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let time = to_timestamp(&String::deserialize(input)?.into());
        time.map(Self).map_err(|error| de::Error::custom(error.message()))
    }
}

pub(super) fn written(properties: &Properties) -> notation::Properties {
    properties.iter().map(|(name, value)| (name.to_owned(), json(&value))).collect()
}

pub(super) fn stored(properties: notation::Properties) -> Result<Properties> {
    let read = |(name, json)| Ok((value(json).with_context(|| format!("property `{name}`"))?, name));
    let pairs = properties.into_iter().map(read).collect::<Result<Vec<(Value, String)>>>()?;
    Ok(Properties::new(pairs.iter().map(|(value, name)| (name.as_str(), value)))?)
}

fn json(value: &Value) -> Json {
    match value {
        Value::Boolean(boolean) => (*boolean).into(),
        Value::Integer(integer) => (*integer).into(),
        Value::Float(float) => Kind::float(*float),
        Value::String(text) => text.as_str().into(),
        Value::List(items) => items.iter().map(json).collect(),
        Value::Date(date) => Kind::Date.tag(date),
        Value::LocalTime(time) => Kind::LocalTime.tag(time),
        Value::Time(time) => Kind::Time.tag(time),
        Value::LocalDateTime(local) => Kind::LocalDateTime.tag(local),
        Value::DateTime(datetime) => Kind::DateTime.tag(format_datetime(datetime)),
        Value::Duration(duration) => Kind::Duration.tag(duration),
        Value::Null | Value::Map(_) | Value::Node(_) | Value::Relationship(_) | Value::Path(_) => {
            unreachable!("no property is a {}", value.type_name())
        }
    }
}

fn value(json: Json) -> Result<Value> {
    Ok(match json {
        Json::Bool(boolean) => boolean.into(),
        Json::Number(number) if number.is_f64() => number.as_f64().context("it is out of range")?.into(),
        Json::Number(number) => number.as_i64().context("it is beyond 64 bits")?.into(),
        Json::String(text) => text.into(),
        Json::Array(items) => items.into_iter().map(value).collect::<Result<Vec<_>>>()?.into(),
        tagged => match Kind::untag(&tagged) {
            Some((Kind::Float, text)) => text.parse::<f64>()?.into(),
            Some((kind, text)) => parse_temporal(kind.name(), text)?,
            None => bail!("it is no value that a property can have"),
        },
    })
}
