//! The routes for operators: the cluster's state, administration, health and metrics.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use serde_json::json;
use yoredb_common::{ErrorCode, ShardId};
use yoredb_proto::ShardStatus;

use super::body::{json_response, response};
use super::error::Failure;
use crate::{Database, Telemetry};

/// The address shown for a member that is reached by a direct call.
const IN_PROCESS: &str = "local";

pub(super) async fn cluster(State(database): State<Arc<Database>>) -> Result<Response, Failure> {
    let (cluster, history) = (&database.cluster, database.history().await?);
    let slots = &cluster.control.catalog().slots;
    let shard = |(id, status): (&ShardId, ShardStatus)| {
        json!({
            "id": id.0,
            "slots": slots.slots_owned_by(*id),
            "vertices": status.vertices,
            "edges": status.edges,
            "unmigratedVersions": status.unmigrated_versions,
            // Only a confirmed leader gives a status.
            "replicas": [{ "rpc": IN_PROCESS, "leader": true, "up": true }],
        })
    };
    Ok(json_response(&json!({
        "coordinators": [{ "rpc": IN_PROCESS, "leader": cluster.control.is_leading() }],
        "shards": slots.shards().iter().zip(cluster.statuses().await?).map(shard).collect::<Vec<_>>(),
        "history": { "backend": history.backend, "bytes": history.bytes },
    })))
}

pub(super) async fn migrate(State(database): State<Arc<Database>>) -> Result<Response, Failure> {
    Ok(json_response(&json!({ "migratedVersions": database.migrate().await? })))
}

pub(super) async fn compact(State(database): State<Arc<Database>>) -> Result<Response, Failure> {
    let migrated = database.compact().await?;
    Ok(json_response(
        &json!({ "migratedVersions": migrated, "historyBytes": database.history().await?.bytes }),
    ))
}

pub(super) async fn live() -> Response {
    json_response(&json!({ "status": "live" }))
}

/// Ready means that the control group and every shard have a leader.
pub(super) async fn ready(State(database): State<Arc<Database>>) -> Result<Response, Failure> {
    if !database.cluster.control.is_leading() {
        return Err(ErrorCode::Unavailable.because("the control group has no leader").into());
    }
    database.cluster.statuses().await?;
    Ok(json_response(&json!({ "status": "ready" })))
}

pub(super) async fn metrics(State(database): State<Arc<Database>>, telemetry: Telemetry) -> Response {
    response("text/plain; version=0.0.4", telemetry.render(&database).await)
}
