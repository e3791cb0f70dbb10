//! Functions of lists, and subscripts.

use yoredb_common::{Result, Value};

use super::{Flow, Function, count, function, integer, items, list_of};
use crate::exec::Context;
use crate::value::{bad_argument, mismatch};

pub(super) const FUNCTIONS: &[Function] = &[
    function("size", 1..=1, |args, _| match &args[0] {
        Value::List(items) => Ok(count(items.len())),
        Value::String(text) => Ok(count(text.chars().count())),
        other => Err(mismatch("a list or a string", other)),
    }),
    function("isEmpty", 1..=1, |args, _| match &args[0] {
        Value::List(items) => Ok(items.is_empty().into()),
        Value::Map(map) => Ok(map.is_empty().into()),
        Value::String(text) => Ok(text.is_empty().into()),
        other => Err(mismatch("a list, a map or a string", other)),
    }),
    function("head", 1..=1, |args, _| Ok(items(&args[0])?.first().cloned().unwrap_or_default()))
        .with(Flow::Carries),
    function("last", 1..=1, |args, _| Ok(items(&args[0])?.last().cloned().unwrap_or_default()))
        .with(Flow::Carries),
    function("tail", 1..=1, |args, _| Ok(list_of(items(&args[0])?.iter().skip(1).cloned())))
        .with(Flow::Carries),
    function("reverse", 1..=1, |args, _| match &args[0] {
        Value::List(items) => Ok(list_of(items.iter().rev().cloned())),
        Value::String(text) => Ok(Value::String(text.chars().rev().collect())),
        other => Err(mismatch("a list or a string", other)),
    })
    .with(Flow::Carries),
    function("range", 2..=3, range),
];

/// `list[from..to]`.
pub(crate) const SLICE: Function = function("a slice", 3..=3, |args, _| {
    let items = items(&args[0])?;
    let bound =
        |value| Ok(from_either_end(integer(value)?, items.len()).clamp(0, items.len() as i64) as usize);
    let (from, to): (Result<_>, Result<_>) = (bound(&args[1]), bound(&args[2]));
    Ok(items.get(from?..to?).unwrap_or_default().to_vec().into())
})
.with(Flow::Carries);

/// `list[index]`, which is null beyond either end.
pub(crate) fn item(items: &[Value], index: i64) -> Value {
    let index = usize::try_from(from_either_end(index, items.len())).ok();
    index.and_then(|index| items.get(index)).cloned().unwrap_or_default()
}

fn from_either_end(index: i64, length: usize) -> i64 {
    if index < 0 { index + length as i64 } else { index }
}

fn range(args: &[Value], cx: &Context<'_>) -> Result<Value> {
    let steps = Steps::new(args)?;
    cx.afford(usize::try_from(steps.left).unwrap_or(usize::MAX).saturating_mul(size_of::<Value>()))?;
    Ok(list_of(steps))
}

/// The integers of `range()`, one at a time.
pub(crate) struct Steps {
    next: i64,
    step: i64,
    left: u128,
}

impl Steps {
    pub fn new(args: &[Value]) -> Result<Self> {
        let integer =
            |value| integer(value).map_err(|error| bad_argument(format!("range(): {}", error.message())));
        let (first, last) = (integer(&args[0])?, integer(&args[1])?);
        let step = args.get(2).map_or(Ok(1), integer)?;
        if step == 0 {
            return Err(bad_argument("the step of a range cannot be 0."));
        }
        let distance = (i128::from(last) - i128::from(first)) * i128::from(step.signum());
        let left =
            u128::try_from(distance).map_or(0, |distance| distance / u128::from(step.unsigned_abs()) + 1);
        Ok(Self { next: first, step, left })
    }
}

impl Iterator for Steps {
    type Item = i64;

    fn next(&mut self) -> Option<i64> {
        self.left = self.left.checked_sub(1)?;
        let current = self.next;
        self.next = current.wrapping_add(self.step);
        Some(current)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = usize::try_from(self.left).ok();
        (left.unwrap_or(usize::MAX), left)
    }
}
