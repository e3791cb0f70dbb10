//! `+ - * / % ^` on numbers, strings, lists and temporal values. Integers never wrap.

use std::sync::Arc;

use yoredb_common::{Error, ErrorCode, Result, Text, Value, format_zone};

use super::{as_float, calendar, duration, mismatch, overflow};
use crate::syntax::ast::Arithmetic::{self, Add, Divide, Modulo, Multiply, Power, Subtract};

/// Takes `left` by value, so that a string or list that is being built up grows in place.
pub(crate) fn apply(operator: Arithmetic, left: Value, right: &Value) -> Result<Value> {
    match (operator, left, right) {
        (_, Value::Null, _) | (_, _, Value::Null) => Ok(Value::Null),
        (_, Value::Integer(left), &Value::Integer(right)) => integers(operator, left, right),
        (Add, Value::List(mut items), _) => {
            match right {
                Value::List(more) => Arc::make_mut(&mut items).extend_from_slice(more),
                item => Arc::make_mut(&mut items).push(item.clone()),
            }
            Ok(Value::List(items))
        }
        (Add, item, Value::List(rest)) => {
            Ok(std::iter::once(item).chain(rest.iter().cloned()).collect::<Vec<_>>().into())
        }
        (Add, Value::String(text), Value::String(more)) => Ok(Value::String(text + more)),
        (_, left, _) => mixed(operator, &left, right),
    }
}

fn mixed(operator: Arithmetic, left: &Value, right: &Value) -> Result<Value> {
    if let (Some(left), Some(right)) = (as_float(left), as_float(right)) {
        return Ok(Value::Float(floats(operator, left, right)));
    }
    let is_number = |value| as_float(value).is_some();
    match (operator, left, right) {
        (Add, Value::String(_), other) | (Add, other, Value::String(_)) if is_number(other) => {
            Ok(Value::String(to_text(left).into_iter().chain(to_text(right)).collect()))
        }
        (Add, Value::Duration(left), Value::Duration(right)) => Ok(duration::add(**left, **right)?.into()),
        (Subtract, Value::Duration(left), Value::Duration(right)) => {
            Ok(duration::add(**left, duration::negate(**right)?)?.into())
        }
        (Add, point, Value::Duration(by)) | (Add, Value::Duration(by), point)
            if calendar::is_moment(point) =>
        {
            calendar::shift(point, **by)
        }
        (Subtract, point, Value::Duration(by)) if calendar::is_moment(point) => {
            calendar::shift(point, duration::negate(**by)?)
        }
        (Multiply, Value::Duration(of), by) | (Multiply, by, Value::Duration(of)) if is_number(by) => {
            Ok(duration::multiply(**of, by)?.into())
        }
        (Divide, Value::Duration(of), by) if is_number(by) => Ok(duration::divide(**of, by)?.into()),
        _ => {
            let symbol = match operator {
                Add => '+',
                Subtract => '-',
                Multiply => '*',
                Divide => '/',
                Modulo => '%',
                Power => '^',
            };
            let (left, right) = (left.type_name(), right.type_name());
            Err(ErrorCode::TypeError.because(format!("cannot compute {left} {symbol} {right}.")))
        }
    }
}

fn integers(operator: Arithmetic, left: i64, right: i64) -> Result<Value> {
    let result = match operator {
        Add => left.checked_add(right),
        Subtract => left.checked_sub(right),
        Multiply => left.checked_mul(right),
        Divide | Modulo if right == 0 => return Err(division_by_zero()),
        Divide => left.checked_div(right),
        Modulo => Some(left.wrapping_rem(right)),
        Power => return Ok(Value::Float(floats(Power, left as f64, right as f64))),
    };
    result.map(Value::Integer).ok_or_else(overflow)
}

fn floats(operator: Arithmetic, left: f64, right: f64) -> f64 {
    match operator {
        Add => left + right,
        Subtract => left - right,
        Multiply => left * right,
        Divide => left / right,
        Modulo => left % right,
        Power => left.powf(right),
    }
}

pub(super) fn division_by_zero() -> Error {
    ErrorCode::ArithmeticError.because("division by zero.")
}

pub(crate) fn negate(value: &Value) -> Result<Value> {
    match value {
        Value::Null => Ok(Value::Null),
        Value::Integer(integer) => integer.checked_neg().map(Value::Integer).ok_or_else(overflow),
        Value::Float(float) => Ok(Value::Float(-float)),
        Value::Duration(length) => Ok(duration::negate(**length)?.into()),
        other => Err(mismatch("a number or a duration", other)),
    }
}

/// What `toString` gives, for the values that it takes.
pub(crate) fn to_text(value: &Value) -> Option<Text> {
    Some(match value {
        Value::String(text) => text.clone(),
        Value::Boolean(boolean) => boolean.to_string().into(),
        Value::Integer(integer) => compact_str::format_compact!("{integer}"),
        Value::Float(float) if float.is_infinite() => {
            if *float > 0.0 { "Infinity" } else { "-Infinity" }.into()
        }
        Value::Float(float) => compact_str::format_compact!("{float:?}"),
        Value::Date(date) => date.to_string().into(),
        Value::LocalDateTime(local) => local.to_string().into(),
        Value::DateTime(datetime) => format!("{}{}", datetime.datetime(), format_zone(datetime)).into(),
        Value::LocalTime(time) => time.to_string().into(),
        Value::Time(time) => time.to_string().into(),
        Value::Duration(length) => length.to_string().into(),
        _ => return None,
    })
}
