//! A process's way to its machine's [`Volume`], which may be full, and past the tripwires.

use std::any::Any;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::{Mutex, MutexGuard};
use yoredb_consensus::{Disk, DiskFile};

use super::volume::{Contents, Edit, Entry, Volume};
use super::{Access, Life};

pub(super) const NO_SPACE: &str = "no space left on the device";

impl Life {
    pub(super) fn check_alive(&self) -> io::Result<()> {
        if self.is_over() { Err(io::Error::other("the process is dead")) } else { Ok(()) }
    }

    pub(super) fn check_space(&self) -> io::Result<()> {
        if !self.machine.is_disk_full.load(SeqCst) {
            return Ok(());
        }
        self.has_run_out_of_space.store(true, SeqCst);
        Err(io::Error::new(io::ErrorKind::StorageFull, NO_SPACE))
    }

    /// Held for every change, so that none comes after a power loss.
    fn volume(&self) -> io::Result<MutexGuard<'_, Volume>> {
        let volume = self.machine.volume.lock();
        self.check_alive().map(|()| volume)
    }

    fn volume_for(&self, access: Access, path: &Path) -> io::Result<MutexGuard<'_, Volume>> {
        self.pass_storage(access, &path.to_string_lossy());
        self.volume()
    }

    fn handle(&self, path: &Path, contents: Arc<Mutex<Contents>>) -> Box<dyn DiskFile> {
        Box::new(File { life: self.clone(), path: path.to_owned(), contents })
    }
}

impl Disk for Life {
    fn is_dir(&self, path: &Path) -> bool {
        matches!(self.machine.volume.lock().entry(path), Ok(Entry::Directory))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.check_space()?;
        self.volume_for(Access::Create, path)?.change(vec![(path.to_owned(), Some(Entry::Directory))]);
        Ok(())
    }

    /// A machine runs one process at a time.
    fn lock_dir(&self, _: &Path) -> io::Result<Option<Box<dyn Any + Send>>> {
        Ok(Some(Box::new(())))
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<String>> {
        Ok(self.volume()?.list(path))
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.volume_for(Access::Sync, path)?.sync(path);
        Ok(())
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        let mut volume = self.volume_for(Access::Create, path)?;
        if let Ok(Entry::File(contents)) = volume.entry(path) {
            contents.lock().edit(Edit::Resize(0));
            return Ok(self.handle(path, contents));
        }
        self.check_space()?;
        let contents = Arc::<Mutex<Contents>>::default();
        volume.change(vec![(path.to_owned(), Some(Entry::File(contents.clone())))]);
        Ok(self.handle(path, contents))
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        match self.volume()?.entry(path)? {
            Entry::File(contents) => Ok(self.handle(path, contents)),
            Entry::Directory => Err(io::ErrorKind::IsADirectory.into()),
        }
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut volume = self.volume_for(Access::Rename, from)?;
        let entry = volume.entry(from)?;
        volume.change(vec![(from.to_owned(), None), (to.to_owned(), Some(entry))]);
        match from.extension().and_then(|extension| extension.to_str()) {
            Some("received") => self.world.journal.count("snapshots installed", 1),
            _ if to.extension() == Some("checkpoint".as_ref()) => self.world.journal.count("checkpoints", 1),
            _ => {}
        }
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.volume()?.entry(path)?;
        self.volume_for(Access::Remove, path)?.change(vec![(path.to_owned(), None)]);
        if path.extension() == Some("segment".as_ref()) {
            self.world.journal.count("log segments purged", 1);
        }
        Ok(())
    }
}

struct File {
    life: Life,
    /// The name that it was opened by.
    path: PathBuf,
    contents: Arc<Mutex<Contents>>,
}

impl File {
    fn edit(&self, edit: Edit) -> io::Result<()> {
        let _volume = self.life.volume()?;
        self.contents.lock().edit(edit);
        Ok(())
    }
}

impl DiskFile for File {
    fn length(&self) -> io::Result<u64> {
        self.life.check_alive().map(|()| self.contents.lock().bytes.len() as u64)
    }

    fn read_exactly(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.life.check_alive()?;
        let (contents, offset) = (self.contents.lock(), offset as usize);
        let bytes = contents.bytes.get(offset..offset + buffer.len()).ok_or(io::ErrorKind::UnexpectedEof)?;
        buffer.copy_from_slice(bytes);
        Ok(())
    }

    /// In two parts, between which the process may die or the space run out.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let grows = offset + bytes.len() as u64 > self.length()?;
        let (offset, (first, rest)) = (offset as usize, bytes.split_at(rand::random_range(0..=bytes.len())));
        self.edit(Edit::Write { offset, bytes: first.to_vec() })?;
        self.life.pass_storage(Access::Write, &self.path.to_string_lossy());
        if grows {
            self.life.check_space()?;
        }
        self.edit(Edit::Write { offset: offset + first.len(), bytes: rest.to_vec() })
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.edit(Edit::Resize(length as usize))
    }

    fn sync(&self) -> io::Result<()> {
        let _volume = self.life.volume_for(Access::Sync, &self.path)?;
        self.contents.lock().sync();
        Ok(())
    }
}
