//! The routes for operators: the cluster's state, and administration.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use yoredb_common::{Location, Timestamp};
use yoredb_proto::Setting;

use super::body::{Payload, Replied, Reply};
use super::shape::Resharding;
use crate::Database;
use crate::admin::{ReplicaReport, ShardReport};
use crate::json::Time;

#[derive(Serialize, ToSchema)]
pub(super) struct Cluster {
    coordinators: Vec<Replica>,
    shards: Vec<Shard>,
    history: History,
    settings: Settings,
    /// Null unless slots are being moved.
    resharding: Option<Resharding>,
    /// Whether a restore is under way, or was interrupted.
    restoring: bool,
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
    /// Whether it answers this coordinator.
    up: bool,
    /// Whether it votes, and has caught up.
    ready: bool,
}

impl From<ReplicaReport> for Replica {
    fn from(ReplicaReport { address, standing }: ReplicaReport) -> Self {
        let (up, standing) = (standing.is_some(), standing.unwrap_or_default());
        Self { rpc: address, leader: standing.leads, up, ready: standing.is_ready }
    }
}

#[derive(Serialize, ToSchema)]
struct History {
    /// `embedded` until no shard keeps its history there any more, and then `tikv`.
    backend: &'static str,
    bytes: u64,
    /// The earliest time that can be read, if history has a retention.
    horizon: Option<Time>,
}

/// Each setting by the name of its flag.
#[derive(Serialize, ToSchema)]
pub(super) struct Settings(BTreeMap<&'static str, String>);

impl Settings {
    fn of(database: &Database) -> Self {
        Self(database.cluster.control.catalog().settings.all().iter().map(Setting::spelled).collect())
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SettingBody {
    #[schema(example = "retention")]
    name: String,
    #[schema(example = "90d")]
    value: String,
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

/// Describes the coordinators, the shards and the history tier.
#[utoipa::path(
    get, path = "/v1/cluster",
    responses((status = OK, description = "The cluster", body = Cluster))
)]
pub(super) async fn cluster(State(database): State<Arc<Database>>) -> Replied<Cluster> {
    let (coordinators, shards) = tokio::join!(database.coordinator_reports(), database.shard_reports());
    let (catalog, stores) = (database.cluster.control.catalog(), database.history().await);
    let has_moved = catalog.settings.history != Location::Embedded && stores.embedded_bytes.is_none();
    let horizon = Some(catalog.settings.horizon).filter(|horizon| *horizon > Timestamp::MIN).map(Time);
    let shard = |ShardReport { id, status, replicas }| Shard {
        id: id.0,
        slots: catalog.slots.slots_owned_by(id),
        vertices: status.map_or(0, |status| status.vertices),
        edges: status.map_or(0, |status| status.edges),
        unmigrated_versions: status.map_or(0, |status| status.unmigrated_versions),
        replicas: replicas.into_iter().map(Replica::from).collect(),
    };
    Ok(Reply(Cluster {
        coordinators: coordinators.into_iter().map(Replica::from).collect(),
        shards: shards.into_iter().map(shard).collect(),
        history: History {
            backend: if has_moved { "tikv" } else { "embedded" },
            bytes: stores.bytes(),
            horizon,
        },
        settings: Settings::of(&database),
        resharding: catalog.goal.as_ref().map(|goal| Resharding::of(goal, &catalog.slots)),
        restoring: catalog.restoring.is_some(),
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
    Ok(Reply(Compaction { migrated_versions, history_bytes: database.history().await.bytes() }))
}

/// Changes a setting for the whole cluster. A new place for history answers once all of it has moved.
#[utoipa::path(
    post, path = "/v1/admin/set",
    request_body = SettingBody,
    responses((status = OK, description = "The settings", body = Settings))
)]
pub(super) async fn set(State(database): State<Arc<Database>>, body: Payload) -> Replied<Settings> {
    let SettingBody { name, value } = body.parse()?;
    database.set(Setting::parse(&name, &value)?).await?;
    Ok(Reply(Settings::of(&database)))
}
