//! The routes that change which shards and replicas a cluster has.

use std::num::NonZeroU64;
use std::sync::Arc;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use yoredb_common::{ShardId, SlotMap};

use super::body::{Payload, Replied, Reply};
use crate::Database;
use crate::admin::to_the_end;
use crate::control::Goal;

const DEFAULT_BYTES_PER_SECOND: u64 = 32_000_000;

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct RebalanceBody {
    /// How fast data is copied at most. The default is 32 MB a second.
    #[schema(value_type = Option<u64>)]
    bytes_per_second: Option<NonZeroU64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct DrainBody {
    shard: u16,
    #[schema(value_type = Option<u64>)]
    bytes_per_second: Option<NonZeroU64>,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Address {
    /// As `/v1/cluster` shows it.
    rpc: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Resharding {
    /// The shards that the slots are spread over.
    shards: Vec<u16>,
    /// The shard that is removed once it is empty.
    leaving: Option<u16>,
    slots_left: usize,
    /// Why the last move failed. Another is tried.
    setback: Option<String>,
}

impl Resharding {
    pub(super) fn of(goal: &Goal, slots: &SlotMap) -> Self {
        Self {
            shards: goal.shards.iter().map(|shard| shard.0).collect(),
            leaving: goal.leaving.map(|shard| shard.0),
            slots_left: slots.distance_to(&goal.shards),
            setback: goal.setback.clone(),
        }
    }
}

async fn reshape(
    database: &Database,
    leaving: Option<ShardId>,
    rate: Option<NonZeroU64>,
) -> Replied<Resharding> {
    let slots = database.cluster.control.slots();
    let goal = database.reshape(leaving, rate.map_or(DEFAULT_BYTES_PER_SECOND, NonZeroU64::get)).await?;
    Ok(Reply(Resharding::of(&goal, &slots)))
}

/// Begins to move the fewest slots that even the shards out. `/v1/cluster` shows how far that has come.
#[utoipa::path(
    post, path = "/v1/admin/rebalance",
    request_body = RebalanceBody,
    responses((status = OK, description = "It has begun", body = Resharding))
)]
pub(super) async fn rebalance(State(database): State<Arc<Database>>, body: Payload) -> Replied<Resharding> {
    reshape(&database, None, body.parse_or_default::<RebalanceBody>()?.bytes_per_second).await
}

/// Begins to move all slots of a shard to the others, and then to remove it.
#[utoipa::path(
    post, path = "/v1/admin/drain-shard",
    request_body = DrainBody,
    responses((status = OK, description = "It has begun", body = Resharding))
)]
pub(super) async fn drain_shard(State(database): State<Arc<Database>>, body: Payload) -> Replied<Resharding> {
    let DrainBody { shard, bytes_per_second } = body.parse()?;
    reshape(&database, Some(ShardId(shard)), bytes_per_second).await
}

/// Removes a shard's replica or a coordinator, unless its group would be left without a quorum.
#[utoipa::path(
    post, path = "/v1/admin/remove-replica",
    request_body = Address,
    responses((status = OK, description = "It is done", body = Address))
)]
pub(super) async fn remove_replica(State(database): State<Arc<Database>>, body: Payload) -> Replied<Address> {
    let Address { rpc } = body.parse()?;
    Ok(Reply(
        to_the_end(
            async move { database.cluster.control.remove_member(&rpc).await.map(|()| Address { rpc }) },
        )
        .await?,
    ))
}
