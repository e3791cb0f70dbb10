//! How a map is laid out in a checkpoint: a count, then the keys and values in order.

use yoredb_common::Result;
use yoredb_common::codec::Codec;
use yoredb_consensus::{RecordReader, RecordWriter};

use crate::tree::Tree;

pub(crate) fn save_map<K: Codec + Ord + Clone, V: Codec + Clone>(
    map: &Tree<K, V>,
    out: &mut RecordWriter,
) -> Result<()> {
    out.put(&(map.len() as u64))?;
    map.iter().try_for_each(|(key, value)| out.put(key).and_then(|()| out.put(value)))
}

pub(crate) fn load_map<K: Codec + Ord + Clone, V: Codec + Clone>(
    input: &mut RecordReader,
) -> Result<Tree<K, V>> {
    (0..input.get::<u64>()?).map(|_| Ok((input.get::<K>()?, input.get::<V>()?))).collect()
}
