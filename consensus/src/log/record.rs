//! The records of the log: what one group did to its Raft state.
//!
//! ```text
//! record  length of body u32 | CRC-32 of body u32 | body
//! body    group, then one of
//!           0, index, entry    the next entry
//!           1, vote            a vote was cast or learnt
//!           2, log id          entries through this one are committed
//!           3, index           entries from this index on were discarded
//!           4, log id          entries through this one are in the checkpoint
//! ```

use yoredb_common::codec::{Codec, Decoder, Encoder, corrupt, unknown_tag};
use yoredb_common::{ErrorCode, GroupId, Result};

use crate::raft_types::{LogId, Stored, Vote};

const HEADER_BYTES: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Record {
    Entry { index: u64 },
    Vote(Vote),
    Commit(LogId),
    Truncate { from: u64 },
    Purge(LogId),
}

impl Codec for Record {
    fn encode(&self, out: &mut Encoder) {
        match *self {
            Self::Entry { index } => out.byte(0).unsigned(index),
            Self::Vote(vote) => out.byte(1).put(&Stored(vote)),
            Self::Commit(through) => out.byte(2).put(&Stored(through)),
            Self::Truncate { from } => out.byte(3).unsigned(from),
            Self::Purge(through) => out.byte(4).put(&Stored(through)),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(Self::Entry { index: input.unsigned()? }),
            1 => Ok(Self::Vote(input.get::<Stored<Vote>>()?.0)),
            2 => Ok(Self::Commit(input.get::<Stored<LogId>>()?.0)),
            3 => Ok(Self::Truncate { from: input.unsigned()? }),
            4 => Ok(Self::Purge(input.get::<Stored<LogId>>()?.0)),
            tag => Err(unknown_tag("log record", tag)),
        }
    }
}

/// Records of one group, encoded and ready to be written together.
pub(crate) struct Batch {
    pub(super) group: GroupId,
    pub(super) bytes: Encoder,
    /// Each with its length in `bytes`.
    pub(super) records: Vec<(Record, u32)>,
}

impl Batch {
    pub(crate) fn new(group: GroupId) -> Self {
        Self { group, bytes: Encoder::default(), records: Vec::new() }
    }

    /// Adds a record, followed by whatever `payload` encodes. Returns its stored length.
    pub(crate) fn push(&mut self, record: Record, payload: impl FnOnce(&mut Encoder)) -> Result<usize> {
        let mut body = Encoder::default();
        payload(body.put(&self.group).put(&record));
        let body = body.as_bytes();
        let length = u32::try_from(HEADER_BYTES + body.len())
            .map_err(|_| ErrorCode::Internal.because("a log entry is larger than 4 GiB"))?;
        self.bytes
            .raw(&(body.len() as u32).to_le_bytes())
            .raw(&crc32fast::hash(body).to_le_bytes())
            .raw(body);
        self.records.push((record, length));
        Ok(length as usize)
    }
}

/// A record that has passed its checksum.
pub(super) struct Parsed<'a> {
    pub(super) group: GroupId,
    pub(super) record: Record,
    pub(super) payload: &'a [u8],
    pub(super) length: u32,
}

pub(super) fn parse<'a>(input: &mut Decoder<'a>) -> Result<Parsed<'a>> {
    let length = u32::from_le_bytes(input.array()?);
    let checksum = u32::from_le_bytes(input.array()?);
    let body = input.raw(length as usize)?;
    if crc32fast::hash(body) != checksum {
        return Err(corrupt("a record fails its checksum"));
    }
    let mut body = Decoder::new(body);
    let (group, record) = body.get()?;
    Ok(Parsed { group, record, payload: body.rest(), length: length.saturating_add(HEADER_BYTES as u32) })
}
