//! What all nodes share: the keys, the regions, the faults to come and the counters.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::regions::{Regions, next_up};
use crate::{Health, NODES};

/// What befalls one request to a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Another store takes over the region, and the reply names it.
    NotLeader,
    /// The region is in an election, and the reply names no leader.
    NoLeader,
    /// The region splits in the middle of the request's keys, which gives `EpochNotMatch`.
    Split,
    KeyNotInRegion,
    ServerIsBusy,
    /// Half of a write's keys are changed, and the call breaks. A read only breaks.
    HalfApplied,
    /// The request is carried out, and the call breaks.
    LostReply,
}

impl Fault {
    pub const ALL: [Self; 7] = [
        Self::NotLeader,
        Self::NoLeader,
        Self::Split,
        Self::KeyNotInRegion,
        Self::ServerIsBusy,
        Self::HalfApplied,
        Self::LostReply,
    ];
}

/// Counts of the requests to stores. Those to PD are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub requests: u64,
    /// The longest chain of requests in which each arrived after the reply to the last. Requests that were
    /// sent together count once if replies are held back: see [`crate::Double::gather`].
    pub waves: u64,
    /// Requests that were answered with an error, or broken off.
    pub refusals: u64,
    /// Keys that scans returned.
    pub keys_scanned: u64,
}

pub(crate) struct Node {
    pub(crate) address: SocketAddr,
    pub(crate) health: watch::Sender<Health>,
}

impl Node {
    pub(crate) fn is_up(&self) -> bool {
        *self.health.borrow() == Health::Up
    }
}

pub(crate) struct Cluster {
    pub(crate) id: u64,
    pub(crate) members: Vec<Node>,
    pub(crate) pd_leader: usize,
    pub(crate) stores: Vec<Node>,
    /// With any, the cluster speaks API V2.
    pub(crate) keyspaces: Vec<String>,
    pub(crate) data: BTreeMap<Vec<u8>, Vec<u8>>,
    pub(crate) regions: Regions,
    pub(crate) faults: VecDeque<Fault>,
    /// How many of the next lookups of a region PD fails.
    pub(crate) failing_lookups: usize,
    pub(crate) latencies: [Duration; NODES],
    /// For how long no request must have arrived before any is served.
    pub(crate) quiet: Duration,
    pub(crate) last_arrival: Instant,
    pub(crate) traffic: Traffic,
}

impl Cluster {
    pub(crate) fn new(members: Vec<Node>, stores: Vec<Node>, keyspaces: Vec<String>) -> Self {
        Self {
            id: 1,
            members,
            pd_leader: 0,
            stores,
            regions: Regions::new(!keyspaces.is_empty()),
            keyspaces,
            data: BTreeMap::new(),
            faults: VecDeque::new(),
            failing_lookups: 0,
            latencies: [Duration::ZERO; NODES],
            quiet: Duration::ZERO,
            last_arrival: Instant::now(),
            traffic: Traffic::default(),
        }
    }

    pub(crate) fn split(&mut self, key: &[u8]) {
        self.regions.split(key, |store| self.stores[store].is_up());
    }

    pub(crate) fn move_leader(&mut self, place: usize) {
        let region = &mut self.regions.all[place];
        region.leader = next_up(region.leader, |store| self.stores[store].is_up());
    }

    pub(crate) fn move_pd_leader(&mut self) {
        self.pd_leader = next_up(self.pd_leader, |member| self.members[member].is_up());
    }

    /// A store that is not up loses its regions to the others.
    pub(crate) fn set_store(&mut self, store: usize, health: Health) {
        self.stores[store].health.send_replace(health);
        for place in 0..self.regions.all.len() {
            if !self.stores[self.regions.all[place].leader].is_up() {
                self.move_leader(place);
            }
        }
    }

    pub(crate) fn set_member(&mut self, member: usize, health: Health) {
        self.members[member].health.send_replace(health);
        if !self.members[self.pd_leader].is_up() {
            self.move_pd_leader();
        }
    }

    pub(crate) fn set_all(&mut self, health: Health) {
        for node in self.members.iter().chain(&self.stores) {
            node.health.send_replace(health);
        }
    }
}
