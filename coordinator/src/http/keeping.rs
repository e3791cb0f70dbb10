//! The routes that keep the data safe: backup, restore, and the check.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;
use yoredb_common::Timestamp;
use yoredb_proto::backup::{stamped, unstamped};

use super::body::{Payload, Replied, Reply, response};
use super::error::Failure;
use crate::Database;
use crate::check::Findings;
use crate::json::Time;

const BYTES: &str = "application/octet-stream";

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Checked {
    /// All history up to this time was read. Null in a database that has had no commit.
    through: Option<Time>,
    /// How many there have been, deleted ones too.
    vertices: u64,
    edges: u64,
    versions: u64,
    replicas: u64,
    /// Empty if all is well.
    problems: Vec<String>,
}

/// Gives a part of a backup. It is for `yoredb backup` and `export --history`: both bodies are binary, and begin with their format's version.
#[utoipa::path(
    post, path = "/v1/admin/backup",
    request_body(content_type = BYTES),
    responses((status = OK, description = "The part", content_type = BYTES))
)]
pub(super) async fn backup(
    State(database): State<Arc<Database>>,
    body: Payload,
) -> Result<Response, Failure> {
    Ok(response(BYTES, database.back_up(unstamped(&body.into_bytes())?).await?))
}

/// Takes a step of a restore. It is for `yoredb restore` and `import changes`, and binary like the last.
#[utoipa::path(
    post, path = "/v1/admin/restore",
    request_body(content_type = BYTES),
    responses((status = OK, description = "How far the restore has come", content_type = BYTES))
)]
pub(super) async fn restore(
    State(database): State<Arc<Database>>,
    body: Payload,
) -> Result<Response, Failure> {
    Ok(response(BYTES, stamped(&database.restore(unstamped(&body.into_bytes())?).await?)))
}

/// Has every replica read all that it holds, and names what is wrong.
#[utoipa::path(
    post, path = "/v1/admin/check",
    responses((status = OK, description = "What was found", body = Checked))
)]
pub(super) async fn check(State(database): State<Arc<Database>>) -> Replied<Checked> {
    let (through, Findings { vertices, edges, versions, replicas, problems }) = database.check().await?;
    let through = (through > Timestamp::MIN).then_some(Time(through));
    Ok(Reply(Checked { through, vertices, edges, versions, replicas, problems }))
}
