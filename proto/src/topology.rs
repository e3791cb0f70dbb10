//! Where the nodes of a cluster are, as far as one of them knows.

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
}

impl Topology {
    /// Begins with the founders of the node's own group, who may have moved or gone since.
    pub fn new(network: Arc<dyn Network>, group: GroupId, charter: &Charter) -> Arc<Self> {
        let (peers, routes, roster) = Default::default();
        let topology = Self { network, cluster: charter.cluster, peers, routes, roster };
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
                roster.groups().iter().for_each(|seats| self.seat(seats.group, &seats.members));
            }
        }
    }

    /// Notes where a node is.
    pub fn locate(&self, member: &Member) -> Arc<Peer> {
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
