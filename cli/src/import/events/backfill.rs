//! The conversation with `/v1/backfill`: whether the database can take the log, then the log itself.
//!
//! A request is repeated only after a refusal that says nothing was committed. Any other failure ends
//! the import with an account of what has been written.

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use yoredb_loadgen::client::{self, Client, format_time, parse_time};

use super::Options;
use super::batch::Batches;
use super::log::EventLog;
use super::resume::{self, Backlog};
use crate::import::notation::backticked;
use crate::import::progress;
use crate::import::retries::Retries;
use crate::import::source::{ColumnType, Typing};

const ROUTE: &str = "/v1/backfill";
const EVENTS_PER_REQUEST: usize = 10_000;

#[derive(Deserialize)]
struct State {
    open: bool,
    through: Option<String>,
    now: String,
}

#[derive(Serialize)]
struct Request<'a> {
    label: &'a str,
    #[serde(rename = "type")]
    edge_type: &'a str,
    events: &'a [Box<RawValue>],
    ends: &'a [Value],
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Receipt {
    through: String,
    commits: u64,
    nodes_created: u64,
    relationships_created: u64,
    relationships_deleted: u64,
    #[serde(default)]
    ends: Vec<Value>,
}

/// What the server has acknowledged.
#[derive(Default)]
pub(super) struct Totals {
    pub(super) commits: u64,
    pub(super) vertices: u64,
    pub(super) edges: u64,
    pub(super) ended: u64,
    /// The events that an earlier attempt has imported.
    pub(super) resumed: u64,
    through: Option<String>,
    /// Edges that have begun, and whose ends are still to be written.
    unended: u64,
}

/// Refuses a log that the database cannot take, and gives its ids the type of those already there. For an
/// import that is resumed, gives the time through which it got.
pub(super) async fn admit(client: &mut Client, log: &mut EventLog, options: &Options) -> Result<Option<i64>> {
    let state: State = client.get(ROUTE).await?;
    ensure!(
        state.open,
        "this database has had ordinary writes, so its past can no longer be filled in. Import into a server \
         with a fresh --data directory, or as valid time with --axis vt."
    );
    let time = |text: &str| parse_time(text).with_context(|| format!("the server sent `{text}` for a time"));
    log.check_not_after(time(&state.now)?)?;
    let Some(through) = state.through.as_deref().map(time).transpose()? else { return Ok(None) };
    let has_begun = log.first.time <= through;
    if has_begun && !options.rows.resuming.resume {
        let problem = format!(
            "{} is not later than {}, through which this database has been backfilled. Import only later events, or \
             import into a server with a fresh --data directory. If this import was interrupted, pass --resume.",
            format_time(log.first.time),
            format_time(through)
        );
        return Err(log.time_error(&log.first, problem));
    }
    match_existing_ids(client, log, &options.label).await?;
    Ok(has_begun.then_some(through))
}

/// `7` and `"7"` are different keys. Every import has passed this check, so one vertex tells the type of all
/// that imports have made.
pub(super) async fn match_existing_ids(client: &mut Client, log: &mut EventLog, label: &str) -> Result<()> {
    let sample =
        client.query(format!("MATCH (n:{}) FOR VT ALL RETURN n.id LIMIT 1", backticked(label))).await?;
    match (sample.single(), log.ids.kind) {
        (Some(Value::String(_)), ColumnType::Integer(_)) => {
            let reason = format!("the {label} vertices in the database have text ids");
            log.ids = Typing { kind: ColumnType::Text, reason: Some(reason) };
        }
        (Some(Value::Number(_)), ColumnType::Text) => bail!(
            "{}: the {label} vertices in the database have integer ids, which this file's would not match: they are \
             {}. Choose another --label, or import all the files with --text-ids into a fresh --data directory.",
            log.table.file(),
            log.ids
        ),
        _ => {}
    }
    Ok(())
}

pub(super) async fn send(
    client: &mut Client,
    log: &EventLog,
    resumed_after: Option<i64>,
    options: &Options,
) -> Result<Totals> {
    let mut unsent = log.events.read()?;
    let backlog = match resumed_after {
        Some(through) => resume::skip(client, log, &mut unsent, through, options).await?,
        None => Backlog::default(),
    };
    let progress = progress("Importing", Some(log.count - backlog.events));
    let mut totals = Totals {
        resumed: backlog.events,
        through: resumed_after.map(format_time),
        unended: backlog.ends.len() as u64,
        ..Totals::default()
    };
    let sending = async {
        let mut batches = Batches::new(log, unsent, EVENTS_PER_REQUEST);
        batches.defer(backlog.ends)?;
        while let Some(batch) = batches.next()? {
            let (label, edge_type) = (&options.label, &options.edge_type);
            let receipt =
                post(client, &Request { label, edge_type, events: &batch.events, ends: &batch.ends }).await?;
            totals.commits += receipt.commits;
            totals.vertices += receipt.nodes_created;
            totals.edges += receipt.relationships_created;
            totals.ended += receipt.relationships_deleted;
            totals.unended = totals.unended + receipt.ends.len() as u64 - batch.ends.len() as u64;
            totals.through = Some(receipt.through);
            progress.set_position(totals.edges);
            batches.defer(receipt.ends)?;
        }
        anyhow::Ok(())
    };
    let failure = tokio::select! {
        sent = sending => sent.err().map(|error| {
            let in_doubt = error.downcast_ref().is_some_and(client::Error::outcome_unknown);
            (error, in_doubt)
        }),
        Ok(()) = tokio::signal::ctrl_c() => Some((anyhow!("interrupted"), true)),
    };
    progress.finish_and_clear();
    match failure {
        Some((error, in_doubt)) => Err(account(&error, in_doubt, &totals, log.count)),
        None => Ok(totals),
    }
}

async fn post(client: &mut Client, request: &Request<'_>) -> client::Result<Receipt> {
    let mut retries = Retries::default();
    loop {
        match client.post(ROUTE, request).await {
            Err(error) if retries.allow(&error).await => {}
            answer => return answer,
        }
    }
}

fn account(error: &Error, in_doubt: bool, totals: &Totals, events: u64) -> Error {
    let mut text = match &totals.through {
        None if in_doubt => "No request was acknowledged.".to_owned(),
        None => "Nothing was imported.".to_owned(),
        Some(through) => format!(
            "{} of {} events were imported: all those up to and including {through}.",
            HumanCount(totals.resumed + totals.edges),
            HumanCount(events)
        ),
    };
    if totals.unended > 0 {
        text += &format!(" {} of their edges end later, and are still open.", HumanCount(totals.unended));
    }
    if in_doubt {
        text += " The last request may have been committed too.";
    }
    if in_doubt || totals.through.is_some() {
        text += " To go on from there, run the same command with --resume.";
    }
    anyhow!("{error:#}\n{text}")
}
