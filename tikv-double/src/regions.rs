//! Regions: ranges that cover all keys, each with an epoch, a peer on every store, and a leader.
//!
//! As in TiKV, a split gives the left half a new id, and splits and merges raise the epoch's version.

use crate::NODES;
use crate::protocol::{errorpb, kvrpcpb, metapb};

#[derive(Clone)]
pub(crate) struct Region {
    pub(crate) id: u64,
    pub(crate) start: Vec<u8>,
    /// Empty in the last region.
    pub(crate) end: Vec<u8>,
    version: u64,
    pub(crate) leader: usize,
}

impl Region {
    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        *self.start <= *key && (self.end.is_empty() || *key < *self.end)
    }

    pub(crate) fn peer(&self, store: usize) -> metapb::Peer {
        metapb::Peer { id: self.id * 10 + store as u64, store_id: store_id(store), ..Default::default() }
    }

    fn epoch(&self) -> metapb::RegionEpoch {
        metapb::RegionEpoch { conf_ver: 1, version: self.version }
    }
}

pub(crate) fn store_id(store: usize) -> u64 {
    store as u64 + 1
}

pub(crate) struct Regions {
    /// In key order.
    pub(crate) all: Vec<Region>,
    last_id: u64,
    /// Whether bounds are published in the padded form of API V2.
    is_padded: bool,
}

impl Regions {
    pub(crate) fn new(is_padded: bool) -> Self {
        let mut regions = Self { all: Vec::new(), last_id: 0, is_padded };
        regions.start_over();
        regions
    }

    /// Leaves one region, which no client knows.
    pub(crate) fn start_over(&mut self) {
        self.last_id += 1;
        self.all = vec![Region { id: self.last_id, start: vec![], end: vec![], version: 1, leader: 0 }];
    }

    /// The left half is led by another store than the right, if `is_up` allows.
    pub(crate) fn split(&mut self, key: &[u8], is_up: impl Fn(usize) -> bool) {
        let place = self.all.partition_point(|region| *region.start <= *key) - 1;
        let right = &mut self.all[place];
        if right.start != key {
            self.last_id += 1;
            right.version += 1;
            let leader = next_up(right.leader, is_up);
            let left = Region { id: self.last_id, end: key.to_vec(), leader, ..right.clone() };
            right.start = key.to_vec();
            self.all.insert(place, left);
        }
    }

    /// Merges the region at `place` into the next.
    pub(crate) fn merge(&mut self, place: usize) {
        let left = self.all.remove(place);
        let right = &mut self.all[place];
        (right.start, right.version) = (left.start, left.version.max(right.version) + 1);
    }

    /// The region of a key as PD is asked for it.
    pub(crate) fn holding(&self, published: &[u8]) -> &Region {
        &self.all[self.all.partition_point(|region| *self.publish(&region.start) <= *published) - 1]
    }

    pub(crate) fn describe(&self, region: &Region) -> metapb::Region {
        metapb::Region {
            id: region.id,
            start_key: self.publish(&region.start),
            end_key: self.publish(&region.end),
            region_epoch: Some(region.epoch()),
            peers: (0..NODES).map(|store| region.peer(store)).collect(),
            ..Default::default()
        }
    }

    /// The place of the region that a request names, if `store` may serve it.
    pub(crate) fn admit(
        &self,
        store: usize,
        context: &kvrpcpb::Context,
    ) -> Result<usize, Box<errorpb::Error>> {
        let (mut error, region_id) = (Box::<errorpb::Error>::default(), context.region_id);
        let asked = context.peer.map_or(0, |peer| peer.store_id);
        let found = self.all.iter().enumerate().find(|(_, region)| region.id == region_id);
        match found {
            _ if asked != store_id(store) => {
                error.store_not_match = Some(errorpb::StoreNotMatch {
                    request_store_id: asked,
                    actual_store_id: store_id(store),
                });
            }
            None => error.region_not_found = Some(errorpb::RegionNotFound { region_id }),
            Some((_, region)) if region.leader != store => {
                error.not_leader =
                    Some(errorpb::NotLeader { region_id, leader: Some(region.peer(region.leader)) });
            }
            Some((_, region)) if context.region_epoch.is_none_or(|epoch| epoch.version != region.version) => {
                error.epoch_not_match =
                    Some(errorpb::EpochNotMatch { current_regions: vec![self.describe(region)] });
            }
            Some((place, _)) => return Ok(place),
        }
        Err(error)
    }

    pub(crate) fn not_in_region(&self, region: &Region, key: &[u8]) -> errorpb::Error {
        let metapb::Region { id: region_id, start_key, end_key, .. } = self.describe(region);
        let details = errorpb::KeyNotInRegion { key: key.to_vec(), region_id, start_key, end_key };
        errorpb::Error { key_not_in_region: Some(details), ..Default::default() }
    }

    /// API V2 pads a bound to groups of eight bytes, each followed by 255 less its padding.
    fn publish(&self, bound: &[u8]) -> Vec<u8> {
        if !self.is_padded || bound.is_empty() {
            return bound.to_vec();
        }
        let (groups, rest) = bound.as_chunks::<8>();
        let mut padded: Vec<u8> =
            groups.iter().flat_map(|group| group.iter().copied().chain([0xff])).collect();
        let padding = 8 - rest.len();
        padded.extend([rest, &[0; 8][..padding], &[0xff - padding as u8]].concat());
        padded
    }
}

/// The next node after `node` that is up, or `node` if no other is.
pub(crate) fn next_up(node: usize, is_up: impl Fn(usize) -> bool) -> usize {
    (1..NODES).map(|step| (node + step) % NODES).find(|other| is_up(*other)).unwrap_or(node)
}
