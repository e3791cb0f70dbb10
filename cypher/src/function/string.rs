//! Functions of strings. Positions and lengths count characters.

use yoredb_common::{Result, Value};

use super::{Function, function, integer, list_of, text};
use crate::exec::Context;
use crate::value::bad_argument;

pub(super) const FUNCTIONS: &[Function] = &[
    function("toUpper", 1..=1, |args, _| Ok(text(&args[0])?.to_uppercase().into())),
    function("toLower", 1..=1, |args, _| Ok(text(&args[0])?.to_lowercase().into())),
    function("trim", 1..=1, |args, _| Ok(text(&args[0])?.trim().into())),
    function("lTrim", 1..=1, |args, _| Ok(text(&args[0])?.trim_start().into())),
    function("rTrim", 1..=1, |args, _| Ok(text(&args[0])?.trim_end().into())),
    function("left", 2..=2, |args, _| Ok(part(text(&args[0])?, 0, length(&args[1])?))),
    function("right", 2..=2, |args, _| {
        let whole = text(&args[0])?;
        Ok(part(whole, whole.chars().count().saturating_sub(length(&args[1])?), usize::MAX))
    }),
    function("substring", 2..=3, |args, _| {
        Ok(part(text(&args[0])?, length(&args[1])?, args.get(2).map_or(Ok(usize::MAX), length)?))
    }),
    function("replace", 3..=3, replace),
    function("split", 2..=2, split),
];

fn length(value: &Value) -> Result<usize> {
    usize::try_from(integer(value)?).map_err(|_| bad_argument("a position or a length cannot be negative."))
}

fn part(whole: &str, start: usize, length: usize) -> Value {
    Value::String(whole.chars().skip(start).take(length).collect())
}

fn replace(args: &[Value], cx: &Context<'_>) -> Result<Value> {
    let (whole, old, new) = (text(&args[0])?, text(&args[1])?, text(&args[2])?);
    cx.afford(whole.matches(old).count().saturating_mul(new.len()).saturating_add(whole.len()))?;
    Ok(whole.replace(old, new).into())
}

fn split(args: &[Value], cx: &Context<'_>) -> Result<Value> {
    let (whole, separator) = (text(&args[0])?, text(&args[1])?);
    cx.afford(whole.matches(separator).count() * size_of::<Value>() + whole.len())?;
    Ok(list_of(whole.split(separator).filter(|piece| !separator.is_empty() || !piece.is_empty())))
}
