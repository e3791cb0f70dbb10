//! Index lookups at any time, with the same answer whenever the index was made.
//!
//! The times that an index covers come from its sets. Earlier ones come from its past sets, or, until those
//! have been filled, from a scan of its label. For a range of keys that scan is left to the query.

use foldhash::HashMap;
use yoredb_common::{Entity, Index, IndexKey, KeyRange, Node, Period, Result, Set, State, Timestamp, Value};
use yoredb_cypher::{Cursor, Found, Graph, When};
use yoredb_proto::{Hit, MemberRequest};

use super::Transaction;
use super::graph::{node, relationship};

/// How many vertices at a time a seek reads where its index does not cover the time.
const FALLBACK_PAGE: usize = 16_384;
/// A shard may find this many times a seek's limit, since not every spell gives a version.
const SPELLS_PER_VERSION: usize = 2;

/// The reads of sets that answer a batch of lookups.
#[derive(Default)]
struct Probes {
    sets: Vec<(Set, When)>,
    /// For each of `sets`, the number of its lookup.
    owners: Vec<usize>,
    /// The lookups whose times the index cannot serve.
    unserved: Vec<usize>,
    /// Whether a past set is read. It has more members than it must, and a version may be in a later set too.
    reach_back: bool,
}

impl Transaction {
    pub(super) async fn seek_keys(&self, index: &Index, keys: &[(IndexKey, When)]) -> Result<Found<Node>> {
        let Probes { sets, owners, unserved, reach_back } =
            self.probes(index, keys, |key| index.set(key.clone()), |key| index.past_set(key.clone()));
        let hits = self.read_members(&sets, &[]).await?.into_iter().map(|hit| (owners[hit.probe], hit));
        let mut found: Found<Node> =
            hits.map(|(number, hit)| (number, node(hit.member, hit.version, keys[number].1))).collect();
        if reach_back || !unserved.is_empty() {
            found.extend(Box::pin(self.seek_by_scanning(index, keys, unserved)).await?);
            found.retain(|(number, node)| keys_of(index, &node.state).any(|key| key == keys[*number].0));
            found.sort_by_key(|(number, node)| (*number, node.id, node.tt.from));
            found.dedup_by_key(|(number, node)| (*number, node.id, node.tt.from));
        }
        Ok(found)
    }

    /// The versions in each range, by id and then oldest first.
    pub(super) async fn seek_within(
        &self,
        index: &Index,
        ranges: &[(KeyRange, When)],
        limit: usize,
    ) -> Result<Option<Vec<(usize, Value)>>> {
        let Probes { sets, owners, unserved, reach_back } = self.range_probes(index, ranges);
        if !unserved.is_empty() {
            return Ok(None);
        }
        let request =
            MemberRequest { max_spells: limit.saturating_mul(SPELLS_PER_VERSION), ..self.request() };
        let Some(mut hits) = self.read_some_members(&sets, &request).await? else { return Ok(None) };
        if reach_back {
            hits.retain(|hit| {
                keys_of(index, &hit.version.state).any(|key| ranges[owners[hit.probe]].0.contains(&key))
            });
        }
        // A version is also found once for each key that its slices have.
        let identity = |hit: &Hit| (owners[hit.probe], hit.member, hit.version.tt.from);
        hits.sort_by_key(identity);
        hits.dedup_by_key(|hit| identity(hit));
        let bind = |Hit { probe, member, neighbour, version }| {
            let (number, set) = (owners[probe], &sets[probe].0);
            let when = ranges[number].1;
            Ok(match index.entity {
                Entity::Vertex => (number, Value::Node(node(member, version, when))),
                Entity::Edge => {
                    (number, Value::Relationship(relationship(set.link(member, neighbour)?, version, when)))
                }
            })
        };
        hits.into_iter().map(bind).collect::<Result<_>>().map(Some)
    }

    /// Sets that have all the members of the ranges, unless the index cannot serve one of the times.
    pub(super) fn sets_within(&self, index: &Index, ranges: &[(KeyRange, When)]) -> Option<Vec<(Set, When)>> {
        let Probes { sets, unserved, .. } = self.range_probes(index, ranges);
        unserved.is_empty().then_some(sets)
    }

    fn range_probes(&self, index: &Index, ranges: &[(KeyRange, When)]) -> Probes {
        self.probes(index, ranges, |keys| index.range_set(keys), |keys| index.past_range_set(keys))
    }

    fn probes<K>(
        &self,
        index: &Index,
        lookups: &[(K, When)],
        set: impl Fn(&K) -> Set,
        past_set: impl Fn(&K) -> Set,
    ) -> Probes {
        let covered = Period::since(index.covers_from.unwrap_or(Timestamp::MAX));
        let knows_past = index.past_listed.is_some_and(|listed| listed <= self.present);
        let mut probes = Probes::default();
        for (number, (key, when)) in lookups.iter().enumerate() {
            let window = self.window(*when);
            if covered.contains(window.from) {
                probes.sets.push((set(key), *when));
            } else if knows_past {
                let earlier = Period::new(window.from, window.to.min(covered.from));
                probes.sets.push((past_set(key), When::During(earlier)));
                probes.sets.extend(window.intersection(covered).map(|later| (set(key), When::During(later))));
                probes.reach_back = true;
            } else {
                probes.unserved.push(number);
            }
            probes.owners.resize(probes.sets.len(), number);
        }
        probes
    }

    /// Answers the probes with these `numbers`, by one scan of its label for each distinct time.
    async fn seek_by_scanning(
        &self,
        index: &Index,
        keys: &[(IndexKey, When)],
        numbers: Vec<usize>,
    ) -> Result<Found<Node>> {
        let mut wanted: HashMap<When, HashMap<&IndexKey, Vec<usize>>> = HashMap::default();
        for number in numbers {
            let (key, when) = &keys[number];
            wanted.entry(*when).or_default().entry(key).or_default().push(number);
        }
        let mut found = Vec::new();
        for (when, wanted) in wanted {
            let mut cursor = Some(Cursor::default());
            while let Some(from) = cursor {
                let page = self.scan(Some(&index.label), when, from, FALLBACK_PAGE).await?;
                for node in page.nodes {
                    let numbers = keys_of(index, &node.state).filter_map(|key| wanted.get(&key));
                    found.extend(numbers.flatten().map(|number| (*number, node.clone())));
                }
                cursor = page.next;
                // A direct call to a shard never suspends, and the deadline needs a chance to fire.
                tokio::task::yield_now().await;
            }
        }
        Ok(found)
    }
}

fn keys_of(index: &Index, state: &State) -> impl Iterator<Item = IndexKey> {
    state.slices().iter().filter_map(|slice| index.key_of(slice))
}
