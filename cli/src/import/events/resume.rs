//! Takes up a backfill that was interrupted. The database alone says where: through which time it has the log, and
//! which edges are still waiting for their ends.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use indicatif::HumanCount;
use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time};

use super::Options;
use super::log::EventLog;
use super::order::{Event, Events};
use crate::import::notation::backticked;

const EVENTS_PER_LOOKUP: usize = 1_000;

/// What an earlier attempt has left.
#[derive(Default)]
pub(super) struct Backlog {
    /// How many events it imported.
    pub(super) events: u64,
    /// The ends that it did not get to write, as the server had handed them back.
    pub(super) ends: Vec<Value>,
}

/// Passes over the events through `through`, which the database must have.
pub(super) async fn skip(
    client: &mut Client,
    log: &EventLog,
    unsent: &mut Events<'_>,
    through: i64,
    options: &Options,
) -> Result<Backlog> {
    let (mut events, mut open, mut last) = (0, Vec::new(), log.first.clone());
    while let Some(event) = unsent.next_through(through)? {
        events += 1;
        open.extend((event.last_time() > through).then(|| event.clone()));
        last = event;
    }
    let (label, kind) = (backticked(&options.label), backticked(&options.edge_type));
    let count = format!(
        "MATCH (:{label})-[r:{kind}]->() FOR TT ALL WHERE tt(r).from >= datetime($first) RETURN count(r)"
    );
    let count = Query::new(count).param("first", format_time(log.first.time)).timeout_ms(3_600_000);
    let found = client.query(count).await?.single().and_then(Value::as_u64).unwrap_or(0);
    let refusal =
        |what: String| format!("there is nothing to resume: {what}, so another import has written them.");
    ensure!(
        found == events,
        refusal(format!(
            "{} has {} events through {}, but the database has {} such edges",
            log.table.file(),
            HumanCount(events),
            format_time(through),
            HumanCount(found)
        ))
    );

    let lookup = format!(
        "UNWIND range(0, size($events) - 1) AS index WITH index, $events[index] AS event \
         MATCH (a:{label} {{id: event.from}})-[r:{kind}]->(:{label} {{id: event.to}}) FOR TT AS OF event.time \
         WHERE tt(r).from = datetime(event.time) AND properties(r) = coalesce(event.properties, {{}}) \
         RETURN index, id(r), id(a)"
    );
    let stranger = |event| {
        log.time_error(event, refusal("the database has edges of this time, but not this one".into()))
    };
    // Another log may have as many events by chance.
    for event in [&log.first, &last] {
        let found = client.query(Query::new(&lookup).param("events", json!([log.wire(event)]))).await?;
        ensure!(!found.rows.is_empty(), stranger(event));
    }
    // Edges that differ in nothing can have each other's ends.
    let (mut ends, mut taken) = (Vec::new(), HashSet::new());
    for chunk in open.chunks(EVENTS_PER_LOOKUP) {
        let wired = Value::from_iter(chunk.iter().map(|event| json!(log.wire(event))));
        let rows = client.query(Query::new(&lookup).param("events", wired)).await?.rows;
        let mut waiting: Vec<Option<&Event>> = chunk.iter().map(Some).collect();
        for (index, id, start) in serde_json::from_value::<Vec<(usize, u64, u64)>>(rows.into())? {
            if let Some(event) = waiting.get_mut(index).and_then(|it| it.take_if(|_| taken.insert(id))) {
                ends.push(json!({"time": format_time(event.last_time()), "id": id, "start": start}));
            }
        }
        if let Some(event) = waiting.into_iter().flatten().next() {
            return Err(stranger(event));
        }
    }
    Ok(Backlog { events, ends })
}
