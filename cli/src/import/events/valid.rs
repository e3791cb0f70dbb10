//! A log as valid time: ordinary writes, each of which commits a stretch of the log whole.

use anyhow::Result;
use serde_json::value::to_raw_value;
use serde_json::{Value, json};
use yoredb_loadgen::client::Client;

use super::Options;
use super::backfill::{Totals, match_existing_ids};
use super::log::EventLog;
use crate::import::ids::{Ids, Key};
use crate::import::journal::{Journal, fingerprint};
use crate::import::notation::backticked;
use crate::import::sender::{Batch, Returns, Sender, Statement};

const EVENTS_PER_REQUEST: usize = 5_000;
/// A request closes once its cells are this large.
const TARGET_BYTES: usize = 4 << 20;

pub(super) async fn send(client: &mut Client, log: &mut EventLog, options: &Options) -> Result<Totals> {
    match_existing_ids(client, log, &options.label).await?;
    let (label, kind) = (backticked(&options.label), backticked(&options.edge_type));
    client.query(format!("CREATE CONSTRAINT IF NOT EXISTS FOR (n:{label}) REQUIRE n.id IS UNIQUE")).await?;
    // A vertex is valid from its first event on, even if the database had it only from a later time.
    let query = format!(
        "CALL () {{ UNWIND $firsts AS first WITH first WHERE NOT EXISTS {{ MATCH (:{label} {{id: first.id}}) FOR VT ALL }} \
                    RETURN count(*) AS new }} \
         CALL () {{ UNWIND $firsts AS first MERGE (:{label} {{id: first.id}}) FOR VT FROM first.time }} \
         CALL () {{ UNWIND $events AS event \
                    MATCH (a:{label} {{id: event.from}}), (b:{label} {{id: event.to}}) FOR VT AS OF event.time \
                    CREATE (a)-[r:{kind}]->(b) FOR VT FROM event.time TO event.until \
                    SET r = coalesce(event.properties, {{}}) RETURN count(*) AS made }} \
         RETURN made, new"
    );
    let meaning = (
        &query,
        log.count,
        log.times.describe(),
        json!([log.wire(&log.first), log.wire(&log.last)]).to_string(),
    );
    let journal =
        Journal::open(client, &options.rows.resuming, fingerprint(&[log.table.input()], meaning)?).await?;
    Sender::run(client, journal, log.count, async |sender| send_batches(sender, log, &query).await).await
}

async fn send_batches(sender: &mut Sender<'_>, log: &EventLog, query: &str) -> Result<Totals> {
    let (mut known, mut unsent, mut totals) = (Ids::default(), log.events.read()?, Totals::default());
    while unsent.next_time().is_some() {
        let (mut events, mut firsts, mut bytes, mut ended) = (Vec::new(), Vec::new(), 0, 0);
        while events.len() < EVENTS_PER_REQUEST
            && bytes < TARGET_BYTES
            && let Some(event) = unsent.next().transpose()?
        {
            let wire = json!(log.wire(&event));
            for id in [&wire["from"], &wire["to"]] {
                if known.note(&Key::plain(id.to_string()))? {
                    firsts.push(json!({"id": id, "time": wire["time"]}));
                }
            }
            bytes += event.cells.iter().map(String::len).sum::<usize>();
            ended += u64::from(event.until.is_some());
            events.push(wire);
        }
        let rows = events.len() as u64;
        let params = to_raw_value(&json!({"firsts": firsts, "events": Value::Array(events)}))?;
        let statements = vec![Statement { query: query.to_owned(), params, returns: Returns::Count(rows) }];
        for answer in sender.send(&Batch { statements, rows }).await? {
            totals.vertices += answer.rows.iter().flatten().nth(1).and_then(Value::as_u64).unwrap_or(0);
            totals.edges += rows;
            totals.ended += ended;
            totals.commits += 1;
        }
    }
    totals.resumed = sender.resumed;
    Ok(totals)
}
