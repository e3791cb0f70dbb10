//! JSON Lines as a table: an object is a row, and every key that some object has is a column.
//!
//! A cell is its value as JSON, so `"7"` stays apart from `7`, and no digit of a number is lost. A null is an
//! empty cell. The keys of an inner object are joined to the outer one with a dot.

use std::fmt;

use anyhow::{Result, ensure};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use super::record::unmarked;
use super::{Text, excerpt};

const MOST_COLUMNS: usize = 10_000;
const MOST_DEPTH: usize = 16;

pub(super) fn is_comment(line: &str) -> bool {
    line.starts_with('#') || line.starts_with("//")
}

/// Whether the start of a file is that of JSON Lines. Other JSON is an error.
pub(super) fn is_start(head: &str) -> Result<bool> {
    let mut lines = head.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line));
    let first = lines.next().unwrap_or_default();
    let is_array = first == "[" || first.strip_prefix('[').is_some_and(|it| it.trim_start().starts_with('{'));
    ensure!(
        !is_array && first != "{",
        "it is JSON, but not JSON Lines. Put each object on a line of its own, as `jq -c` does."
    );
    Ok(first.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with(['"', '}'])))
}

/// The keys in the order in which they first appear. Lines at fault are left to the pass that reports them.
pub(super) fn names(mut text: Text) -> Result<Vec<String>> {
    let (mut names, mut line) = (Vec::new(), String::new());
    while text.append_line(&mut line)? {
        for (name, _) in entries(unmarked(&line), 0).unwrap_or_default() {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        ensure!(names.len() <= MOST_COLUMNS, "its objects have more than {MOST_COLUMNS} different keys");
        line.clear();
    }
    Ok(names)
}

/// Fills `cells`, or says what is wrong, and in which column.
pub(super) fn split(
    line: &str,
    names: &[String],
    cells: &mut [String],
) -> Result<(), (Option<usize>, String)> {
    cells.iter_mut().for_each(String::clear);
    let entries = entries(line, 0).map_err(|error| {
        let error = error.to_string().replace("at line 1 column", "at character");
        (None, format!("it is not one JSON object: {error}"))
    })?;
    for (name, json) in entries.into_iter().filter(|(_, json)| *json != "null") {
        let column = names.iter().position(|it| *it == name);
        let Some(cell) = column.map(|column| &mut cells[column]).filter(|cell| cell.is_empty()) else {
            return Err((column, "the object has this key twice".to_owned()));
        };
        check(json).map_err(|problem| (column, format!("{} {problem}", excerpt(json))))?;
        cell.push_str(json);
    }
    Ok(())
}

/// Refuses what a property cannot hold as it is written.
fn check(json: &str) -> Result<(), &'static str> {
    let items = serde_json::from_str::<Vec<&RawValue>>(json).ok();
    let items = items.map_or(vec![json], |items| items.into_iter().map(RawValue::get).collect());
    items.into_iter().try_for_each(|item| match serde_json::from_str(item) {
        Ok(Value::Number(number)) if !number.is_i64() && !item.contains(['.', 'e', 'E']) => {
            Err("has an integer beyond 64 bits. Write it as a string.")
        }
        Ok(Value::Number(_) | Value::Bool(_) | Value::String(_)) => Ok(()),
        Ok(_) => Err("cannot be a property: a list may hold only numbers, strings and booleans."),
        Err(_) => Err("has a number out of range, or half of a character."),
    })
}

fn entries(json: &str, depth: usize) -> serde_json::Result<Vec<(String, &str)>> {
    let mut input = serde_json::Deserializer::from_str(json);
    let outer = input.deserialize_map(Entries)?;
    input.end()?;
    let mut flat = Vec::with_capacity(outer.len());
    for (name, value) in outer {
        if value.get().starts_with('{') && depth < MOST_DEPTH {
            let inner = entries(value.get(), depth + 1)?;
            flat.extend(inner.into_iter().map(|(inner, value)| (format!("{name}.{inner}"), value)));
        } else {
            flat.push((name, value.get()));
        }
    }
    Ok(flat)
}

/// Unlike a map, it keeps a key that is given twice.
struct Entries;

impl<'de> Visitor<'de> for Entries {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
