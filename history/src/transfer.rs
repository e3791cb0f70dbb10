//! Copying a shard's history from one tier to another, which is how a cluster grows into TiKV.
//!
//! Records are facts, so the target adds them to whatever it has, however that is packed. Its mark comes
//! last, so a copy that breaks off vouches for nothing, and the next starts from the same mark.

use std::mem;

use yoredb_common::{ErrorCode, Result, ShardId, SlotMap, Timestamp};

use crate::History;
use crate::key::Kind;
use crate::parcel::PARCEL_BYTES;
use crate::share::{Share, ShareCursor};
use crate::store::{Cursor, Record};

impl History {
    /// Brings `target` up to this tier's mark for `shard`, reading back all that it writes. Returns the
    /// target's mark. This tier may be written and compacted meanwhile.
    pub async fn copy_to(&self, target: &Self, shard: ShardId, slots: &SlotMap) -> Result<Option<Timestamp>> {
        let (proof, _) = target.begin(shard, Timestamp::MIN).await?;
        let held = target.written_through(shard).await?;
        // The mark is read first: a later one would vouch for records that the scan has passed by.
        let Some(through) = self.written_through(shard).await?.filter(|through| Some(*through) > held) else {
            return Ok(held);
        };
        let (share, held) = (Share { shards: &[shard], slots }, held.unwrap_or(Timestamp::MIN));
        let mut bytes = 0;
        for kind in Kind::FACTS {
            bytes += copy(ShareCursor::new(self, share, kind), target, held).await?;
        }
        target.raise_horizon(shard, self.horizon_to_copy(shard).await?).await?;
        fail::fail_point!("history_copy.before_mark");
        target.upkeep.lock().entry(shard).or_default().unpacked_bytes += bytes;
        target.finish(shard, through, proof, bytes).await?;
        Ok(Some(through))
    }

    /// Adds records that are in key order, and checks that a scan finds them.
    async fn add_and_verify(&self, records: Vec<Record>) -> Result<()> {
        let (Some(first), Some(last)) = (records.first(), records.last()) else { return Ok(()) };
        let mut cursor = Cursor::new(self, first.key.clone()..[&last.key[..], &[0]].concat());
        self.store.put(records.clone()).await?;
        for record in records {
            cursor.skip_to(record.key.clone());
            if cursor.next().await? != Some(record) {
                return Err(ErrorCode::HistoryUnavailable.because(
                    "a copied record of history did not read back as it was written. Check that nothing \
                     else changes the new tier, then copy again.",
                ));
            }
        }
        Ok(())
    }
}

/// Copies the records that hold something that ended after `held`, and returns their size. Those that end
/// after the source's mark go too: repacking may have moved older facts into them.
async fn copy(mut source: ShareCursor<'_>, target: &History, held: Timestamp) -> Result<u64> {
    let (mut parcel, mut sent_bytes, mut bytes) = (Vec::new(), 0, 0);
    while let Some(found) = source.next().await? {
        if found.end > held {
            bytes += found.record.size_bytes();
            parcel.push(found.record);
        }
        if bytes - sent_bytes >= PARCEL_BYTES as u64 {
            target.add_and_verify(mem::take(&mut parcel)).await?;
            sent_bytes = bytes;
        }
    }
    target.add_and_verify(parcel).await?;
    Ok(bytes)
}
