//! How far a shard's history has expired, as the tier itself records it.
//!
//! A reader may be cut off from the cluster, or have restarted, and so not know the latest horizon. A pass
//! therefore writes its horizon before it removes anything, among the shard's marks, which every cold read of
//! a shared tier fetches anyway. A read that starts before the horizon fails, whatever it has found.

use yoredb_common::codec::Decoder;
use yoredb_common::{ErrorCode, Result, ShardId, Timestamp};

use crate::History;
use crate::key::{Key, Subject, reversed};
use crate::store::Record;

/// A horizon sorts in front of every mark, and the latest first.
fn key(marks: &Subject, horizon: Timestamp) -> Key {
    [marks.at(Timestamp::MIN), reversed(horizon).to_key().to_vec()].concat()
}

/// The horizon that a key among `marks` records, unless it is a mark's.
pub(crate) fn horizon_in(marks: &Subject, key: &[u8]) -> Option<Timestamp> {
    let rest = key.strip_prefix(&marks.at(Timestamp::MIN)[..])?;
    Decoder::new(rest).array().ok().map(Timestamp::from_key).map(reversed)
}

impl History {
    pub(crate) fn horizon_record(&self, shard: ShardId, horizon: Timestamp) -> Record {
        Record { key: key(&self.keys.marks(shard), horizon), value: Vec::new() }
    }

    /// The shard's horizon, as this process last saw it in the store.
    pub(crate) async fn horizon(&self, shard: ShardId) -> Result<Timestamp> {
        let known = self.horizons.read().get(&shard).copied();
        match known {
            Some(horizon) => Ok(horizon),
            // Nothing has been read from a shared tier without its horizon.
            None if self.is_shared() => Ok(Timestamp::MIN),
            None => Ok(Box::pin(self.standing(shard)).await?.horizon),
        }
    }

    /// The horizon to pass on with a copy. A store that has been emptied for good has nothing to copy.
    pub(crate) async fn horizon_to_copy(&self, shard: ShardId) -> Result<Timestamp> {
        let discarded = || ErrorCode::Unavailable.because("this copy of history has been discarded");
        Some(self.horizon(shard).await?).filter(|horizon| *horizon < Timestamp::MAX).ok_or_else(discarded)
    }

    pub(crate) fn note_horizon(&self, shard: ShardId, horizon: Timestamp) {
        let mut horizons = self.horizons.write();
        let known = horizons.entry(shard).or_insert(horizon);
        *known = horizon.max(*known);
    }

    /// Durably moves the shard's horizon up to `horizon`.
    pub async fn raise_horizon(&self, shard: ShardId, horizon: Timestamp) -> Result<()> {
        if horizon > self.standing(shard).await?.horizon {
            self.store.put(vec![self.horizon_record(shard, horizon)]).await?;
        }
        self.note_horizon(shard, horizon);
        Ok(())
    }

    /// The `outcome` of a read that began at `from`, unless that has expired by now.
    pub(crate) async fn unexpired<T>(
        &self,
        shard: ShardId,
        from: Option<Timestamp>,
        outcome: Result<T>,
    ) -> Result<T> {
        let horizon = self.horizon(shard).await?;
        if from.is_some_and(|from| from < horizon) {
            return Err(ErrorCode::HistoryExpired
                .because(format!("history before {horizon} has been removed, as --retention asks")));
        }
        outcome
    }
}
