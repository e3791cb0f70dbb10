//! The routes for operators: the cluster's state, administration, health and metrics.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;
use yoredb_common::{ErrorCode, ShardId};
use yoredb_proto::{HistoryStatus, ShardStatus};

use super::body::{Replied, Reply, response};
use crate::{Database, Telemetry};

/// The address shown for a member that is reached by a direct call.
const IN_PROCESS: &str = "local";

#[derive(Serialize, ToSchema)]
pub(super) struct Cluster {
    coordinators: Vec<Coordinator>,
    shards: Vec<Shard>,
    history: History,
}

#[derive(Serialize, ToSchema)]
struct Coordinator {
    rpc: String,
    leader: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Shard {
    id: u16,
    /// How many of the 1,024 slots it owns.
    slots: usize,
    vertices: u64,
    edges: u64,
    unmigrated_versions: u64,
    replicas: Vec<Replica>,
}

#[derive(Serialize, ToSchema)]
struct Replica {
    rpc: String,
    leader: bool,
    up: bool,
}

#[derive(Serialize, ToSchema)]
struct History {
    backend: String,
    bytes: u64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Migration {
    migrated_versions: u64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Compaction {
    migrated_versions: u64,
    history_bytes: u64,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    status: &'static str,
}

/// Describes the coordinators, the shards and the history tier.
#[utoipa::path(
    get, path = "/v1/cluster",
    responses((status = OK, description = "The cluster", body = Cluster))
)]
pub(super) async fn cluster(State(database): State<Arc<Database>>) -> Replied<Cluster> {
    let (cluster, HistoryStatus { backend, bytes }) = (&database.cluster, database.history().await?);
    let slots = &cluster.control.catalog().slots;
    let shard = |(id, status): (&ShardId, ShardStatus)| Shard {
        id: id.0,
        slots: slots.slots_owned_by(*id),
        vertices: status.vertices,
        edges: status.edges,
        unmigrated_versions: status.unmigrated_versions,
        // Only a confirmed leader gives a status.
        replicas: vec![Replica { rpc: IN_PROCESS.into(), leader: true, up: true }],
    };
    Ok(Reply(Cluster {
        coordinators: vec![Coordinator { rpc: IN_PROCESS.into(), leader: cluster.control.is_leading() }],
        shards: slots.shards().iter().zip(cluster.statuses().await?).map(shard).collect(),
        history: History { backend, bytes },
    }))
}

/// Moves every version that has ended to the history tier.
#[utoipa::path(
    post, path = "/v1/admin/migrate",
    responses((status = OK, description = "It is done", body = Migration))
)]
pub(super) async fn migrate(State(database): State<Arc<Database>>) -> Replied<Migration> {
    Ok(Reply(Migration { migrated_versions: database.migrate().await? }))
}

/// Migrates, checkpoints, purges the logs and compacts.
#[utoipa::path(
    post, path = "/v1/admin/compact",
    responses((status = OK, description = "It is done", body = Compaction))
)]
pub(super) async fn compact(State(database): State<Arc<Database>>) -> Replied<Compaction> {
    let migrated_versions = database.compact().await?;
    Ok(Reply(Compaction { migrated_versions, history_bytes: database.history().await?.bytes }))
}

/// Answers as long as the process runs.
#[utoipa::path(
    get, path = "/health/live",
    responses((status = OK, description = "It runs", body = Health))
)]
pub(super) async fn live() -> Reply<Health> {
    Reply(Health { status: "live" })
}

/// Answers while the control group and every shard have a leader.
#[utoipa::path(
    get, path = "/health/ready",
    responses((status = OK, description = "It is ready", body = Health))
)]
pub(super) async fn ready(State(database): State<Arc<Database>>) -> Replied<Health> {
    if !database.cluster.control.is_leading() {
        return Err(ErrorCode::Unavailable.because("the control group has no leader").into());
    }
    database.cluster.statuses().await?;
    Ok(Reply(Health { status: "ready" }))
}

/// Gives the metrics in Prometheus's text format.
#[utoipa::path(
    get, path = "/metrics",
    responses((status = OK, description = "The metrics", body = String))
)]
pub(super) async fn metrics(
    State(database): State<Arc<Database>>,
    Extension(telemetry): Extension<Telemetry>,
) -> Response {
    response("text/plain; version=0.0.4", telemetry.render(&database).await)
}
