//! A stream of records in compressed, checksummed blocks: the body of a checkpoint.
//!
//! ```text
//! stream  blocks | an empty block
//! block   packed length u32 | plain length u32 | CRC-32 u32 | records, as one LZ4 block
//! ```
//!
//! The checksum covers the block's offset, both lengths and the packed bytes. Records follow each other
//! with nothing between them and never span blocks, so each must encode to at least one byte. Memory use is
//! one block, whatever the size of the stream.

use yoredb_common::codec::{Codec, Decoder, Encoder};
use yoredb_common::{ErrorCode, Result};

use crate::disk::File;

const BLOCK_BYTES: usize = 256 << 10;
const HEADER_BYTES: u64 = 12;
/// Dirty pages are flushed in steps of this size, since one huge fsync would stall the log's small ones.
const SYNC_BYTES: u64 = 4 << 20;

fn checksum(offset: u64, plain_length: u32, packed: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update([offset, packed.len() as u64, plain_length.into()].map(u64::to_le_bytes).as_flattened());
    hasher.update(packed);
    hasher.finalize()
}

/// Where a machine writes its checkpoint.
pub struct RecordWriter {
    file: File,
    offset: u64,
    block: Encoder,
    plain_bytes: u64,
}

impl RecordWriter {
    pub(crate) fn new(file: File, offset: u64) -> Self {
        Self { file, offset, block: Encoder::default(), plain_bytes: 0 }
    }

    pub fn put(&mut self, record: &impl Codec) -> Result<()> {
        if self.block.put(record).as_bytes().len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    pub(crate) fn end_block(&mut self) -> Result<()> {
        if self.block.as_bytes().is_empty() { Ok(()) } else { self.write_block() }
    }

    /// Durably ends the stream, and returns the size of its records.
    pub(crate) fn finish(mut self) -> Result<u64> {
        self.end_block()?;
        self.write_block()?;
        self.file.sync()?;
        Ok(self.plain_bytes)
    }

    fn write_block(&mut self) -> Result<()> {
        let packed = lz4_flex::block::compress(self.block.as_bytes());
        let (Ok(packed_length), Ok(plain_length)) =
            (packed.len().try_into(), self.block.as_bytes().len().try_into())
        else {
            return Err(ErrorCode::Internal.because("a checkpoint record is larger than 4 GiB"));
        };
        let header = [packed_length, plain_length, checksum(self.offset, plain_length, &packed)];
        self.file.write_at(self.offset, header.map(u32::to_le_bytes).as_flattened())?;
        self.file.write_at(self.offset + HEADER_BYTES, &packed)?;
        let end = self.offset + HEADER_BYTES + u64::from(packed_length);
        if end / SYNC_BYTES > self.offset / SYNC_BYTES {
            self.file.sync()?;
        }
        self.offset = end;
        self.plain_bytes += u64::from(plain_length);
        self.block.clear();
        Ok(())
    }
}

/// Where a machine reads its checkpoint. Damage is a `DataCorrupt` error that names the file.
pub struct RecordReader {
    file: File,
    offset: u64,
    block: Vec<u8>,
    /// How much of the block has been read.
    position: usize,
    plain_bytes: u64,
}

impl RecordReader {
    pub(crate) fn new(file: File, offset: u64) -> Self {
        Self { file, offset, block: Vec::new(), position: 0, plain_bytes: 0 }
    }

    pub fn get<T: Codec>(&mut self) -> Result<T> {
        if !self.has_more()? {
            return Err(self.file.damaged("it holds too few records"));
        }
        let mut input = Decoder::new(&self.block[self.position..]);
        let record = input.get().map_err(|error| self.file.damaged(error.message()))?;
        self.position = self.block.len() - input.rest().len();
        Ok(record)
    }

    /// Checks that the stream ends here, and returns the size of its records.
    pub(crate) fn finish(mut self) -> Result<u64> {
        if self.has_more()? || self.offset != self.file.length()? {
            return Err(self.file.damaged("it goes on after its last record"));
        }
        Ok(self.plain_bytes)
    }

    fn has_more(&mut self) -> Result<bool> {
        if self.position == self.block.len() {
            self.read_block()?;
        }
        Ok(!self.block.is_empty())
    }

    fn read_block(&mut self) -> Result<()> {
        let header = self.file.read_at(self.offset, HEADER_BYTES)?;
        let mut header = Decoder::new(&header);
        let mut field = || header.array().map(u32::from_le_bytes);
        let (packed_length, plain_length, expected) = (field()?, field()?, field()?);
        let packed = self.file.read_at(self.offset + HEADER_BYTES, packed_length.into())?;
        if checksum(self.offset, plain_length, &packed) != expected {
            return Err(self.file.damaged(&format!("the block at byte {} fails its checksum", self.offset)));
        }
        self.block = lz4_flex::block::decompress(&packed, plain_length as usize)
            .map_err(|cause| self.file.damaged(&cause.to_string()))?;
        self.position = 0;
        self.offset += HEADER_BYTES + u64::from(packed_length);
        self.plain_bytes += u64::from(plain_length);
        Ok(())
    }
}
