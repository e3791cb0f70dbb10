//! Index lookups at any time, with the same answer whenever the index was made.
//!
//! The times that an index covers come from its sets. Earlier ones come from its past sets, or, until those
//! have been filled, from a scan of its label.

use foldhash::HashMap;
use yoredb_common::{Index, IndexKey, Node, Period, Result, Timestamp};
use yoredb_cypher::{Cursor, Found, Graph, When};

use super::Transaction;
use super::graph::node;

/// How many vertices at a time a seek reads where its index does not cover the time.
const FALLBACK_PAGE: usize = 16_384;

impl Transaction {
    pub(super) async fn seek_keys(&self, index: &Index, keys: &[(IndexKey, When)]) -> Result<Found<Node>> {
        let covered = Period::since(index.covers_from.unwrap_or(Timestamp::MAX));
        let knows_past = index.past_listed.is_some_and(|listed| listed <= self.present);
        let (mut owners, mut probes, mut unserved) = (Vec::new(), Vec::new(), Vec::new());
        let mut reaches_back = false;
        for (number, (key, when)) in keys.iter().enumerate() {
            let window = self.window(*when);
            if covered.contains(window.from) {
                probes.push((index.set(key.clone()), *when));
            } else if knows_past {
                let earlier = Period::new(window.from, window.to.min(covered.from));
                probes.push((index.past_set(key.clone()), When::During(earlier)));
                probes.extend(
                    window.intersection(covered).map(|later| (index.set(key.clone()), When::During(later))),
                );
                reaches_back = true;
            } else {
                unserved.push(number);
            }
            owners.resize(probes.len(), number);
        }

        let hits = self.read_members(&probes, &[]).await?.into_iter().map(|hit| (owners[hit.probe], hit));
        let mut found: Found<Node> =
            hits.map(|(number, hit)| (number, node(hit.member, hit.version, keys[number].1))).collect();
        if reaches_back || !unserved.is_empty() {
            found.extend(self.seek_by_scanning(index, keys, unserved).await?);
            // A past set has more members than it must, and a version may lie on both sides of the seam.
            found.retain(|(number, node)| index.key_of(node.slice()).as_ref() == Some(&keys[*number].0));
            found.sort_by_key(|(number, node)| (*number, node.id, node.tt.from));
            found.dedup_by_key(|(number, node)| (*number, node.id, node.tt.from));
        }
        Ok(found)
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
                    let numbers = index.key_of(node.slice()).and_then(|key| wanted.get(&key));
                    found.extend(numbers.into_iter().flatten().map(|number| (*number, node.clone())));
                }
                cursor = page.next;
                // A direct call to a shard never suspends, and the deadline needs a chance to fire.
                tokio::task::yield_now().await;
            }
        }
        Ok(found)
    }
}
