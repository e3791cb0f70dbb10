//! The stamp that says whose history a store holds, and in which format.
//!
//! Its layout is the same in every format: a magic word, the version, the cluster id and a checksum.

use yoredb_common::codec::{Decoder, corrupt};
use yoredb_common::{ClusterId, ErrorCode, FORMAT_VERSION, Result};

const MAGIC: &[u8; 8] = b"YOREHIST";

pub(super) fn encode(cluster: ClusterId) -> Vec<u8> {
    let body = [&MAGIC[..], &FORMAT_VERSION.to_be_bytes(), &cluster.0.to_be_bytes()].concat();
    [&body[..], &crc32fast::hash(&body).to_be_bytes()].concat()
}

/// Refuses a stamp that this build would not have written for `cluster`.
pub(super) fn check(stamp: &[u8], cluster: ClusterId) -> Result<()> {
    let fields = stamp
        .split_last_chunk()
        .filter(|(body, checksum)| crc32fast::hash(body) == u32::from_be_bytes(**checksum))
        .and_then(|(body, _)| body.strip_prefix(MAGIC))
        .ok_or_else(|| corrupt("its stamp is damaged. Restore it from a backup."))?;
    let mut input = Decoder::new(fields);
    let (version, owner) =
        (u32::from_be_bytes(input.array()?), ClusterId(u64::from_be_bytes(input.array()?)));
    let refusal = if version > FORMAT_VERSION {
        format!("it has format {version}, newer than this build's format {FORMAT_VERSION}. Upgrade YoreDB.")
    } else if owner != cluster {
        format!(
            "it belongs to cluster {owner}, not to this cluster, {cluster}. Use this cluster's own history."
        )
    } else {
        return Ok(());
    };
    Err(ErrorCode::StorageFailure.because(refusal))
}
