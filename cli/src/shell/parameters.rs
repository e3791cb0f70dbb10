//! The values of `$parameters`.
//!
//! JSON carries dates, times, durations, NaN and the infinities as strings, and sent back they would stay strings.
//! So the server is asked which of a value's strings are not text, and a value that has such a string is written
//! into each statement as Cypher. All others travel as parameters.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::Value;
use yoredb_loadgen::client::Query;

use crate::query::render;
use crate::tokens::next_token;

#[derive(Default)]
pub(super) struct Parameters(BTreeMap<String, Parameter>);

enum Parameter {
    Json(Value),
    Cypher(String),
}

impl Parameters {
    /// `disguised` gives the answers to [`disguise_test`], and is left at those for the next value.
    pub(super) fn set(&mut self, name: String, value: Value, disguised: &mut impl Iterator<Item = bool>) {
        let mut has_disguise = false;
        let cypher = literal(&value, &mut disguised.inspect(|it| has_disguise |= it));
        self.0.insert(name, if has_disguise { Parameter::Cypher(cypher) } else { Parameter::Json(value) });
    }

    /// A statement with the parameters that it uses. It keeps its lines. One that is not set is left to the server.
    pub(super) fn bind(&self, text: &str) -> Query {
        let (mut query, mut copied, mut offset) = (Query::default(), 0, 0);
        let mut sign = None;
        while let Ok(Some(token)) = next_token(text, offset) {
            match sign.zip(token.name().and_then(|name| self.0.get_key_value(&*name))) {
                Some((_, (name, Parameter::Json(value)))) => query = query.param(name, value.clone()),
                Some((sign, (_, Parameter::Cypher(cypher)))) => {
                    // In `RETURN$day`, only the sign keeps two words apart.
                    let gap = if text[..sign].ends_with(char::is_alphanumeric) { " " } else { "" };
                    query.query.extend([&text[copied..sign], gap, cypher]);
                    copied = token.end();
                }
                None => {}
            }
            (sign, offset) = (token.is("$").then_some(token.offset), token.end());
        }
        query.query.push_str(&text[copied..]);
        query
    }
}

impl fmt::Display for Parameters {
    /// As the commands that would set them again.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(name, parameter)| {
            let cypher = match parameter {
                Parameter::Json(value) => &literal(value, &mut std::iter::empty()),
                Parameter::Cypher(cypher) => cypher,
            };
            writeln!(
                out,
                ":param {} => {}",
                render::printable(&render::name(name)),
                render::printable(cypher)
            )
        })
    }
}

/// An expression that tells, for each string in `value` that might be something else, whether it is. `variable`
/// holds what `value` is the JSON of. `None` if there is nothing to ask.
pub(super) fn disguise_test(variable: &str, value: &Value) -> Option<String> {
    let suspects = suspects(variable, value);
    (!suspects.is_empty()).then(|| format!("[it IN [{}] | toString(it) <> it]", suspects.join(", ")))
}

fn suspects(path: &str, value: &Value) -> Vec<String> {
    let within = |key: Value, part| suspects(&format!("{path}[{key}]"), part);
    match value {
        Value::String(text) if constructor(text).is_some() => vec![path.to_owned()],
        Value::Array(items) => items.iter().enumerate().flat_map(|(at, it)| within(at.into(), it)).collect(),
        _ if is_path(value) => Vec::new(),
        Value::Object(map) => map.iter().flat_map(|(key, it)| within(key.as_str().into(), it)).collect(),
        _ => Vec::new(),
    }
}

/// The server cannot be asked about its parts as about those of a map.
fn is_path(value: &Value) -> bool {
    value["relationships"].is_array() && value["nodes"][0]["tt"].is_object()
}

fn literal(value: &Value, disguised: &mut dyn Iterator<Item = bool>) -> String {
    let disguised = if is_path(value) { &mut std::iter::empty() } else { disguised };
    match value {
        Value::String(text) => match constructor(text) {
            Some(function) if disguised.next() == Some(true) => format!("{function}({value})"),
            _ => value.to_string(),
        },
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(|it| literal(it, disguised)).collect();
            format!("[{}]", items.join(", "))
        }
        Value::Object(map) => {
            let entries: Vec<_> = map
                .iter()
                .map(|(key, it)| format!("{}: {}", render::name(key), literal(it, disguised)))
                .collect();
            format!("{{{}}}", entries.join(", "))
        }
        scalar => scalar.to_string(),
    }
}

/// The function that turns this text back into the value that JSON shows so, if there may be one.
fn constructor(text: &str) -> Option<&'static str> {
    let has_zone = |time: &str| time.contains(['Z', '+', '-']);
    let unsigned = text.trim_start_matches(['+', '-']);
    Some(match unsigned.as_bytes() {
        b"NaN" | b"Infinity" => "toFloat",
        [b'P', b'T' | b'-' | b'0'..=b'9', ..] => "duration",
        [b'0'..=b'9', _, b':', ..] if has_zone(text) => "time",
        [b'0'..=b'9', _, b':', ..] => "localtime",
        [b'0'..=b'9', ..] if unsigned.contains('-') => match text.split_once('T') {
            Some((_, time)) if has_zone(time) => "datetime",
            Some(_) => "localdatetime",
            None => "date",
        },
        _ => return None,
    })
}
