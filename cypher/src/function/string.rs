//! Functions of strings. Positions and lengths count characters.

use std::collections::BTreeSet;

use yoredb_common::{Result, Value};

use super::{Flow, Function, count, function, integer, list_of, text};
use crate::exec::Context;
use crate::value::bad_argument;

pub(super) const FUNCTIONS: &[Function] = &[
    function("toUpper", 1..=1, |args, _| Ok(text(&args[0])?.to_uppercase().into())),
    function("toLower", 1..=1, |args, _| Ok(text(&args[0])?.to_lowercase().into())),
    function("upper", 1..=1, |args, _| Ok(text(&args[0])?.to_uppercase().into())),
    function("lower", 1..=1, |args, _| Ok(text(&args[0])?.to_lowercase().into())),
    function("char_length", 1..=1, |args, _| Ok(count(text(&args[0])?.chars().count()))),
    function("character_length", 1..=1, |args, _| Ok(count(text(&args[0])?.chars().count()))),
    function("trim", 1..=1, |args, _| Ok(text(&args[0])?.trim().into())),
    function("bTrim", 1..=2, |args, _| Ok(text(&args[0])?.trim_matches(trimmed(args)?).into())),
    function("lTrim", 1..=2, |args, _| Ok(text(&args[0])?.trim_start_matches(trimmed(args)?).into())),
    function("rTrim", 1..=2, |args, _| Ok(text(&args[0])?.trim_end_matches(trimmed(args)?).into())),
    function("randomUUID", 0..=0, |_, _| {
        Ok(uuid::Builder::from_random_bytes(rand::random()).into_uuid().to_string().into())
    })
    .with(Flow::Random),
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

/// Which characters to trim: those of the second argument, or else white space.
fn trimmed(args: &[Value]) -> Result<impl Fn(char) -> bool> {
    let given = args.get(1).map(text).transpose()?.map(|given| given.chars().collect::<BTreeSet<_>>());
    Ok(move |character: char| {
        given.as_ref().map_or(character.is_whitespace(), |given| given.contains(&character))
    })
}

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

/// Splits at a separator, or at each of a list of them in turn.
fn split(args: &[Value], cx: &Context<'_>) -> Result<Value> {
    let whole = text(&args[0])?;
    let separators = if let Value::List(items) = &args[1] { &items[..] } else { &args[1..] };
    let mut pieces = vec![whole];
    for separator in separators {
        let separator = text(separator)?;
        cx.afford((pieces.len() + whole.matches(separator).count()) * size_of::<Value>() + whole.len())?;
        let parts = pieces.iter().flat_map(|piece| piece.split(separator));
        pieces = parts.filter(|piece| !separator.is_empty() || !piece.is_empty()).collect();
    }
    Ok(list_of(pieces))
}
