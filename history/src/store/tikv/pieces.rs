//! Values too large to be returned by the page: a head under the record's key, and pieces elsewhere.
//!
//! The head is written after its pieces. Such a record is never rewritten, and its pieces are deleted only
//! once all that it holds has expired or been erased. So a head that lacks a piece counts as deleted.

use futures_util::{StreamExt, TryStreamExt, stream};
use xxhash_rust::xxh3::xxh3_64;
use yoredb_common::Result;
use yoredb_common::codec::{Decoder, Encoder, corrupt, narrow, unknown_tag};

use super::{Area, MAX_SCAN_RECORDS, PARALLEL_CALLS, Pair, Tikv};
use crate::key::Key;
use crate::store::MAX_WHOLE_BYTES;

const PIECE_BYTES: usize = 512 << 10;
const WHOLE: u8 = 0;
const HEAD: u8 = 1;

/// What is stored under a record's key.
pub(super) enum Stored {
    Whole(Vec<u8>),
    Head(Head),
}

pub(super) struct Head {
    pieces: u32,
    checksum: u64,
}

impl Stored {
    pub(super) fn decode(mut bytes: Vec<u8>) -> Result<Self> {
        let mut input = Decoder::new(&bytes);
        match input.byte()? {
            WHOLE => {
                bytes.remove(0);
                Ok(Self::Whole(bytes))
            }
            HEAD => {
                let pieces = narrow(input.unsigned()?)?;
                Ok(Self::Head(Head { pieces, checksum: u64::from_be_bytes(input.array()?) }))
            }
            tag => Err(unknown_tag("stored value", tag)),
        }
    }
}

impl Tikv {
    /// What to store under `key`, once the pieces that this adds are durable.
    pub(super) fn cut(&self, key: &[u8], value: &[u8], pieces: &mut Vec<Pair>) -> Vec<u8> {
        if value.len() <= MAX_WHOLE_BYTES {
            return [&[WHOLE], value].concat();
        }
        let numbered = (0..).zip(value.chunks(PIECE_BYTES));
        pieces.extend(numbered.map(|(number, piece)| (self.piece_key(key, number), piece.to_vec())));
        let mut head = Encoder::default();
        head.byte(HEAD).unsigned(value.len().div_ceil(PIECE_BYTES) as u64).raw(&xxh3_64(value).to_be_bytes());
        head.into_bytes()
    }

    /// The value that `head` stands for, unless it has been deleted.
    pub(super) async fn join(&self, key: &[u8], head: Head) -> Result<Option<Vec<u8>>> {
        let fetches = stream::iter(0..head.pieces).map(|number| self.get(self.piece_key(key, number)));
        let (mut pieces, mut value) = (fetches.buffered(PARALLEL_CALLS), Vec::new());
        while let Some(piece) = pieces.try_next().await? {
            let Some(piece) = piece else { return Ok(None) };
            value.extend(piece);
        }
        if xxh3_64(&value) != head.checksum {
            return Err(self.named(corrupt("a checksum does not match. Restore it from a backup.")));
        }
        Ok(Some(value))
    }

    /// Deletes the pieces of the records whose keys are no longer needed, and any heads that they still have.
    pub(crate) async fn drop_pieces(&self, is_unneeded: impl Fn(&[u8]) -> Result<bool>) -> Result<()> {
        let mut unread = self.all(Area::Pieces);
        loop {
            let (pieces, _) = self.page(&unread, MAX_SCAN_RECORDS, false).await?;
            let Some((last, _)) = pieces.last() else { return Ok(()) };
            unread.start = [&last[..], &[0]].concat();
            let mut expired = Vec::new();
            for (piece, _) in &pieces {
                let numbered = self.inner_key(piece);
                let key = &numbered[..numbered.len().saturating_sub(size_of::<u32>())];
                if is_unneeded(key)? {
                    expired.extend([self.key(Area::Records, key), piece.clone()]);
                }
            }
            self.delete_all(expired).await?;
        }
    }

    fn piece_key(&self, key: &[u8], number: u32) -> Key {
        self.key(Area::Pieces, &[key, &number.to_be_bytes()].concat())
    }
}
