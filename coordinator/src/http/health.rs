//! The routes that every process has, from the moment it listens: health and metrics.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use axum::Extension;
use axum::response::Response;
use parking_lot::RwLock;
use serde::Serialize;
use utoipa::ToSchema;
use yoredb_common::{ErrorCode, Result};

use super::body::{Replied, Reply, response};
use crate::Telemetry;

/// What a process is there for.
#[async_trait]
pub trait Vitals: Send + Sync {
    /// Says why not, unless it can do its work.
    fn check_ready(&self) -> Result<()>;

    /// Sets the gauges that describe it.
    async fn measure(&self);
}

pub(super) struct Monitor {
    pub(super) telemetry: Telemetry,
    /// `None` while the process starts.
    pub(super) vitals: RwLock<Option<Arc<dyn Vitals>>>,
    pub(super) is_stopping: AtomicBool,
}

impl Monitor {
    pub(super) fn check_ready(&self) -> Result<()> {
        if self.is_stopping.load(Ordering::Relaxed) {
            return Err(ErrorCode::Unavailable.because("this node is stopping"));
        }
        let starting =
            || ErrorCode::Unavailable.because("this node is starting, and waits for the rest of its cluster");
        self.vitals.read().as_ref().ok_or_else(starting)?.check_ready()
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    status: &'static str,
}

/// Answers as long as the process runs.
#[utoipa::path(
    get, path = "/health/live",
    responses((status = OK, description = "It runs", body = Health))
)]
pub(super) async fn live() -> Reply<Health> {
    Reply(Health { status: "live" })
}

/// Answers while the node has a leader, has caught up with it, and is not stopping.
#[utoipa::path(
    get, path = "/health/ready",
    responses((status = OK, description = "It is ready", body = Health))
)]
pub(super) async fn ready(Extension(monitor): Extension<Arc<Monitor>>) -> Replied<Health> {
    monitor.check_ready()?;
    Ok(Reply(Health { status: "ready" }))
}

/// Gives the metrics in Prometheus's text format.
#[utoipa::path(
    get, path = "/metrics",
    responses((status = OK, description = "The metrics", body = String))
)]
pub(super) async fn metrics(Extension(monitor): Extension<Arc<Monitor>>) -> Response {
    let vitals = monitor.vitals.read().clone();
    if let Some(vitals) = vitals {
        vitals.measure().await;
    }
    response("text/plain; version=0.0.4", monitor.telemetry.render())
}
