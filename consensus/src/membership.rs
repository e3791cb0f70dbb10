//! A replica's place in its group: how it stands, changing who votes, and giving up the lead.
//!
//! A node becomes a voter only after it has caught up as a learner, and in one joint change with the
//! removal of the node that it replaces.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::{ChangeMembers, EmptyNode, Instant, RaftMetrics};
use yoredb_common::{GroupId, NodeId};
use yoredb_proto::{Roster, Standing, Topology};

use crate::group::LEASE;
use crate::raft_types::LogId;
use crate::{Group, Machine, RaftTypes};

const STEER_INTERVAL: Duration = Duration::from_millis(200);
/// A learner that is no further behind than this will not hold up commits once it votes.
const CAUGHT_UP_ENTRIES: u64 = 512;
const HAND_OVER_ATTEMPTS: usize = 3;

impl<M: Machine> Group<M> {
    /// How the replica stands in Raft. The rest is for its machine to fill in.
    pub fn standing(&self) -> Standing {
        let (replica, now) = (&*self.replica, self.metrics());
        let has_quorum = replica.is_alone.load(Ordering::Acquire)
            || now.last_quorum_acked.is_some_and(|acked| acked.into_inner().elapsed() < LEASE);
        let leads = has_quorum && self.leading().is_ok();
        let (votes, voters) = match &now.committed_membership_config.membership().get_joint_config()[..] {
            [voters] => (voters.contains(&replica.node), Roster::digest(voters.iter().copied())),
            _ => (false, 0),
        };
        let is_ready = votes && (leads || replica.contact.has_caught_up(&replica.progress));
        Standing {
            leads,
            is_ready,
            voters,
            applied_entries: replica.progress.entries(),
            ..Standing::default()
        }
    }

    /// Sets the gauge of how many entries the slowest voter lacks, which only a leader knows.
    pub fn measure_lag(&self) {
        let now = self.metrics();
        let count = |index: Option<u64>| index.map_or(0, |index| index + 1);
        let others =
            now.membership_config.voter_ids().filter(|node| *node != now.id && now.state.is_leader());
        let least = others.map(|node| count(matched(&now, node).map(|id| id.index))).min();
        let lag = least.map_or(0, |least| count(now.last_log_index).saturating_sub(least));
        metrics::gauge!("yoredb_raft_lag_entries", "group" => self.replica.id.to_string()).set(lag as f64);
    }

    /// Whenever this replica leads, brings the voters into line with the roster. Runs until it stops.
    pub async fn follow_roster(&self, topology: &Topology) {
        let id: GroupId = self.replica.id;
        self.whenever_leading(async |_| {
            loop {
                tokio::time::sleep(STEER_INTERVAL).await;
                let wanted = topology.roster().voters(id).map(BTreeSet::from_iter);
                let Some(change) = wanted.and_then(|wanted| next_change(&self.metrics(), wanted)) else {
                    continue;
                };
                tracing::info!(group = %id, ?change, "changing the members");
                if let Err(error) = self.replica.raft.change_membership(change, false).await {
                    tracing::warn!(group = %id, %error, "changing the members failed");
                }
            }
        })
        .await;
    }

    /// Stands for no more elections, and if this replica leads, has another take over. Gives up after a few
    /// seconds, or at once if no other is in reach.
    pub async fn resign(&self) {
        let (raft, node) = (&self.replica.raft, self.replica.node);
        raft.runtime_config().elect(false);
        for _ in 0..HAND_OVER_ATTEMPTS {
            let Some(successor) = successor(&self.metrics()) else { return };
            if raft.trigger().transfer_leader(successor).await.is_err() {
                return;
            }
            // The successor may need this replica's vote.
            let has_taken_over =
                |now: &RaftMetrics<_>| now.current_leader.is_some_and(|leader| leader != node);
            if raft.wait(Some(LEASE)).metrics(has_taken_over, "a successor").await.is_ok() {
                return;
            }
        }
    }

    fn metrics(&self) -> RaftMetrics<RaftTypes<M>> {
        self.replica.raft.metrics().borrow_watched().clone()
    }
}

/// How much of the leader's log `node` is known to have.
fn matched<M: Machine>(now: &RaftMetrics<RaftTypes<M>>, node: NodeId) -> Option<LogId> {
    *now.replication.as_ref()?.get(&node)?
}

/// Of the other voters that a leader has heard from lately, the one with the most of its log.
fn successor<M: Machine>(now: &RaftMetrics<RaftTypes<M>>) -> Option<NodeId> {
    let heard = |node: &NodeId| Some(now.heartbeat.as_ref()?.get(node).copied()??.into_inner());
    let is_in_reach = |node: &NodeId| heard(node).is_some_and(|heard| heard.elapsed() < LEASE);
    let others = now.membership_config.voter_ids().filter(|node| *node != now.id && now.state.is_leader());
    others.filter(is_in_reach).max_by_key(|node| (matched(now, *node), heard(node)))
}

/// The next step towards a group of exactly the `wanted` voters, if one can be taken now.
fn next_change<M: Machine>(
    now: &RaftMetrics<RaftTypes<M>>,
    wanted: BTreeSet<NodeId>,
) -> Option<ChangeMembers<NodeId, EmptyNode>> {
    if now.membership_config != now.committed_membership_config {
        return None;
    }
    let membership = now.membership_config.membership();
    let strays: BTreeSet<_> = membership.learner_ids().filter(|node| !wanted.contains(node)).collect();
    let newcomers: BTreeMap<_, _> = wanted
        .iter()
        .filter(|node| membership.get_node(node).is_none())
        .map(|node| (*node, EmptyNode {}))
        .collect();
    let has_caught_up = |node| {
        matched(now, node)
            .is_some_and(|matched| Some(matched.index + CAUGHT_UP_ENTRIES) >= now.last_log_index)
    };
    if !strays.is_empty() {
        Some(ChangeMembers::RemoveNodes(strays))
    } else if !newcomers.is_empty() {
        Some(ChangeMembers::AddNodes(newcomers))
    } else {
        let is_due =
            *membership.get_joint_config() != [wanted.clone()] && membership.learner_ids().all(has_caught_up);
        is_due.then_some(ChangeMembers::ReplaceAllVoters(wanted))
    }
}
