//! One file of the log.
//!
//! ```text
//! segment  stamp `YoreLogs` | frames | zeros
//! frame    marker [4] | length of records u64 | CRC-32 u32 | records
//! ```
//!
//! A frame is one group commit: one write and one fsync. Its checksum covers its length, its offset, the
//! segment's number and the cluster id, so data that merely looks like a frame is not taken for one.
//!
//! A frame is begun only when the one before it is durable. So a crash can tear the last frame alone,
//! though in any of its pages, and **a bad frame with a frame header anywhere behind it is damage**. An
//! empty frame does nothing but vouch for the one before it in this way.
//!
//! The zeros are written ahead of need. An fsync into them changes no metadata, which spares it the file
//! system's journal.

use std::time::{Duration, Instant};

use yoredb_common::codec::{Decoder, corrupt};
use yoredb_common::{ClusterId, Result};

use super::index::Place;
use super::record::{self, Parsed, Record};
use crate::disk::{Dir, File};
use crate::stamp::Stamp;

pub(super) const FRAME_HEADER_BYTES: u64 = 16;
const MARKER: [u8; 4] = [0xf7, b'Y', b'o', 0x9e];

/// The zeros ahead are as long as the segment is already, within these bounds.
const MIN_AHEAD_BYTES: u64 = 16 << 10;
const MAX_AHEAD_BYTES: u64 = 1 << 20;
const PAGE_BYTES: usize = 4096;

pub(super) fn name(number: u32) -> String {
    format!("{number:010}.segment")
}

pub(super) fn number(name: &str) -> Option<u32> {
    name.strip_suffix(".segment")?.parse().ok()
}

fn stamp(cluster: ClusterId, number: u32) -> Stamp {
    Stamp { magic: *b"YoreLogs", cluster, subject: number }
}

pub(super) struct Segment {
    file: File,
    cluster: ClusterId,
    pub(super) number: u32,
    /// Where the next frame goes.
    pub(super) end: u64,
    /// The length of the file, zeros included.
    pub(super) allocated: u64,
}

impl Segment {
    pub(super) fn create(dir: &Dir, cluster: ClusterId, number: u32) -> Result<Self> {
        let file = dir.create(&name(number))?;
        stamp(cluster, number).write(&file)?;
        file.sync()?;
        dir.sync()?;
        Ok(Self { file, cluster, number, end: Stamp::BYTES, allocated: Stamp::BYTES })
    }

    /// Reads the records of every whole frame, and changes nothing. A sealed segment has a known `length`.
    pub(super) fn replay(
        dir: &Dir,
        cluster: ClusterId,
        number: u32,
        length: Option<u64>,
        mut visit: impl FnMut(&Parsed<'_>, Place) -> Result<()>,
    ) -> Result<Self> {
        let file = dir.require(&name(number), "log segment")?;
        stamp(cluster, number).check(&file)?;
        let bytes = file.read_all()?;
        let mut segment = Self { file, cluster, number, end: Stamp::BYTES, allocated: bytes.len() as u64 };
        while let Some(records) = segment.frame_at(&bytes, segment.end) {
            segment.end += FRAME_HEADER_BYTES;
            for parsed in records {
                let place = Place { segment: number, length: parsed.length, offset: segment.end };
                visit(&parsed, place).map_err(|error| segment.file.damaged(error.message()))?;
                segment.end = place.end();
            }
        }
        let is_damaged = match length {
            Some(length) => segment.end != length,
            None => {
                (segment.end + 1..segment.allocated).any(|offset| segment.header_at(&bytes, offset).is_some())
            }
        };
        if is_damaged {
            let how = format!("the records at byte {} fail their checksum or are cut short", segment.end);
            return Err(segment.file.damaged(&how));
        }
        Ok(segment)
    }

    /// Cuts off a torn frame, and syncs the rest: a killed process may have left it in the page cache only.
    pub(super) fn resume(&mut self) -> Result<()> {
        self.file.truncate(self.end)?;
        self.allocated = self.end;
        self.file.sync()
    }

    /// Durably appends one frame, and says how long the sync took.
    pub(super) fn append(&mut self, batches: &[Vec<u8>]) -> Result<Duration> {
        let length: usize = batches.iter().map(Vec::len).sum();
        let mut frame = Vec::with_capacity(FRAME_HEADER_BYTES as usize + length);
        frame.extend(MARKER);
        frame.extend((length as u64).to_le_bytes());
        frame.extend(self.checksum(self.end, length as u64).to_le_bytes());
        batches.iter().for_each(|batch| frame.extend_from_slice(batch));

        self.file.write_at(self.end, &frame)?;
        self.end += frame.len() as u64;
        if self.end > self.allocated {
            self.allocated = self.end;
            // Large frames would run through the zeros at once, and only have every byte written twice.
            if (length as u64) < MAX_AHEAD_BYTES / 8 {
                self.write_zeros()?;
            }
        }
        let started = Instant::now();
        self.file.sync().map(|()| started.elapsed())
    }

    /// Page by page: after one large write the kernel caches, and later flushes, the file in large units.
    fn write_zeros(&mut self) -> Result<()> {
        while self.allocated < self.end + self.end.clamp(MIN_AHEAD_BYTES, MAX_AHEAD_BYTES) {
            let zeros = &[0; PAGE_BYTES][self.allocated as usize % PAGE_BYTES..];
            self.file.write_at(self.allocated, zeros)?;
            self.allocated += zeros.len() as u64;
        }
        Ok(())
    }

    fn checksum(&self, offset: u64, length: u64) -> u32 {
        crc32fast::hash(
            [self.cluster.0, self.number.into(), offset, length].map(u64::to_le_bytes).as_flattened(),
        )
    }

    /// The length of the frame at `offset`, if a sound header stands there.
    fn header_at(&self, bytes: &[u8], offset: u64) -> Option<u64> {
        let (length, rest) = bytes.get(offset as usize..)?.strip_prefix(&MARKER)?.split_first_chunk()?;
        let length = u64::from_le_bytes(*length);
        (u32::from_le_bytes(*rest.first_chunk()?) == self.checksum(offset, length)).then_some(length)
    }

    /// The records of the frame at `offset`, if all of it is sound.
    fn frame_at<'a>(&self, bytes: &'a [u8], offset: u64) -> Option<Vec<Parsed<'a>>> {
        let length = self.header_at(bytes, offset)?;
        let mut input =
            Decoder::new(bytes.get((offset + FRAME_HEADER_BYTES) as usize..)?.get(..length as usize)?);
        let mut records = Vec::new();
        while !input.is_empty() {
            records.push(record::parse(&mut input).ok()?);
        }
        Some(records)
    }
}

/// Reads entries that lie close together in one segment, with one call to the disk.
pub(super) fn read_entries<T>(
    dir: &Dir,
    places: &[Place],
    decode: impl Fn(u64, &[u8]) -> Result<T>,
) -> Result<Vec<T>> {
    let (Some(first), Some(last)) = (places.first(), places.last()) else { return Ok(Vec::new()) };
    let file = dir.require(&name(first.segment), "log segment")?;
    let bytes = file.read_at(first.offset, last.end() - first.offset)?;
    let read = |place: &Place| {
        let parsed = record::parse(&mut Decoder::new(&bytes[(place.offset - first.offset) as usize..]))?;
        match parsed.record {
            Record::Entry { index } => decode(index, parsed.payload),
            _ => Err(corrupt("an entry has been overwritten")),
        }
    };
    places.iter().map(|place| read(place).map_err(|error| file.damaged(error.message()))).collect()
}
