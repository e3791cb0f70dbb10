//! The ids in a user's files, each with a number. Those that outgrow a fixed amount of memory go to a scratch file.
//!
//! An id is known by a seeded hash of 128 bits. The file holds them in the order of their hashes, each in the slot that
//! its hash points to or soon after. So a lookup is one read, where a B-tree on disk takes ten times as long, and the
//! file grows by a merge.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, ErrorKind, Read, Write};
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result};
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_128_with_seed;
use yoredb_common::Text;

use super::source::{Reading, scratch_file};

/// They just fill a table of 17 MiB.
const MOST_RECENT: usize = if cfg!(test) { 1_000 } else { 7 << 16 };
/// A hash, which is 0 in an empty slot, and a number.
const SLOT_BYTES: usize = 24;
const SLOTS_PER_READ: usize = 16;
const FAILURE: &str = "cannot keep the ids in a scratch file. Name a folder with room in TMPDIR";

/// What the files call a node or an edge. Ids are unique within their space.
pub(super) struct Key {
    pub(super) space: usize,
    pub(super) id: Text,
}

impl Key {
    /// For files that have one space.
    pub(super) fn plain(id: impl Into<Text>) -> Self {
        Self { space: 0, id: id.into() }
    }

    fn hash(&self) -> u128 {
        static SEED: LazyLock<u64> = LazyLock::new(rand::random);
        // The space cannot be part of the seed: under neighbouring seeds, short texts have each other's hashes.
        let parts =
            [xxh3_128_with_seed(self.id.as_bytes(), *SEED), self.space as u128].map(u128::to_le_bytes);
        xxh3_128_with_seed(parts.as_flattened(), *SEED) | 1
    }
}

#[derive(Default)]
pub(super) struct Ids {
    recent: HashMap<u128, u64>,
    older: Option<Spilled>,
}

impl Ids {
    pub(super) fn get(&self, key: &Key) -> Result<Option<u64>> {
        let hash = key.hash();
        match (self.recent.get(&hash), &self.older) {
            (None, Some(older)) => older.get(hash).context(FAILURE),
            (found, _) => Ok(found.copied()),
        }
    }

    /// The key must be new.
    pub(super) fn insert(&mut self, key: &Key, number: u64) -> Result<()> {
        self.recent.insert(key.hash(), number);
        if self.recent.len() == MOST_RECENT {
            let mut entries = Vec::from_iter(self.recent.drain());
            entries.sort_unstable();
            self.older = Some(Spilled::merge(self.older.as_ref(), &entries).context(FAILURE)?);
        }
        Ok(())
    }

    /// Uses it as a set, and says whether the key is new.
    pub(super) fn note(&mut self, key: &Key) -> Result<bool> {
        if self.get(key)?.is_some() { Ok(false) } else { self.insert(key, 0).map(|()| true) }
    }
}

struct Spilled {
    file: Arc<File>,
    count: usize,
}

impl Spilled {
    /// A third of the slots stay empty, which keeps the runs short.
    fn home(&self, hash: u128) -> u64 {
        (((hash >> 64) * (self.count as u128 * 3 / 2)) >> 64) as u64
    }

    /// The slots from `first` on.
    fn slots(&self, first: u64, per_read: usize) -> impl Iterator<Item = io::Result<(u128, u64)>> {
        let mut input = BufReader::with_capacity(
            per_read * SLOT_BYTES,
            Reading::at(&self.file, first * SLOT_BYTES as u64),
        );
        std::iter::from_fn(move || {
            let (mut hash, mut number) = ([0; 16], [0; 8]);
            match input.read_exact(&mut hash).and_then(|()| input.read_exact(&mut number)) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => None,
                read => Some(read.map(|()| (u128::from_le_bytes(hash), u64::from_le_bytes(number)))),
            }
        })
    }

    fn get(&self, wanted: u128) -> io::Result<Option<u64>> {
        for slot in self.slots(self.home(wanted), SLOTS_PER_READ) {
            let (hash, number) = slot?;
            if hash == 0 || hash >= wanted {
                return Ok((hash == wanted).then_some(number));
            }
        }
        Ok(None)
    }

    fn merge(older: Option<&Self>, recent: &[(u128, u64)]) -> Result<Self> {
        const BUFFERED_SLOTS: usize = 4096;
        let merged =
            Self { file: Arc::new(scratch_file()?), count: older.map_or(0, |it| it.count) + recent.len() };
        let (mut out, mut written) =
            (BufWriter::with_capacity(BUFFERED_SLOTS * SLOT_BYTES, merged.file.clone()), 0);
        let mut write = |&(hash, number): &(u128, u64)| {
            let slot = merged.home(hash).max(written);
            (written..slot).try_for_each(|_| out.write_all(&[0; SLOT_BYTES]))?;
            written = slot + 1;
            out.write_all(&hash.to_le_bytes()).and_then(|()| out.write_all(&number.to_le_bytes()))
        };
        let mut recent = recent.iter().peekable();
        for slot in older.into_iter().flat_map(|older| older.slots(0, BUFFERED_SLOTS)) {
            let slot @ (1.., _) = slot? else { continue };
            std::iter::from_fn(|| recent.next_if(|entry| **entry < slot))
                .chain([&slot])
                .try_for_each(&mut write)?;
        }
        recent.try_for_each(write)?;
        out.flush()?;
        Ok(merged)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_found_wherever_they_are_kept() {
        let (mut ids, count) = (Ids::default(), 20 * MOST_RECENT as u64 + 7);
        let key = |space, number: u64| Key { space, id: number.to_string().into() };
        (0..count).for_each(|number| ids.insert(&key(0, number), number).unwrap());
        assert_eq!(ids.recent.len(), 7);
        for number in 0..count {
            assert_eq!([0, 1].map(|space| ids.get(&key(space, number)).unwrap()), [Some(number), None]);
        }
        assert_eq!([0, count, count].map(|number| ids.note(&key(0, number)).unwrap()), [false, true, false]);
    }
}
