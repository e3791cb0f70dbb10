//! What each step has cost, for `PROFILE`.

use std::sync::Mutex;
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;

use super::Context;
use super::context::lock;
use super::row::Batch;
use crate::Effort;
use crate::plan::operator::Step;

#[derive(Clone, Default)]
pub(super) struct Tally {
    pub rows: usize,
    /// Includes the steps inside it, which `effort` does not.
    pub time: Duration,
    pub effort: Effort,
}

impl Tally {
    pub fn add_effort(&mut self, Effort { shards, requests, history_records }: Effort) {
        self.effort.shards.extend(shards);
        self.effort.requests += requests;
        self.effort.history_records += history_records;
    }
}

/// By the address of the step.
#[derive(Default)]
pub(super) struct Profile(Mutex<HashMap<usize, Tally>>);

impl Profile {
    /// `None` for a step that never ran.
    pub fn of(&self, step: &Step) -> Option<Tally> {
        lock(&self.0).get(&std::ptr::from_ref(step).addr()).cloned()
    }
}

/// Times one turn of a stage, if the execution is profiled.
pub(super) struct Turn(Option<Instant>);

impl Turn {
    pub fn start(cx: &Context<'_>) -> Self {
        Self(cx.profile.as_ref().map(|_| Instant::now()))
    }

    pub fn end(self, step: &Step, output: Option<&Batch>, cx: &Context<'_>) {
        if let (Some(started), Some(profile)) = (self.0, &cx.profile) {
            let mut tallies = lock(&profile.0);
            let tally = tallies.entry(std::ptr::from_ref(step).addr()).or_default();
            tally.rows += output.map_or(0, |batch| batch.rows.len());
            tally.time += started.elapsed();
            tally.add_effort(cx.graph.take_effort());
        }
    }
}
