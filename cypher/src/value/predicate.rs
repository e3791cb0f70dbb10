//! Three-valued logic, and the predicates on strings and lists.

use yoredb_common::{Result, Value};

use super::compare::equal;
use super::{mismatch, period};

/// A boolean, or `None` for null.
pub(crate) fn truth(value: &Value) -> Result<Option<bool>> {
    match value {
        Value::Null => Ok(None),
        Value::Boolean(boolean) => Ok(Some(*boolean)),
        other => Err(mismatch("a boolean", other)),
    }
}

pub(crate) fn from_truth(truth: Option<bool>) -> Value {
    truth.map_or(Value::Null, Value::Boolean)
}

pub(crate) fn is_in(item: &Value, list: &Value) -> Result<Option<bool>> {
    let candidates = match list {
        Value::Null => return Ok(None),
        Value::List(candidates) => candidates,
        other => return Err(mismatch("a list after IN", other)),
    };
    let mut answer = Some(false);
    for candidate in candidates.iter() {
        match equal(item, candidate) {
            Some(true) => return Ok(Some(true)),
            Some(false) => {}
            None => answer = None,
        }
    }
    Ok(answer)
}

/// Applies `test` if both values are strings.
pub(crate) fn on_strings(left: &Value, right: &Value, test: fn(&str, &str) -> bool) -> Option<bool> {
    match (left, right) {
        (Value::String(left), Value::String(right)) => Some(test(left, right)),
        _ => None,
    }
}

/// `CONTAINS`, of a string or of a period.
pub(crate) fn contains(whole: &Value, part: &Value) -> Result<Option<bool>> {
    if period::is_period(whole) {
        return period::contains(whole, part);
    }
    Ok(on_strings(whole, part, |whole, part| whole.contains(part)))
}
