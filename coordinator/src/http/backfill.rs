//! The route that importers backfill through.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use yoredb_common::{ErrorCode, Gid, Name, Properties, Result};

use super::body::{Payload, Replied, Reply};
use crate::Database;
use crate::access::Caller;
use crate::events::{End, Event, EventLog};
use crate::json::{Parsed, ParsedMap, Time};

#[derive(Deserialize, ToSchema)]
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

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EventBody {
    time: Time,
    from: Parsed,
    to: Parsed,
    until: Option<Time>,
    properties: Option<ParsedMap>,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EndBody {
    time: Time,
    id: i64,
    start: i64,
}

#[derive(Serialize, ToSchema)]
pub(super) struct BackfillStatus {
    /// Whether the past can still be written.
    open: bool,
    /// The latest backfilled time.
    through: Option<Time>,
    now: Time,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct BackfillReceipt {
    through: Time,
    commits: usize,
    nodes_created: u64,
    relationships_created: u64,
    relationships_deleted: u64,
    /// The ends that lie beyond `through`, to be sent with the request that covers their time.
    ends: Vec<EndBody>,
}

/// Says whether, and from when, the past can be written.
#[utoipa::path(
    get, path = "/v1/backfill",
    responses((status = OK, description = "The state of backfilling", body = BackfillStatus))
)]
pub(super) async fn status(State(database): State<Arc<Database>>) -> Replied<BackfillStatus> {
    let (now, through) = (database.cluster.control.tick().await?, database.backfilled());
    Ok(Reply(BackfillStatus { open: through.is_some(), through: through.map(Time), now: Time(now) }))
}

/// Commits events at their own times, all or none.
#[utoipa::path(
    post, path = "/v1/backfill",
    request_body = LogBody,
    responses((status = OK, description = "They are committed", body = BackfillReceipt))
)]
pub(super) async fn events(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    body: Payload,
) -> Replied<BackfillReceipt> {
    let LogBody { label, kind, events, ends } = body.parse()?;
    let log = EventLog {
        label: name("label", &label)?,
        kind: name("type", &kind)?,
        events: convert("events", events, event)?,
        ends: convert("ends", ends, end)?,
    };
    let (through, receipt) = database.backfill_events(log, caller.name().map(str::to_owned)).await?;
    let end = |end: &End| EndBody { time: Time(end.time), id: end.edge.number(), start: end.start.number() };
    Ok(Reply(BackfillReceipt {
        through: Time(through),
        commits: receipt.commits,
        nodes_created: receipt.vertices_created,
        relationships_created: receipt.edges_created,
        relationships_deleted: receipt.edges_deleted,
        ends: receipt.ends.iter().map(end).collect(),
    }))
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
