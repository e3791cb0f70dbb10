//! Conversions. Text that does not read as the wanted type gives null; a value of an unfit type is an error.

use yoredb_common::{Result, Value};

use super::{Function, function, items, list_of};
use crate::value::arithmetic::to_text;
use crate::value::{exact_integer, mismatch, overflow};

pub(super) const FUNCTIONS: &[Function] = &[
    function("toString", 1..=1, |args, _| to_string(&args[0])),
    function("toInteger", 1..=1, |args, _| to_integer(&args[0])),
    function("toFloat", 1..=1, |args, _| to_float(&args[0])),
    function("toBoolean", 1..=1, |args, _| to_boolean(&args[0])),
    function("toStringOrNull", 1..=1, |args, _| Ok(to_string(&args[0]).unwrap_or_default())),
    function("toIntegerOrNull", 1..=1, |args, _| Ok(to_integer(&args[0]).unwrap_or_default())),
    function("toFloatOrNull", 1..=1, |args, _| Ok(to_float(&args[0]).unwrap_or_default())),
    function("toBooleanOrNull", 1..=1, |args, _| Ok(to_boolean(&args[0]).unwrap_or_default())),
    function("toStringList", 1..=1, |args, _| each(&args[0], to_string)),
    function("toIntegerList", 1..=1, |args, _| each(&args[0], to_integer)),
    function("toFloatList", 1..=1, |args, _| each(&args[0], to_float)),
    function("toBooleanList", 1..=1, |args, _| each(&args[0], to_boolean)),
];

/// Converts the items of a list. One that does not convert becomes null.
fn each(list: &Value, convert: fn(&Value) -> Result<Value>) -> Result<Value> {
    Ok(list_of(items(list)?.iter().map(|item| convert(item).unwrap_or_default())))
}

fn to_string(value: &Value) -> Result<Value> {
    to_text(value)
        .map(Value::String)
        .ok_or_else(|| mismatch("a number, boolean, string or temporal value", value))
}

fn to_integer(value: &Value) -> Result<Value> {
    let truncated = |float: f64| exact_integer(float.trunc()).map(Value::Integer).ok_or_else(overflow);
    match value {
        Value::Integer(_) => Ok(value.clone()),
        Value::Float(float) => truncated(*float),
        Value::Boolean(boolean) => Ok(Value::Integer((*boolean).into())),
        Value::String(text) => match (text.trim().parse::<i64>(), text.trim().parse::<f64>()) {
            (Ok(integer), _) => Ok(integer.into()),
            (_, Ok(float)) if float.is_finite() => truncated(float),
            _ => Ok(Value::Null),
        },
        other => Err(mismatch("a number, a boolean or a string", other)),
    }
}

fn to_float(value: &Value) -> Result<Value> {
    match value {
        Value::Integer(integer) => Ok(Value::Float(*integer as f64)),
        Value::Float(_) => Ok(value.clone()),
        Value::String(text) => Ok(text.trim().parse().map_or(Value::Null, Value::Float)),
        other => Err(mismatch("a number or a string", other)),
    }
}

fn to_boolean(value: &Value) -> Result<Value> {
    match value {
        Value::Boolean(_) => Ok(value.clone()),
        Value::Integer(integer) => Ok((*integer != 0).into()),
        Value::String(text) => {
            Ok(text.trim().to_ascii_lowercase().parse().map_or(Value::Null, Value::Boolean))
        }
        other => Err(mismatch("a boolean, an integer or a string", other)),
    }
}
