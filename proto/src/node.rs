//! What any node says of itself: who it is, and how its replica stands.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use metrics::gauge;
use yoredb_common::{Charter, Edition, ErrorCode, GroupId, Member, Result, ShardId, Timestamp};

use crate::wire::greeter_client::GreeterClient;
use crate::wire::{self, Empty, PROTOCOL_VERSION, pack, received, unpack};
use crate::{HistoryStatus, Link, Network, ShardStatus, TxnId};

const INTRODUCTION_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Introduction {
    pub member: Member,
    pub group: GroupId,
    /// `None` until the node has joined a cluster.
    pub charter: Option<Charter>,
}

impl Introduction {
    /// Asks whoever is at `address`.
    pub async fn ask(network: &Arc<dyn Network>, address: &str) -> Result<Self> {
        let mut client = GreeterClient::new(Link::new(network, address, None, None));
        let reply = tokio::time::timeout(INTRODUCTION_TIMEOUT, client.introduce(Empty {})).await;
        let silent = |_| ErrorCode::Unavailable.because(format!("{address} does not answer"));
        let wire::Introduction { protocol, member, group, charter } = received(reply.map_err(silent)?)?;
        if protocol != PROTOCOL_VERSION {
            return Err(ErrorCode::Unavailable.because(format!(
                "{address} speaks protocol {protocol}, and this node {PROTOCOL_VERSION}. Run one version of YoreDB."
            )));
        }
        let charter = charter.as_deref().map(unpack).transpose()?;
        Ok(Self { member: unpack(&member)?, group: unpack(&group)?, charter })
    }
}

impl From<&Introduction> for wire::Introduction {
    fn from(Introduction { member, group, charter }: &Introduction) -> Self {
        let charter = charter.as_ref().map(pack);
        Self { protocol: PROTOCOL_VERSION, member: pack(member), group: pack(group), charter }
    }
}

/// A replica as it sees itself, without asking anyone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    /// Whether it leads, and has heard from a quorum lately.
    pub leads: bool,
    /// Whether it votes, has a leader, and has caught up.
    pub is_ready: bool,
    pub applied_entries: u64,
    /// The [`Roster::digest`](crate::Roster::digest) of the voters that its group has agreed on. 0 during a change.
    pub voters: u64,
    /// A coordinator's time of day.
    pub wall_clock: Option<Timestamp>,
    pub shard: Option<ShardStatus>,
}

impl Standing {
    /// Sets the gauges of the process whose replica this is.
    pub fn measure(&self, group: GroupId) {
        let labels = [("group", group.to_string())];
        gauge!("yoredb_raft_leader", &labels).set(u8::from(self.leads));
        gauge!("yoredb_raft_applied_entries", &labels).set(self.applied_entries as f64);
        if let (GroupId::Shard(id), Some(status)) = (group, &self.shard) {
            status.measure(id);
        }
    }
}

impl ShardStatus {
    pub fn measure(&self, shard: ShardId) {
        let labels = [("shard", shard.to_string())];
        gauge!("yoredb_vertices", &labels).set(self.vertices as f64);
        gauge!("yoredb_edges", &labels).set(self.edges as f64);
        gauge!("yoredb_unmigrated_versions", &labels).set(self.unmigrated_versions as f64);
        gauge!("yoredb_lock_holders", &labels).set(self.lock_holders as f64);
    }
}

/// One process of a cluster, which runs one replica.
#[async_trait]
pub trait NodeService: Send + Sync {
    fn standing(&self) -> Standing;

    /// Checkpoints, purges the log and compacts, once this many log entries have been applied.
    async fn compact_after(&self, applied_entries: u64, horizon: Timestamp) -> Result<()>;

    /// `None` on a coordinator.
    fn history_status(&self) -> Option<HistoryStatus>;
}

impl From<Standing> for wire::Standing {
    fn from(Standing { leads, is_ready, applied_entries, voters, wall_clock, shard }: Standing) -> Self {
        let (wall_clock, shard) = (wall_clock.map(Timestamp::micros), shard.map(Into::into));
        Self { leads, is_ready, applied_entries, voters, wall_clock, shard }
    }
}

impl From<wire::Standing> for Standing {
    fn from(
        wire::Standing { leads, is_ready, applied_entries, voters, wall_clock, shard }: wire::Standing,
    ) -> Self {
        let (wall_clock, shard) = (wall_clock.map(Timestamp::from_micros), shard.map(Into::into));
        Self { leads, is_ready, applied_entries, voters, wall_clock, shard }
    }
}

impl From<ShardStatus> for wire::ShardStatus {
    fn from(status: ShardStatus) -> Self {
        Self {
            vertices: status.vertices,
            edges: status.edges,
            unmigrated_versions: status.unmigrated_versions,
            first_commit: status.first_commit.map(Timestamp::micros),
            oldest_prepared: status.oldest_prepared.map(|txn| txn.0.micros()),
            closed: status.closed.micros(),
            last_erasure: status.last_erasure.micros(),
            edition: status.edition.0,
            lock_holders: status.lock_holders,
            is_full: status.is_full,
        }
    }
}

impl From<wire::ShardStatus> for ShardStatus {
    fn from(status: wire::ShardStatus) -> Self {
        Self {
            vertices: status.vertices,
            edges: status.edges,
            unmigrated_versions: status.unmigrated_versions,
            first_commit: status.first_commit.map(Timestamp::from_micros),
            oldest_prepared: status.oldest_prepared.map(|txn| TxnId(Timestamp::from_micros(txn))),
            closed: Timestamp::from_micros(status.closed),
            last_erasure: Timestamp::from_micros(status.last_erasure),
            edition: Edition(status.edition),
            lock_holders: status.lock_holders,
            is_full: status.is_full,
        }
    }
}
