//! A file system in memory, which knows what has been synced.
//!
//! A power loss keeps that, and any selection of the rest: each change to a directory whole or not at all,
//! and each write sector by sector.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

const SECTOR_BYTES: usize = 512;

#[derive(Clone)]
pub(super) enum Entry {
    Directory,
    File(Arc<Mutex<Contents>>),
}

/// Names in one directory that change together, and what each then stands for.
type Change = Vec<(PathBuf, Option<Entry>)>;

#[derive(Default)]
pub(super) struct Volume {
    names: BTreeMap<PathBuf, Entry>,
    synced: BTreeMap<PathBuf, Entry>,
    unsynced: Vec<Change>,
}

fn rename(names: &mut BTreeMap<PathBuf, Entry>, change: Change) {
    for (path, entry) in change {
        match entry {
            Some(entry) => names.insert(path, entry),
            None => names.remove(&path),
        };
    }
}

impl Volume {
    pub(super) fn entry(&self, path: &Path) -> io::Result<Entry> {
        let root = path.parent().is_none().then_some(Entry::Directory);
        root.or_else(|| self.names.get(path).cloned()).ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    pub(super) fn list(&self, directory: &Path) -> Vec<String> {
        let paths = self.names.keys().filter(|path| path.parent() == Some(directory));
        paths.filter_map(|path| Some(path.file_name()?.to_str()?.to_owned())).collect()
    }

    pub(super) fn change(&mut self, change: Change) {
        rename(&mut self.names, change.clone());
        self.unsynced.push(change);
    }

    pub(super) fn sync(&mut self, directory: &Path) {
        for change in self.unsynced.extract_if(.., |change| change[0].0.parent() == Some(directory)) {
            rename(&mut self.synced, change);
        }
    }

    pub(super) fn lose_power(&mut self) {
        let luck = [0.0, 0.5, 0.9][rand::random_range(0..3)];
        for change in self.unsynced.drain(..).filter(|_| rand::random_bool(luck)) {
            rename(&mut self.synced, change);
        }
        self.names.clear();
        // A directory sorts before what is in it, which is lost with it.
        for (path, entry) in &self.synced {
            if path.parent().is_some_and(|parent| self.entry(parent).is_ok()) {
                if let Entry::File(contents) = entry {
                    contents.lock().lose_power(luck);
                }
                self.names.insert(path.clone(), entry.clone());
            }
        }
        self.synced = self.names.clone();
    }
}

pub(super) enum Edit {
    Write { offset: usize, bytes: Vec<u8> },
    Resize(usize),
}

impl Edit {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Resize(length) => file.resize(*length, 0),
            Self::Write { offset, bytes } => {
                file.resize(file.len().max(offset + bytes.len()), 0);
                file[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
        }
    }

    /// The parts that reach the disk independently.
    fn into_sectors(self) -> Vec<Self> {
        let Self::Write { mut offset, bytes } = self else { return vec![self] };
        let (first, rest) = bytes.split_at(bytes.len().min(SECTOR_BYTES - offset % SECTOR_BYTES));
        let sector = |bytes: &[u8]| {
            offset += bytes.len();
            Self::Write { offset: offset - bytes.len(), bytes: bytes.to_vec() }
        };
        [first].into_iter().chain(rest.chunks(SECTOR_BYTES)).map(sector).collect()
    }
}

#[derive(Default)]
pub(super) struct Contents {
    pub(super) bytes: Vec<u8>,
    synced: Vec<u8>,
    unsynced: Vec<Edit>,
}

impl Contents {
    pub(super) fn edit(&mut self, edit: Edit) {
        edit.apply(&mut self.bytes);
        self.unsynced.push(edit);
    }

    pub(super) fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|edit| edit.apply(&mut self.synced));
    }

    fn lose_power(&mut self, luck: f64) {
        let sectors = self.unsynced.drain(..).flat_map(Edit::into_sectors);
        sectors.filter(|_| rand::random_bool(luck)).for_each(|edit| edit.apply(&mut self.synced));
        self.bytes = self.synced.clone();
    }
}
