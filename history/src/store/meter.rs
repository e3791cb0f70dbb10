//! The metrics of requests to a store, which are the same for both.

use metrics::{Counter, Histogram, counter, histogram};
use tokio::time::Instant;
use yoredb_common::Result;

#[derive(Clone, Copy)]
pub(super) enum Operation {
    Read,
    Write,
}

pub(super) struct Meter {
    seconds: [Histogram; 2],
    pub(super) errors: Counter,
}

impl Meter {
    pub(super) fn new() -> Self {
        let seconds = |operation| histogram!("yoredb_history_request_seconds", "operation" => operation);
        Self {
            seconds: ["read", "write"].map(seconds),
            errors: counter!("yoredb_history_request_errors_total"),
        }
    }

    pub(super) async fn measure<T>(
        &self,
        operation: Operation,
        request: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let (began, outcome) = (Instant::now(), request.await);
        self.seconds[operation as usize].record(began.elapsed());
        outcome.inspect_err(|_| self.errors.increment(1))
    }
}
