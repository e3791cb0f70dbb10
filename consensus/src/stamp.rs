//! The 28 bytes that open every binary file, and say whose it is.
//!
//! ```text
//! magic [8] | format version u32 | cluster id u64 | subject u32 | CRC-32 of the above u32
//! ```
//!
//! The subject tells files of one kind apart: a segment's number, or a checkpoint's group. Fixed-width
//! integers are little-endian throughout the crate. This layout is the same in every format version, so
//! that a newer file is never mistaken for a damaged one.

use std::path::Path;

use yoredb_common::codec::{Decoder, Encoder};
use yoredb_common::{ClusterId, ErrorCode, FORMAT_VERSION, Result};

use crate::disk::File;

#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub(crate) magic: [u8; 8],
    pub(crate) cluster: ClusterId,
    pub(crate) subject: u32,
}

impl Stamp {
    pub(crate) const BYTES: u64 = 28;

    /// Creates the start of `file`.
    pub(crate) fn write(self, file: &File) -> Result<()> {
        let mut out = Encoder::default();
        out.raw(&self.magic).raw(&FORMAT_VERSION.to_le_bytes());
        out.raw(&self.cluster.0.to_le_bytes()).raw(&self.subject.to_le_bytes());
        let checksum = crc32fast::hash(out.as_bytes());
        file.write_at(0, out.raw(&checksum.to_le_bytes()).as_bytes())
    }

    /// Refuses a file that does not start with this stamp, and says how it differs.
    pub(crate) fn check(self, file: &File) -> Result<()> {
        let bytes = file.read_at(0, Self::BYTES)?;
        let (fields, checksum) = bytes.split_at(bytes.len() - 4);
        if crc32fast::hash(fields).to_le_bytes() != checksum {
            return Err(file.damaged("its header fails its checksum"));
        }
        let mut fields = Decoder::new(fields);
        let magic = fields.array()?;
        check_format(file.path(), u32::from_le_bytes(fields.array()?))?;
        check_cluster(file.path(), ClusterId(u64::from_le_bytes(fields.array()?)), self.cluster)?;
        if magic != self.magic || u32::from_le_bytes(fields.array()?) != self.subject {
            return Err(file.damaged("it is a copy of another file"));
        }
        Ok(())
    }
}

pub(crate) fn check_format(path: &Path, format: u32) -> Result<()> {
    if format <= FORMAT_VERSION {
        return Ok(());
    }
    Err(ErrorCode::StorageFailure.because(format!(
        "{} has format version {format}, which is newer than this build's {FORMAT_VERSION}. Upgrade YoreDB.",
        path.display()
    )))
}

pub(crate) fn check_cluster(path: &Path, found: ClusterId, ours: ClusterId) -> Result<()> {
    if found == ours {
        return Ok(());
    }
    Err(ErrorCode::StorageFailure.because(format!(
        "{} belongs to cluster {found}, not to cluster {ours}. Files of two clusters cannot be mixed.",
        path.display()
    )))
}
