//! Metrics, in Prometheus's format. No label grows with users' data.

use std::time::Duration;

use async_trait::async_trait;
use metrics::{Counter, Histogram, counter, gauge, histogram};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use yoredb_common::{Error, ErrorCode, Result};
use yoredb_cypher::Statement;

use crate::admin::ShardReport;
use crate::database::Database;
use crate::described::describe;
use crate::http::Vitals;

const LATENCY_BUCKETS_SECONDS: &[f64] =
    &[25e-6, 1e-4, 25e-5, 5e-4, 1e-3, 25e-4, 5e-3, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0, 30.0];
/// How often samples are folded into their buckets, which bounds their memory when nobody scrapes.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// The process's metrics.
#[derive(Clone)]
pub struct Telemetry(PrometheusHandle);

impl Telemetry {
    /// Starts recording. Call it once, before opening anything that has metrics.
    pub fn install() -> Result<Self> {
        PrometheusBuilder::new()
            .set_buckets_for_metric(Matcher::Suffix("_seconds".into()), LATENCY_BUCKETS_SECONDS)
            .and_then(PrometheusBuilder::install_recorder)
            .map(Self)
            .inspect(|_| describe())
            .map_err(|error| ErrorCode::Internal.because(format!("metrics cannot be recorded: {error}")))
    }

    /// One that records nothing, for a node that shares its process with others.
    pub fn detached() -> Self {
        Self(PrometheusBuilder::new().build_recorder().handle())
    }

    /// Runs until the future is dropped.
    pub async fn maintain(&self) {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            self.0.run_upkeep();
        }
    }

    pub(crate) fn render(&self) -> String {
        if let Some(memory) = memory_stats::memory_stats() {
            gauge!("yoredb_resident_memory_bytes").set(memory.physical_mem as f64);
        }
        self.0.render()
    }
}

#[async_trait]
impl Vitals for Database {
    fn check_ready(&self) -> Result<()> {
        self.cluster.check_ready()
    }

    async fn measure(&self) {
        gauge!("yoredb_open_transactions").set(self.open.len() as f64);
        gauge!("yoredb_running_queries").set(self.cluster.activities.running() as f64);
        self.cluster.control.measure();
        if self.host.is_none() {
            // Shards in other processes speak for themselves.
            return;
        }
        for ShardReport { id, status, .. } in self.shard_reports().await {
            status.iter().for_each(|status| status.measure(id));
        }
        gauge!("yoredb_history_bytes").set(self.history().await.bytes() as f64);
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Read,
    Write,
    Schema,
}

impl Kind {
    const NAMES: [&str; 3] = ["read", "write", "schema"];

    pub(crate) fn of(statement: &Statement) -> Self {
        match statement {
            Statement::Query(plan) if plan.writes() => Self::Write,
            Statement::Query(_) => Self::Read,
            Statement::Schema(_) => Self::Schema,
        }
    }
}

/// The handles that every statement touches, looked up once.
pub(crate) struct QueryMetrics {
    by_kind: [(Counter, Histogram); 3],
    pub(crate) conflicts: Counter,
    pub(crate) slow: Counter,
}

impl QueryMetrics {
    pub(crate) fn new() -> Self {
        let handles = |kind: &'static str| {
            let succeeded = counter!("yoredb_queries_total", "kind" => kind, "outcome" => "ok");
            (succeeded, histogram!("yoredb_query_duration_seconds", "kind" => kind))
        };
        Self {
            by_kind: Kind::NAMES.map(handles),
            conflicts: counter!("yoredb_conflicts_total"),
            slow: counter!("yoredb_slow_queries_total"),
        }
    }

    pub(crate) fn record(&self, kind: Kind, elapsed: Duration, error: Option<&Error>) {
        let (succeeded, duration) = &self.by_kind[kind as usize];
        duration.record(elapsed);
        match error {
            None => succeeded.increment(1),
            Some(error) => Self::count_failure(kind, error),
        }
    }

    /// Of a statement, or of the commit of an explicit transaction.
    pub(crate) fn count_failure(kind: Kind, error: &Error) {
        let (kind, code) = (Kind::NAMES[kind as usize], error.code().to_string());
        counter!("yoredb_queries_total", "kind" => kind, "outcome" => code).increment(1);
    }
}
