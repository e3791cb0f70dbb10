//! What a group shares with its inbox and its background task: Raft itself, and a mirror of its role.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use openraft::RaftMetrics;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{Fatal, InitializeError, RaftError};
use openraft::metrics::RaftServerMetrics;
use yoredb_common::{ErrorCode, GroupId, NodeId};

use crate::applier::Progress;
use crate::inbox::Contact;
use crate::raft_types::Raft;
use crate::upkeep::Upkeep;
use crate::{Machine, RaftTypes};

pub(crate) struct Replica<M: Machine> {
    pub(crate) id: GroupId,
    pub(crate) node: NodeId,
    pub(crate) raft: Raft<M>,
    pub(crate) machine: Arc<M>,
    pub(crate) progress: Arc<Progress>,
    pub(crate) contact: Contact,
    pub(crate) upkeep: Upkeep<M>,
    /// The term in which Raft has this replica for its leader, or 0.
    pub(crate) elected: AtomicU64,
    /// Whether the group has no other node. A voter is first a learner, so this is false before one is added.
    pub(crate) is_alone: AtomicBool,
    pub(crate) is_stopped: AtomicBool,
}

pub(crate) fn leads_caught_up<M: Machine>(now: &RaftMetrics<RaftTypes<M>>) -> bool {
    now.state.is_leader() && now.last_applied.is_some_and(|id| id.leader_id.term == now.current_term)
}

/// The term in which Raft has the replica for its leader, or 0.
pub(crate) fn term_led<M: Machine>(server: &RaftServerMetrics<RaftTypes<M>>) -> u64 {
    if server.state.is_leader() { server.vote.leader_id.term } else { 0 }
}

impl<M: Machine> Replica<M> {
    /// Founds the group if need be. A sole voter elects itself without waiting for a timeout, and catches up.
    pub(crate) async fn start(
        &self,
        voters: BTreeSet<NodeId>,
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let raft = &self.raft;
        if voters.contains(&self.node) && !raft.is_initialized().await? {
            match raft.initialize(voters).await {
                Ok(()) | Err(RaftError::APIError(InitializeError::NotAllowed(_))) => {}
                Err(cause) => return Err(cause.into()),
            }
        }
        let node = self.node;
        if raft
            .with_raft_state(move |state| state.membership_state.effective().voter_ids().eq([node]))
            .await?
        {
            raft.runtime_config().tick(false);
            raft.trigger().elect(false).await?;
            raft.wait(None).metrics(leads_caught_up, "leadership").await?;
        }
        Ok(())
    }

    /// Mirrors Raft's view of this replica's role in the atomics that the hot paths read.
    pub(crate) fn observe(&self) {
        let changes = self.raft.server_metrics();
        // Held throughout, so that an older view never overwrites a newer one.
        let server = changes.borrow_watched();
        let is_alone = [&server.membership_config, &server.committed_membership_config]
            .iter()
            .all(|membership| membership.nodes().map(|(node, _)| *node).eq([self.node]));
        self.is_alone.store(is_alone, Ordering::Release);
        // Timers serve only elections and heartbeats, so a node with no peer sleeps until it has work.
        self.raft.runtime_config().tick(!is_alone);
        let term = term_led(&server);
        if self.elected.swap(term, Ordering::AcqRel) != term && !is_alone {
            tracing::info!(group = %self.id, "{}", if term == 0 { "no longer leading".into() } else { format!("leading in term {term}") });
        }
    }

    /// Follows the changes of role until Raft stops, and reports why it did.
    pub(crate) async fn follow_raft(&self) {
        let mut changes = self.raft.server_metrics();
        loop {
            self.observe();
            if changes.changed().await.is_err() {
                break;
            }
        }
        self.elected.store(0, Ordering::Release);
        let cause = match self.raft.metrics().borrow_watched().running_state.clone() {
            Err(Fatal::Stopped) => return,
            Err(cause) => cause,
            Ok(()) => Fatal::Panicked,
        };
        let error = ErrorCode::Internal.because(format!("group {} has stopped: {cause}", self.id));
        self.upkeep.dir.failure().raise(error);
    }
}
