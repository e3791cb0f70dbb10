//! When a share of the tier is worth a pass.
//!
//! A pass reads the whole share, so it waits until it has a fixed fraction of it to repack or to expire.
//! That keeps its cost in proportion to the writes.

use yoredb_common::{Result, ShardId, SlotMap, Timestamp};

use crate::History;
use crate::key::distance;
use crate::pass::{Count, Pass};
use crate::share::Share;

/// Less than this is not worth repacking.
const LEAST_UNPACKED_BYTES: u64 = 256 << 10;

/// What this process has done for a shard.
#[derive(Clone, Copy)]
pub(crate) struct Upkeep {
    /// How much its batches have written since its last pass began.
    pub(crate) unpacked_bytes: u64,
    /// That pass's horizon, or the shard's mark before it if that is earlier.
    expired_through: Timestamp,
}

impl Default for Upkeep {
    fn default() -> Self {
        Self { unpacked_bytes: 0, expired_through: Timestamp::MIN }
    }
}

impl Upkeep {
    /// Whether the horizon has crossed a quarter of the time that the last pass left, which ends at `mark`.
    fn is_expiry_due(self, horizon: Timestamp, mark: Timestamp) -> bool {
        let last = self.expired_through;
        last < horizon.min(mark)
            && (last == Timestamp::MIN || distance(last, horizon) >= distance(last, mark) / 4)
    }
}

impl History {
    /// Repacks the records of `shards`, deletes what ended at or before `horizon`, and gives back all the
    /// space that it can. Reads and writes go on meanwhile, and so may the same work in another process.
    ///
    /// No read may start before `horizon` from now on. [`Timestamp::MIN`] keeps everything.
    pub async fn compact(&self, shards: &[ShardId], slots: &SlotMap, horizon: Timestamp) -> Result<()> {
        let _alone = self.compacting.lock().await;
        self.pass(Share { shards, slots }, horizon).await?;
        self.store.reclaim().await
    }

    /// Does the work of [`Self::compact`] if there is enough of it, and says whether there was. Either way
    /// it brings [`Self::size_bytes`] up to date.
    pub async fn maintain_if_due(
        &self,
        shards: &[ShardId],
        slots: &SlotMap,
        horizon: Timestamp,
    ) -> Result<bool> {
        let _alone = self.compacting.lock().await;
        if !self.is_due(shards, horizon).await? {
            return Ok(false);
        }
        let Count { kept_bytes, expired_bytes } = self.pass(Share { shards, slots }, horizon).await?;
        if expired_bytes > kept_bytes.values().sum::<u64>() / 8 {
            self.store.reclaim().await?;
        }
        Ok(true)
    }

    async fn is_due(&self, shards: &[ShardId], horizon: Timestamp) -> Result<bool> {
        let size_bytes = match &self.shared {
            Some(tikv) => {
                let tallies = tikv.tallies().await?;
                shards.iter().filter_map(|shard| tallies.get(shard).copied()).fold(0, u64::saturating_add)
            }
            None => self.size_bytes(),
        };
        let mut unpacked_bytes = 0;
        for shard in shards {
            let upkeep = self.upkeep_of(*shard);
            unpacked_bytes += upkeep.unpacked_bytes;
            if horizon > upkeep.expired_through
                && self.written_through(*shard).await?.is_some_and(|mark| upkeep.is_expiry_due(horizon, mark))
            {
                return Ok(true);
            }
        }
        Ok(unpacked_bytes >= LEAST_UNPACKED_BYTES.max(size_bytes / 2))
    }

    async fn pass(&self, share: Share<'_>, horizon: Timestamp) -> Result<Count> {
        let mut done = Vec::new();
        for shard in share.shards {
            let mark = self.written_through(*shard).await?.unwrap_or(Timestamp::MIN);
            done.push(Upkeep { expired_through: horizon.min(mark), ..self.upkeep_of(*shard) });
        }
        let count = Box::pin(Pass::run(self, share, horizon)).await?;
        if let Some(tikv) = &self.shared {
            tikv.retally(share.shards, |shard, _| count.kept_bytes.get(&shard).copied().unwrap_or(0)).await?;
        }
        let mut all = self.upkeep.lock();
        for (shard, done) in share.shards.iter().zip(done) {
            let upkeep = all.entry(*shard).or_default();
            upkeep.unpacked_bytes = upkeep.unpacked_bytes.saturating_sub(done.unpacked_bytes);
            upkeep.expired_through = done.expired_through;
        }
        Ok(count)
    }

    fn upkeep_of(&self, shard: ShardId) -> Upkeep {
        self.upkeep.lock().get(&shard).copied().unwrap_or_default()
    }
}
