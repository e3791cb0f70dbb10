//! The `temporal.*` procedures.
//!
//! Those that read see nothing after the transaction time of their row, so under `AS OF t` they yield what they
//! yielded at t. Those that write work in the present.

mod changes;
mod journeys;
mod options;
mod undo;

use yoredb_common::{Error, ErrorCode, Gid, Period, Result, Timestamp, Value};

use super::Context;
use super::axes::{At, Time};
use super::call::Yielder;
use super::row::NULL;
use super::time::{Point, backwards, check_kept};
use crate::procedure::Tool;
use crate::value::{bad_argument, mismatch};
use crate::{Annals, When};

pub(super) async fn start(
    tool: Tool,
    arguments: &[Value],
    wants_paths: bool,
    time: Time,
    cx: &Context<'_>,
) -> Result<Box<dyn Yielder>> {
    let [first, second] = [0, 1].map(|place| arguments.get(place).unwrap_or(&NULL));
    // They read versions straight from the graph.
    cx.publish();
    let started: Result<Box<dyn Yielder>> = async {
        Ok(match tool {
            Tool::Erase => Box::new(Some(vec![undo::erase(first, cx).await?])) as Box<dyn Yielder>,
            Tool::Revert => Box::new(Some(vec![undo::revert(first, arguments.get(1), cx).await?])),
            _ if time.when()?.is_none() => Box::new(None),
            Tool::Commits => Box::new(changes::Commits(span(first, second, time, cx).await?)),
            Tool::Changes => Box::new(changes::Changes::new(span(first, second, time, cx).await?)),
            Tool::Diff => Box::new(changes::Diff::new(span(first, second, time, cx).await?, cx).await?),
            Tool::Paths | Tool::Reachable => {
                let options = options::Options::new(second, time, cx)?;
                if first.is_null() {
                    return Ok(Box::new(None) as _);
                }
                Box::new(journeys::Journeys::start(tool, first, options, wants_paths, cx).await?)
            }
        })
    }
    .await;
    let is_of_an_argument =
        |error: &Error| matches!(error.code(), ErrorCode::ArgumentError | ErrorCode::TypeError);
    started.map_err(|error| if is_of_an_argument(&error) { error.within(tool.about().name) } else { error })
}

fn annals<'a>(cx: &Context<'a>) -> Result<&'a dyn Annals> {
    cx.graph
        .annals()
        .ok_or_else(|| ErrorCode::Unsupported.because("this graph keeps no record of its commits."))
}

/// The last instant of transaction time that a row sees.
fn latest(time: Time, cx: &Context<'_>) -> Result<Timestamp> {
    Ok(match time.when()? {
        Some(At { tt: When::During(window), .. }) => window.to.previous(),
        _ => cx.graph.read_time(),
    })
}

/// The earliest instant that can be read.
fn earliest(cx: &Context<'_>) -> Timestamp {
    cx.graph.horizon().min(cx.graph.read_time())
}

/// The commit times after `from` and up to `to`, unless there can be none. Null is no bound.
async fn span(from: &Value, to: &Value, time: Time, cx: &Context<'_>) -> Result<Option<Period>> {
    let point = |value: &Value| (!value.is_null()).then(|| Point::of(value, cx)).transpose();
    let (start, to) = (point(from)?, point(to)?.map_or(Timestamp::MAX, |to| to.at));
    let from = start.map_or(earliest(cx).min(to), |from| from.at);
    if to < from {
        return Err(backwards(from, to));
    }
    start.map_or(Ok(()), |start| check_kept(start, cx))?;
    if from > cx.graph.read_time() {
        cx.graph.admit(from).await?;
    }
    Ok(Some(Period::new(from.next(), to.min(latest(time, cx)?).next())).filter(|span| !span.is_empty()))
}

/// The id of an object, given as itself, as a number or as an element id.
fn id_of(value: &Value) -> Result<Gid> {
    let number = match value {
        Value::Integer(number) => *number,
        Value::String(text) if let Ok(number) = text.parse() => number,
        other => {
            return other
                .handle()
                .map(|it| it.id())
                .ok_or_else(|| mismatch("a node, a relationship or an id", other));
        }
    };
    Gid::from_number(number).ok_or_else(|| bad_argument(format!("{number} is no id.")))
}

fn unknown(id: Gid) -> Error {
    ErrorCode::EntityNotFound.because(format!("nothing has the id {id}, now or in the history that is kept."))
}
