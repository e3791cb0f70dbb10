//! Puts and deletes, in bounded chunks side by side.
//!
//! When PD fails to name a key's region, the client's `batch_put` and `batch_delete` leave out that key and
//! all greater ones, and report success. So each is read back, and repeated unless it has taken effect.

use futures_util::{StreamExt, TryStreamExt, stream};
use tikv_client::{Error, KvPair, RawClient};
use yoredb_common::Result;

use super::{PARALLEL_CALLS, Pair, Tikv};
use crate::key::Key;
use crate::store::meter::Operation;

/// What one call writes, unless one pair is larger. The client sends it as requests of 16 KiB, side by side.
const CHUNK_BYTES: usize = 256 << 10;

impl Tikv {
    pub(super) async fn put_all(&self, mut pairs: Vec<Pair>) -> Result<()> {
        pairs.sort_by(|one, other| one.0.cmp(&other.0));
        pairs.dedup_by(|one, other| one.0 == other.0);
        let put = |chunk: Vec<Pair>| async move {
            self.connection.call(Operation::Write, |client| put(client, &chunk)).await
        };
        let chunks = chunks(pairs, |(key, value)| key.len() + value.len());
        stream::iter(chunks).map(put).buffer_unordered(PARALLEL_CALLS).try_collect().await
    }

    pub(super) async fn delete_all(&self, keys: Vec<Key>) -> Result<()> {
        let delete = |chunk: Vec<Key>| async move {
            self.connection.call(Operation::Write, |client| delete(client, &chunk)).await
        };
        stream::iter(chunks(keys, Vec::len)).map(delete).buffer_unordered(PARALLEL_CALLS).try_collect().await
    }
}

/// `pairs` are in key order, each key once.
async fn put(client: RawClient, pairs: &[Pair]) -> tikv_client::Result<()> {
    if let [(key, value)] = pairs {
        return client.put(key.clone(), value.clone()).await;
    }
    client.batch_put(pairs.to_vec()).await?;
    let keys: Vec<Key> = pairs.iter().map(|(key, _)| key.clone()).collect();
    let found = client.batch_get(keys).await?.into_iter().map(|KvPair(key, value)| (key.into(), value));
    let mut found: Vec<Pair> = found.collect();
    found.sort_unstable_by(|one, other| one.0.cmp(&other.0));
    if found == pairs { Ok(()) } else { Err(undone()) }
}

async fn delete(client: RawClient, keys: &[Key]) -> tikv_client::Result<()> {
    client.batch_delete(keys.to_vec()).await?;
    if client.batch_get(keys.to_vec()).await?.is_empty() { Ok(()) } else { Err(undone()) }
}

fn undone() -> Error {
    Error::StringError("a write did not take effect".to_owned())
}

fn chunks<T>(items: Vec<T>, size: impl Fn(&T) -> usize) -> Vec<Vec<T>> {
    let (mut chunks, mut bytes) = (Vec::<Vec<T>>::new(), 0);
    for item in items {
        bytes += size(&item);
        match chunks.last_mut() {
            Some(chunk) if bytes <= CHUNK_BYTES => chunk.push(item),
            _ => {
                bytes = size(&item);
                chunks.push(vec![item]);
            }
        }
    }
    chunks
}
