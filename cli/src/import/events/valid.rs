//! A log as valid time: ordinary writes, each of which commits a stretch of the log whole.

use std::collections::HashSet;

use anyhow::{Result, anyhow};
use indicatif::HumanCount;
use serde::Deserialize;
use serde_json::{Value, json};
use yoredb_loadgen::client::{self, Client};

use super::Options;
use super::backfill::{Totals, match_existing_ids, post, progress_bar, quoted};
use super::log::EventLog;

const EVENTS_PER_REQUEST: usize = 5_000;
/// A request closes once its cells are this large.
const TARGET_BYTES: usize = 4 << 20;

#[derive(Deserialize)]
struct Answer {
    rows: Vec<[u64; 1]>,
}

pub(super) async fn send(client: &mut Client, log: &mut EventLog, options: &Options) -> Result<Totals> {
    match_existing_ids(client, log, &options.label).await?;
    let (label, kind) = (quoted(&options.label), quoted(&options.edge_type));
    client.query(format!("CREATE CONSTRAINT IF NOT EXISTS FOR (n:{label}) REQUIRE n.id IS UNIQUE")).await?;
    // A vertex is valid from its first event on, even if the database had it only from a later time.
    let query = format!(
        "CALL () {{ UNWIND $firsts AS first WITH first WHERE NOT EXISTS {{ MATCH (:{label} {{id: first.id}}) FOR VT ALL }} \
                    RETURN count(*) AS new }} \
         CALL () {{ UNWIND $firsts AS first MERGE (:{label} {{id: first.id}}) FOR VT FROM first.time }} \
         CALL () {{ UNWIND $events AS event \
                    MATCH (a:{label} {{id: event.from}}), (b:{label} {{id: event.to}}) FOR VT AS OF event.time \
                    CREATE (a)-[r:{kind}]->(b) FOR VT FROM event.time TO event.until \
                    SET r = coalesce(event.properties, {{}}) }} \
         RETURN new"
    );
    let (progress, mut totals) = (progress_bar(log.events.len())?, Totals::default());
    let (mut known, mut unsent) = (HashSet::new(), log.events.iter().peekable());
    while unsent.peek().is_some() {
        let (mut events, mut firsts, mut bytes, mut ended) = (Vec::new(), Vec::new(), 0, 0);
        while let Some(event) = unsent.next_if(|_| events.len() < EVENTS_PER_REQUEST && bytes < TARGET_BYTES)
        {
            let wire = json!(log.wire(event));
            let new = ["from", "to"].into_iter().filter(|end| known.insert(wire[end].to_string()));
            firsts.extend(new.map(|end| json!({"id": wire[end], "time": wire["time"]})));
            bytes += (0..log.table.names().len())
                .map(|column| log.table.cell(event.row, column).len())
                .sum::<usize>();
            ended += u64::from(event.until.is_some());
            events.push(wire);
        }
        let count = events.len() as u64;
        let request = json!({"query": query, "params": {"firsts": firsts, "events": Value::Array(events)}});
        let answer: Answer = post(client, "/v1/query", &request).await.map_err(|error| {
            progress.finish_and_clear();
            account(&error, count, &totals, log.events.len())
        })?;
        totals.vertices += answer.rows.as_flattened().iter().sum::<u64>();
        totals.edges += count;
        totals.ended += ended;
        totals.commits += 1;
        progress.set_position(totals.edges);
    }
    progress.finish_and_clear();
    Ok(totals)
}

fn account(error: &client::Error, in_flight: u64, totals: &Totals, events: usize) -> anyhow::Error {
    let (done, all) = (HumanCount(totals.edges), HumanCount(events as u64));
    let doubt = match error.outcome_unknown() {
        true => format!(" The next {} may have been committed too.", HumanCount(in_flight)),
        false => String::new(),
    };
    anyhow!("{error}\nThe earliest {done} of {all} events were imported.{doubt}")
}
