//! Backfills, each of which commits whole or not at all, and as its client was told.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tokio::time::sleep;
use yoredb_loadgen::client::{self, Query, format_time};

use super::Load;
use crate::simulation::run::millis;

const EVENTS_PER_BATCH: usize = 6;
const CALLERS: usize = 10;
const CALLS: &str = "MATCH (:Caller)-[call:CALLED]->(:Caller) WHERE call.batch = $batch RETURN count(call)";

/// How each batch fared.
pub(super) struct Imports(Vec<client::Result<Value>>);

/// Events are a second apart.
fn time(batch: usize, event: usize) -> String {
    format_time((1_600_000_000 + (batch * EVENTS_PER_BATCH + event) as i64) * 1_000_000)
}

/// The first call of a batch ends with the last, and the others never.
fn events(batch: usize) -> Value {
    let event = |event: usize| {
        let until = (event == 0).then(|| time(batch, EVENTS_PER_BATCH - 1));
        let (from, to) = ((batch + event) % CALLERS, (batch * 3 + event * 2) % CALLERS);
        json!({ "time": time(batch, event), "from": from, "to": to, "until": until, "properties": { "batch": batch } })
    };
    json!({ "label": "Caller", "type": "CALLED", "events": Vec::from_iter((0..EVENTS_PER_BATCH).map(event)) })
}

pub(super) async fn record(load: &Load) -> Imports {
    let mut batches = Vec::new();
    while load.is_importing.get() {
        let (batch, body) = (batches.len(), events(batches.len()));
        batches.push(
            load.attempt("imports", batch, async |client| client.post("/v1/backfill", &body).await).await,
        );
        sleep(millis(150)).await;
    }
    Imports(batches)
}

impl Imports {
    pub(super) async fn check(&self, load: &Load) -> Result<()> {
        for (batch, outcome) in self.0.iter().enumerate() {
            let calls = Query::new(CALLS).param("batch", batch);
            let lasting = load.insist(calls.clone()).await?.rows;
            if lasting == [[0]] {
                ensure!(outcome.is_err(), "import {batch} was acknowledged, and is lost");
                continue;
            }
            if let Err(error) = outcome {
                ensure!(
                    error.outcome_unknown(),
                    "import {batch} has committed, though it ended with {error}"
                );
            }
            let early = load.insist(calls.as_of(time(batch, 2))).await?.rows;
            ensure!(
                lasting == [[EVENTS_PER_BATCH - 1]] && early == [[3]],
                "import {batch} has {early:?} calls at its third event, and {lasting:?} now"
            );
        }
        Ok(())
    }
}
