//! The route that importers backfill through.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use serde::Deserialize;
use serde_json::json;
use yoredb_common::{ErrorCode, Gid, Name, Properties, Result};

use super::body::{Payload, json_response};
use super::error::Failure;
use crate::Database;
use crate::events::{End, Event, EventLog};
use crate::json::{Parsed, ParsedMap, Time};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LogBody {
    label: String,
    #[serde(rename = "type")]
    kind: String,
    #[serde(default)]
    events: Vec<EventBody>,
    #[serde(default)]
    ends: Vec<EndBody>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EventBody {
    time: Time,
    from: Parsed,
    to: Parsed,
    until: Option<Time>,
    properties: Option<ParsedMap>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EndBody {
    time: Time,
    id: i64,
    start: i64,
}

pub(super) async fn status(State(database): State<Arc<Database>>) -> Result<Response, Failure> {
    let (now, through) = (database.cluster.control.tick().await?, database.backfilled());
    Ok(json_response(&json!({ "open": through.is_some(), "through": through.map(Time), "now": Time(now) })))
}

pub(super) async fn events(
    State(database): State<Arc<Database>>,
    body: Payload,
) -> Result<Response, Failure> {
    let LogBody { label, kind, events, ends } = body.parse()?;
    let log = EventLog {
        label: name("label", &label)?,
        kind: name("type", &kind)?,
        events: convert("events", events, event)?,
        ends: convert("ends", ends, end)?,
    };
    let (through, receipt) = database.backfill_events(log).await?;
    let end =
        |end: &End| json!({ "time": Time(end.time), "id": end.edge.number(), "start": end.start.number() });
    Ok(json_response(&json!({
        "through": Time(through),
        "commits": receipt.commits,
        "nodesCreated": receipt.vertices_created,
        "relationshipsCreated": receipt.edges_created,
        "relationshipsDeleted": receipt.edges_deleted,
        "ends": receipt.ends.iter().map(end).collect::<Vec<_>>(),
    })))
}

fn name(field: &str, text: &str) -> Result<Name> {
    if text.is_empty() {
        Err(ErrorCode::ArgumentError.because(format!("`{field}` is empty")))
    } else {
        Ok(text.into())
    }
}

fn convert<A, B>(field: &str, items: Vec<A>, one: fn(A) -> Result<B>) -> Result<Vec<B>> {
    let placed = |(number, item)| one(item).map_err(|error| error.within(format_args!("{field}[{number}]")));
    items.into_iter().enumerate().map(placed).collect()
}

fn event(body: EventBody) -> Result<Event> {
    let ParsedMap(properties) = body.properties.unwrap_or_default();
    Ok(Event {
        time: body.time.0,
        from: body.from.0,
        to: body.to.0,
        until: body.until.map(|Time(until)| until),
        properties: Properties::new(properties.iter().map(|(name, value)| (name.as_str(), value)))?,
    })
}

fn end(body: EndBody) -> Result<End> {
    let id = |number| {
        Gid::from_number(number).ok_or_else(|| ErrorCode::ArgumentError.because(format!("{number} is no id")))
    };
    Ok(End { time: body.time.0, edge: id(body.id)?, start: id(body.start)? })
}
