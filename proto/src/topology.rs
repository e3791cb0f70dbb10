//! Where the nodes of a cluster are, as far as one of them knows.
//!
//! The roster says where. But a coordinator that has moved may be needed to change the roster, so its own word
//! counts for more until the roster agrees.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use yoredb_common::{Charter, ClusterId, ErrorCode, GroupId, Member, NodeId, Result};

use crate::{Link, Network, Peer, Roster, Route};

pub struct Topology {
    network: Arc<dyn Network>,
    cluster: ClusterId,
    /// Also those that the roster has dropped: they may still vote.
    peers: RwLock<HashMap<NodeId, Arc<Peer>>>,
    routes: Mutex<BTreeMap<GroupId, Arc<Route>>>,
    /// The latest roster, and the control group's revision that it is from.
    roster: Mutex<(u64, Arc<Roster>)>,
    /// The coordinators that were last met elsewhere than the roster has them. Locked after the roster.
    moved: Mutex<Vec<Member>>,
}

impl Topology {
    /// Begins with the founders of the node's own group, who may have moved or gone since.
    pub fn new(network: Arc<dyn Network>, group: GroupId, charter: &Charter) -> Arc<Self> {
        let (peers, routes, roster, moved) = Default::default();
        let topology = Self { network, cluster: charter.cluster, peers, routes, roster, moved };
        topology.seat(group, &charter.founders);
        Arc::new(topology)
    }

    pub fn network(&self) -> &Arc<dyn Network> {
        &self.network
    }

    pub fn cluster(&self) -> ClusterId {
        self.cluster
    }

    pub fn roster(&self) -> Arc<Roster> {
        self.roster.lock().1.clone()
    }

    pub fn peer(&self, node: NodeId) -> Result<Arc<Peer>> {
        let unknown = || ErrorCode::Unavailable.because(format!("the address of node {node} is not known"));
        self.peers.read().get(&node).cloned().ok_or_else(unknown)
    }

    pub fn route(&self, group: GroupId) -> Arc<Route> {
        self.routes.lock().entry(group).or_insert_with(|| Arc::new(Route::new(group))).clone()
    }

    /// Follows a roster, unless a later one is known.
    pub fn adopt(&self, revision: u64, roster: &Roster) {
        let mut known = self.roster.lock();
        if revision > known.0 {
            known.0 = revision;
            if *known.1 != *roster {
                known.1 = Arc::new(roster.clone());
                self.moved.lock().retain(|member| !roster.lists(GroupId::Control, member));
                roster.groups().iter().for_each(|seats| self.seat(seats.group, &seats.everyone()));
            }
        }
    }

    /// Notes where these coordinators have just said that they are. For the others, the roster holds.
    pub fn meet(&self, coordinators: &[Member]) {
        let known = self.roster.lock();
        let has_moved = |member: &&Member| !known.1.lists(GroupId::Control, member);
        *self.moved.lock() = coordinators.iter().filter(has_moved).cloned().collect();
        let listed = known.1.seats(GroupId::Control).into_iter().flat_map(|seats| &seats.members);
        coordinators.iter().chain(listed).for_each(|member| drop(self.locate(member)));
    }

    /// Whether the roster has `member`, and every coordinator that was met, at the right address.
    pub fn is_settled(&self, group: GroupId, member: &Member) -> bool {
        self.roster().lists(group, member) && self.moved.lock().is_empty()
    }

    fn locate(&self, listed: &Member) -> Arc<Peer> {
        let moved = self.moved.lock();
        let member = moved.iter().find(|member| member.node == listed.node).unwrap_or(listed);
        let link = Link::new(&self.network, &member.address, Some(self.cluster), Some(member.node));
        let mut peers = self.peers.write();
        let peer = peers.entry(member.node).or_insert_with(|| Arc::new(Peer::new(member.node, link.clone())));
        peer.relink(link);
        peer.clone()
    }

    fn seat(&self, group: GroupId, members: &[Member]) {
        self.route(group).set_replicas(members.iter().map(|member| self.locate(member)).collect());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Tcp;

    #[test]
    fn a_coordinator_is_where_it_was_met_until_the_roster_agrees() {
        let at = |address: &str| Member { node: NodeId(1), address: address.to_owned() };
        let charter = Charter { cluster: ClusterId(1), founders: vec![at("old")] };
        let topology = Topology::new(Arc::new(Tcp::default()), GroupId::Control, &charter);
        let adopt = |revision, address| topology.adopt(revision, &Roster::new(vec![at(address)], &[], 1));
        let address = || topology.peer(NodeId(1)).unwrap().link().address().to_owned();

        topology.meet(&[at("new")]);
        adopt(1, "old");
        assert_eq!(address(), "new");
        assert!(!topology.is_settled(GroupId::Control, &at("old")));
        adopt(2, "new");
        assert!(topology.is_settled(GroupId::Control, &at("new")));
        adopt(3, "newer");
        assert_eq!(address(), "newer");

        topology.meet(&[at("passing")]);
        topology.meet(&[]);
        assert_eq!(address(), "newer");
    }
}
