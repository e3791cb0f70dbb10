//! What TiKV holds about the history as a whole: whose it is, since when, and how large.
//!
//! The stamp is set once, by compare-and-swap, together with a random [`Incarnation`]. Whoever stamps the
//! prefix again after a wipe draws another.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use yoredb_common::codec::{Codec, Decoder};
use yoredb_common::{Result, ShardId};

use super::{Area, Tikv};
use crate::store::meter::Operation;
use crate::store::stamp;

/// More than there can be shards with slots.
const MAX_TALLIES: usize = 8192;

pub(crate) type Incarnation = [u8; 8];

impl Tikv {
    /// `None` if the prefix has no stamp. Refuses another cluster's, or one of a newer format.
    pub(crate) async fn incarnation(&self) -> Result<Option<Incarnation>> {
        self.get(self.key(Area::Stamp, &[])).await?.map(|stored| self.read_stamp(&stored)).transpose()
    }

    /// Stamps the prefix, unless someone has.
    pub(crate) async fn claim(&self) -> Result<Incarnation> {
        let swap = |client: tikv_client::RawClient| async move {
            let new = [&rand::random::<Incarnation>()[..], &stamp::encode(self.cluster)].concat();
            let (client, key) = (client.with_atomic_for_cas(), self.key(Area::Stamp, &[]));
            let (old, is_swapped) = client.compare_and_swap(key, None, new.clone()).await?;
            Ok(if is_swapped { new } else { old.unwrap_or_default() })
        };
        self.read_stamp(&self.connection.call(Operation::Write, swap).await?)
    }

    fn read_stamp(&self, stored: &[u8]) -> Result<Incarnation> {
        let mut input = Decoder::new(stored);
        let checked = input.array().and_then(|ours| stamp::check(input.rest(), self.cluster).map(|()| ours));
        checked.map_err(|error| self.named(error))
    }

    /// The bytes that each shard's records take. Their sum becomes the store's size.
    pub(crate) async fn tallies(&self) -> Result<BTreeMap<ShardId, u64>> {
        let mut tallies = BTreeMap::new();
        for (key, bytes) in self.scan_once(self.all(Area::Tallies), MAX_TALLIES, true).await? {
            let shard = ShardId(u16::from_be_bytes(Decoder::new(self.inner_key(&key)).array()?));
            tallies.insert(shard, u64::from_bytes(&bytes)?);
        }
        self.note_size(&tallies);
        Ok(tallies)
    }

    /// Changes the tallies of `shards`. Of two changes at once one is lost, until the next count.
    pub(crate) async fn retally(&self, shards: &[ShardId], new: impl Fn(ShardId, u64) -> u64) -> Result<()> {
        let (mut tallies, mut pairs) = (self.tallies().await?, Vec::new());
        for shard in shards {
            let bytes = tallies.entry(*shard).or_default();
            *bytes = new(*shard, *bytes);
            pairs.push((self.key(Area::Tallies, &shard.0.to_be_bytes()), bytes.to_bytes()));
        }
        self.put_all(pairs).await?;
        self.note_size(&tallies);
        Ok(())
    }

    fn note_size(&self, tallies: &BTreeMap<ShardId, u64>) {
        self.size_bytes.store(tallies.values().copied().fold(0, u64::saturating_add), Ordering::Relaxed);
    }
}
