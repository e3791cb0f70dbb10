//! Marks, which say how far a shard's batches are in the tier, and the checks that rest on them.
//!
//! A mark is written after all that it vouches for is durable, under a key of its own, so a stale retry
//! cannot move a shard's greatest mark back.
//!
//! A shared tier can be emptied or replaced under a running process, so there a mark must vouch for all
//! earlier batches too. Its writer first finds the previous mark, and puts the stamp's incarnation, read at
//! the same time, into the new one. A mark counts only beside that stamp, so none that was written across
//! a wipe ever does.

use std::time::Duration;

use futures_util::future::{join, try_join};
use tokio::time::Instant;
use yoredb_common::codec::corrupt;
use yoredb_common::{ErrorCode, Result, ShardId, Timestamp};

use crate::History;
use crate::horizon::horizon_in;
use crate::key::{reversed, time_of};
use crate::store::Record;

/// A horizon, the one that it has just replaced, and a mark.
const STANDING_RECORDS: usize = 3;
/// No cluster is replaced in less time than this, and nothing expires this soon after its horizon is written.
const CHECK_LIFETIME: Duration = Duration::from_secs(1);

/// What a store says of a shard.
pub(crate) struct Standing {
    /// The value of the marks that count: empty in a private store, and `None` in an unstamped one.
    pub(crate) proof: Option<Vec<u8>>,
    pub(crate) through: Option<Timestamp>,
    pub(crate) horizon: Timestamp,
}

impl History {
    /// The greatest `through` among the shard's batches that were written whole.
    pub async fn written_through(&self, shard: ShardId) -> Result<Option<Timestamp>> {
        Ok(self.standing(shard).await?.through)
    }

    /// Refuses a tier that lacks some of the shard's batches up to `through`, or is another cluster's.
    pub async fn check(&self, shard: ShardId, through: Timestamp) -> Result<()> {
        self.require(shard, self.written_through(shard).await?, through)
    }

    pub(crate) fn mark(&self, shard: ShardId, through: Timestamp, proof: Vec<u8>) -> Record {
        Record { key: self.keys.marks(shard).at(reversed(through)), value: proof }
    }

    /// Takes one round trip, unless there are marks from across a wipe.
    pub(crate) async fn standing(&self, shard: ShardId) -> Result<Standing> {
        let marks = self.keys.marks(shard);
        let mut unread = marks.since(Timestamp::MIN);
        let (proof, mut page) = try_join(self.proof(), self.store.scan(&unread, STANDING_RECORDS)).await?;
        let mut standing = Standing { proof, through: None, horizon: Timestamp::MIN };
        loop {
            for Record { key, value } in &page.records {
                if let Some(horizon) = horizon_in(&marks, key) {
                    standing.horizon = horizon.max(standing.horizon);
                } else if standing.through.is_none() && standing.proof.as_ref() == Some(value) {
                    standing.through = Some(reversed(time_of(key)?));
                }
            }
            match page.records.last().filter(|_| standing.through.is_none() && !page.is_last) {
                Some(last) => unread.start = [&last.key[..], &[0]].concat(),
                None => break,
            }
            page = self.store.scan(&unread, STANDING_RECORDS).await?;
        }
        self.note_horizon(shard, standing.horizon);
        Ok(standing)
    }

    pub(crate) async fn proof(&self) -> Result<Option<Vec<u8>>> {
        match &self.shared {
            Some(tikv) => Ok(tikv.incarnation().await?.map(Vec::from)),
            None => Ok(Some(Vec::new())),
        }
    }

    /// Comes before writing what follows `previous`. Returns the proof for its mark, and the present mark.
    pub(crate) async fn begin(
        &self,
        shard: ShardId,
        previous: Timestamp,
    ) -> Result<(Vec<u8>, Option<Timestamp>)> {
        let Some(tikv) = &self.shared else { return Ok((Vec::new(), None)) };
        let Standing { proof, through, .. } = self.standing(shard).await?;
        self.require(shard, through, previous)?;
        match proof {
            Some(proof) => Ok((proof, through)),
            None => Ok((tikv.claim().await?.into(), through)),
        }
    }

    /// Comes after the records are durable. They have added about `new_bytes` to the tier.
    pub(crate) async fn finish(
        &self,
        shard: ShardId,
        through: Timestamp,
        proof: Vec<u8>,
        new_bytes: u64,
    ) -> Result<()> {
        self.store.put(vec![self.mark(shard, through, proof)]).await?;
        if let Some(tikv) = &self.shared {
            // The caller is about to let go of its own copy.
            self.check(shard, through).await?;
            tikv.retally(&[shard], |_, bytes| bytes.saturating_add(new_bytes)).await?;
        }
        Ok(())
    }

    /// The outcome of `read`, if the tier has the shard's batches up to `through`. A shared tier is checked
    /// beside the read, and again after it if it may have been replaced in between, or looks damaged.
    pub(crate) async fn vouched<T>(
        &self,
        shard: ShardId,
        through: Timestamp,
        read: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let Some(tikv) = &self.shared else { return read.await };
        let (reconnections, began) = (tikv.reconnections(), Instant::now());
        // Boxed, or every reader's future would carry the client's.
        let (checked, outcome) = join(Box::pin(self.check(shard, through)), read).await;
        checked?;
        let is_stale = began.elapsed() > CHECK_LIFETIME || tikv.reconnections() != reconnections;
        if outcome.as_ref().map_or_else(|error| error.code() == ErrorCode::DataCorrupt, |_| is_stale) {
            Box::pin(self.check(shard, through)).await?;
        }
        outcome
    }

    fn require(&self, shard: ShardId, mark: Option<Timestamp>, through: Timestamp) -> Result<()> {
        if mark.unwrap_or(Timestamp::MIN) >= through {
            return Ok(());
        }
        // A read that ran while keys were being deleted may have cached too little.
        self.cache.clear();
        let error = corrupt(format!(
            "it lacks what shard {shard} moved there up to {through}. It has been emptied, or replaced by \
             another or an older copy; put it back."
        ));
        Err(match &self.shared {
            Some(tikv) => tikv.named(error),
            None => error.within("the history tier"),
        })
    }
}
