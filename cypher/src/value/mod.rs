//! What Cypher's operators mean for values. Nothing here reads the graph or knows about rows.

pub(crate) mod arithmetic;
pub(crate) mod calendar;
pub(crate) mod compare;
pub(crate) mod duration;
pub(crate) mod period;
pub(crate) mod predicate;

use yoredb_common::{Error, ErrorCode, Result, Value};

use self::calendar::{Form, Moment};

/// What the function of this name, such as `date` or `duration`, makes of ISO 8601 text.
pub fn parse_temporal(function: &str, text: &str) -> Result<Value> {
    let form = match function {
        "date" => Form::Date,
        "localtime" => Form::LocalTime,
        "time" => Form::Time,
        "localdatetime" => Form::LocalDateTime,
        "datetime" => Form::DateTime,
        "duration" => return duration::parse(text).map(Value::from),
        _ => return Err(bad_argument(format!("{} is no temporal type.", excerpt(function)))),
    };
    // The text of a time of day names no zone, so the present does not matter.
    Moment::parse_as(form, text)?.to_value(form, jiff::Timestamp::UNIX_EPOCH)
}

/// The error for a value of the wrong type. `wanted` reads like "a list".
pub(crate) fn mismatch(wanted: &str, found: &Value) -> Error {
    ErrorCode::TypeError.because(format!("expected {wanted}, found {}.", found.type_name()))
}

pub(crate) fn bad_argument(message: impl Into<String>) -> Error {
    ErrorCode::ArgumentError.because(message)
}

pub(crate) fn overflow() -> Error {
    ErrorCode::ArithmeticError.because("the result does not fit in a 64-bit integer.")
}

/// The start of a client's string, for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("'{}…'", &text[..end]),
        None => format!("'{text}'"),
    }
}

/// An integer or a float, as a float.
pub(crate) fn as_float(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(integer) => Some(integer as f64),
        Value::Float(float) => Some(float),
        _ => None,
    }
}

/// The integer that a float equals, if there is one.
pub(crate) fn exact_integer(float: f64) -> Option<i64> {
    (float.fract() == 0.0).then(|| i64::try_from(float as i128).ok()).flatten()
}
