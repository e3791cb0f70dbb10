//! `log/MANIFEST`: the segments that make up the log, so that a missing or shortened one is noticed.
//!
//! ```text
//! stamp `YoreMani` | CRC-32 of body u32 | body
//! body  sealed segments (number, length), the head's number, groups (id, vote, committed, purged)
//! ```
//!
//! It is replaced atomically: after a new head has been created and before anything is written to it, and
//! before a segment is deleted. It carries each group's marks, which so outlive the segments that held them.

use yoredb_common::codec::Codec;
use yoredb_common::{ClusterId, GroupId, Result, stored_as};

use super::index::Marks;
use crate::disk::Dir;
use crate::stamp::Stamp;

const NAME: &str = "MANIFEST";
const UNFINISHED_NAME: &str = "MANIFEST.new";

/// A segment that is no longer written to.
#[derive(Clone, Copy)]
pub(super) struct Sealed {
    pub(super) number: u32,
    /// Where its last frame ends.
    pub(super) length: u64,
}
stored_as!(Sealed { number, length });

pub(super) struct Manifest {
    pub(super) sealed: Vec<Sealed>,
    /// The segment that is being written.
    pub(super) head: u32,
    pub(super) groups: Vec<(GroupId, Marks)>,
}
stored_as!(Manifest { sealed, head, groups });

fn stamp(cluster: ClusterId) -> Stamp {
    Stamp { magic: *b"YoreMani", cluster, subject: 0 }
}

impl Manifest {
    pub(super) fn read(dir: &Dir, cluster: ClusterId) -> Result<Self> {
        let file = dir.require(NAME, "log manifest")?;
        stamp(cluster).check(&file)?;
        match file.read_at(Stamp::BYTES, file.length()? - Stamp::BYTES)?.split_first_chunk() {
            Some((checksum, body)) if crc32fast::hash(body) == u32::from_le_bytes(*checksum) => {
                Self::from_bytes(body).map_err(|error| file.damaged(error.message()))
            }
            _ => Err(file.damaged("it fails its checksum")),
        }
    }

    pub(super) fn write(&self, dir: &Dir, cluster: ClusterId) -> Result<()> {
        let file = dir.create(UNFINISHED_NAME)?;
        let body = self.to_bytes();
        stamp(cluster).write(&file)?;
        file.write_at(Stamp::BYTES, &[&crc32fast::hash(&body).to_le_bytes(), &body[..]].concat())?;
        file.sync()?;
        dir.rename(UNFINISHED_NAME, NAME)
    }

    pub(super) fn oldest(&self) -> u32 {
        self.sealed.first().map_or(self.head, |segment| segment.number)
    }

    pub(super) fn sealed_bytes(&self) -> u64 {
        self.sealed.iter().map(|segment| segment.length).sum()
    }
}
