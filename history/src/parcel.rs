//! Bringing another replica's embedded store up to date, a parcel of records at a time.
//!
//! Records are facts, so the receiver adds them to whatever it has, and a parcel may come twice. The mark
//! comes in the last parcel, so a transfer that breaks off vouches for nothing.

use futures_util::{Stream, TryStreamExt, stream};
use yoredb_common::codec::{Decoder, Encoder};
use yoredb_common::{Result, ShardId, Timestamp};

use crate::History;
use crate::key::time_of;
use crate::store::{Cursor, Record};

pub(crate) const PARCEL_BYTES: usize = 1 << 20;

pub(crate) fn pack(parcel: &mut Encoder, record: &Record) {
    parcel.bytes(&record.key).bytes(&record.value);
}

impl History {
    /// The parcels for a store that has the batches of `shard` through `held`. They must be imported in
    /// order. This store must hold no other shard.
    pub fn export(&self, shard: ShardId, held: Timestamp) -> impl Stream<Item = Result<Vec<u8>>> + Send {
        self.export_after(shard, move || held)
    }

    /// The same, with `held` asked for once the mark has been read.
    pub fn export_after(
        &self,
        shard: ShardId,
        held: impl FnOnce() -> Timestamp + Send,
    ) -> impl Stream<Item = Result<Vec<u8>>> + Send {
        // The mark is read first: a later one would vouch for records that the scan has passed by.
        let start = async move {
            let is_discarded = self.horizon(shard).await? == Timestamp::MAX;
            let (through, held) = (self.written_through(shard).await?, held());
            let through = through.filter(|through| *through > held && !is_discarded);
            let cursor = through.map(|_| Cursor::new(self, self.keys.facts()));
            let mark = through.map(|through| self.mark(shard, through, Vec::new()));
            Result::<_>::Ok(stream::try_unfold((cursor, mark), move |(cursor, mark)| async move {
                let Some(mut cursor) = cursor else { return Ok(None) };
                let mut parcel = next_parcel(&mut cursor, held).await?;
                if !parcel.as_bytes().is_empty() {
                    return Ok(Some((parcel.into_bytes(), (Some(cursor), mark))));
                }
                // Read last: whatever has expired while the scan went on is missing too.
                pack(&mut parcel, &self.horizon_record(shard, self.horizon_to_copy(shard).await?));
                mark.iter().for_each(|mark| pack(&mut parcel, mark));
                Ok(Some((parcel.into_bytes(), (None, None))))
            }))
        };
        stream::once(start).try_flatten()
    }

    /// Durably adds a parcel from [`Self::export`].
    pub async fn import(&self, shard: ShardId, parcel: &[u8]) -> Result<()> {
        let (mut input, mut records) = (Decoder::new(parcel), Vec::new());
        while !input.is_empty() {
            records.push(Record { key: input.bytes()?.to_vec(), value: input.bytes()?.to_vec() });
        }
        self.store.put(records).await?;
        self.standing(shard).await.map(drop)
    }
}

/// The next records that hold something that ended after `held`. Empty at the end.
async fn next_parcel(cursor: &mut Cursor<'_>, held: Timestamp) -> Result<Encoder> {
    let mut parcel = Encoder::default();
    while parcel.as_bytes().len() < PARCEL_BYTES
        && let Some(record) = cursor.next().await?
    {
        if time_of(&record.key)? > held {
            pack(&mut parcel, &record);
        }
        // An embedded scan never suspends.
        tokio::task::consume_budget().await;
    }
    Ok(parcel)
}
