//! A backup's directory: a manifest, and the files that it lists with their checksums.
//!
//! Each run adds one file, and then replaces the manifest. So a backup that is cut short leaves the earlier one whole.
//! A file is gzip over frames, each a 4-byte length and a sequence of entries.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use yoredb_common::codec::Codec;
use yoredb_common::{FORMAT_VERSION, Timestamp};
use yoredb_proto::backup::{Entry, Head};

use super::{Part, Survey};

const MANIFEST: &str = "manifest.json";
const UNFINISHED_MANIFEST: &str = "manifest.json.new";
const LOCK: &str = "LOCK";
const BASE: &str = "base.gz";
const COMMITS_PREFIX: &str = "commits-";

pub(super) struct Folder {
    path: PathBuf,
    /// Held by a run that writes.
    _lock: Option<File>,
}

/// What a backup holds.
pub(super) struct Backup {
    pub(super) head: Head,
    /// In order. Only the first may be a base.
    pub(super) files: Vec<Listing>,
}

#[derive(Clone, Deserialize, Serialize)]
pub(super) struct Listing {
    pub(super) name: String,
    pub(super) bytes: u64,
    sha256: String,
}

#[derive(Deserialize, Serialize)]
struct Manifest {
    format: u32,
    /// These two repeat the head, for people.
    cluster: String,
    through: String,
    /// In its stored form, in base 64.
    head: String,
    files: Vec<Listing>,
    /// Of this manifest as compact JSON, with this field empty.
    sha256: String,
}

impl Manifest {
    fn checksum(&mut self) -> Result<String> {
        let stated = std::mem::take(&mut self.sha256);
        let checksum = hex(&Sha256::digest(serde_json::to_vec(self)?));
        self.sha256 = stated;
        Ok(checksum)
    }
}

impl Listing {
    fn is_base(&self) -> bool {
        self.name == BASE
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Folder {
    pub(super) fn to_read(path: &Path) -> Self {
        Self { path: path.to_owned(), _lock: None }
    }

    /// Creates it if need be, and keeps other runs out.
    pub(super) fn to_write(path: &Path) -> Result<Self> {
        let opening = || {
            fs::create_dir_all(path)?;
            let names =
                fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
            let names = names.collect::<io::Result<Vec<_>>>()?;
            // A first run that was cut short has left one file of commits at most.
            let is_harmless = |name: &&String| {
                [LOCK, BASE, UNFINISHED_MANIFEST, "lost+found", &commits_name(1)].contains(&name.as_str())
            };
            if let (false, Some(name)) =
                (names.iter().any(|it| it == MANIFEST), names.iter().find(|it| !is_harmless(it)))
            {
                bail!("it holds `{name}`, but no {MANIFEST}. Name an empty directory, or an earlier backup.");
            }
            let lock = File::create(path.join(LOCK))?;
            lock.try_lock().map_err(|_| anyhow!("another backup is being written there"))?;
            Ok(Self { path: path.to_owned(), _lock: Some(lock) })
        };
        opening().with_context(|| format!("cannot back up to {}", path.display()))
    }

    /// What the manifest says, if there is one. Its files are there, with their lengths.
    pub(super) fn backup(&self) -> Result<Option<Backup>> {
        let path = self.path.join(MANIFEST);
        let text = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            text => text.with_context(|| format!("cannot read {}", path.display()))?,
        };
        #[derive(Deserialize)]
        struct Stamp {
            format: u32,
        }
        let unreadable = |error| self.damaged(MANIFEST, error);
        let Stamp { format } = serde_json::from_slice(&text).map_err(unreadable)?;
        ensure!(
            format <= FORMAT_VERSION,
            "the backup in {} has format {format}, and this version reads up to {FORMAT_VERSION}. Use a newer YoreDB.",
            self.path.display()
        );
        let mut manifest: Manifest = serde_json::from_slice(&text).map_err(unreadable)?;
        ensure!(
            manifest.checksum()? == manifest.sha256,
            self.damaged(MANIFEST, "its checksum does not match")
        );
        for Listing { name, bytes, .. } in &manifest.files {
            ensure!(
                Path::new(name).file_name() == Some(name.as_ref()),
                self.damaged(MANIFEST, "it names a file elsewhere")
            );
            let found = fs::metadata(self.path.join(name)).map_err(|error| self.damaged(name, error))?.len();
            ensure!(
                found == *bytes,
                self.damaged(name, format_args!("it has {found} bytes, and should have {bytes}"))
            );
        }
        let head = Head::from_bytes(&BASE64_STANDARD.decode(&manifest.head)?)
            .map_err(|it| self.damaged(MANIFEST, it))?;
        Ok(Some(Backup { head, files: manifest.files }))
    }

    /// The same, where there must be one.
    pub(super) fn existing_backup(&self) -> Result<Backup> {
        let path = self.path.display();
        self.backup()?.with_context(|| format!("{path} holds no finished backup: it has no {MANIFEST}"))
    }

    /// Makes `backup` what the directory holds, durably and in one step.
    pub(super) fn commit(&self, Backup { head, files }: &Backup) -> Result<()> {
        let mut manifest = Manifest {
            format: FORMAT_VERSION,
            cluster: head.cluster.to_string(),
            through: head.through.to_string(),
            head: BASE64_STANDARD.encode(head.to_bytes()),
            files: files.clone(),
            sha256: String::new(),
        };
        manifest.sha256 = manifest.checksum()?;
        let (text, unfinished) =
            (serde_json::to_string_pretty(&manifest)?, self.path.join(UNFINISHED_MANIFEST));
        let writing = || {
            let mut file = File::create(&unfinished)?;
            writeln!(file, "{text}").and_then(|()| file.sync_all())?;
            File::open(&self.path)?.sync_all()?;
            fs::rename(&unfinished, self.path.join(MANIFEST))?;
            self.path.canonicalize()?.ancestors().take(2).try_for_each(|it| File::open(it)?.sync_all())
        };
        writing().with_context(|| format!("cannot write {}", self.path.join(MANIFEST).display()))
    }

    pub(super) fn create_base(&self) -> Result<Writer> {
        self.create(BASE.to_owned())
    }

    /// The file of commits that follows `files`.
    pub(super) fn create_commits(&self, files: &[Listing]) -> Result<Writer> {
        self.create(commits_name(files.iter().filter(|file| !file.is_base()).count() + 1))
    }

    fn create(&self, name: String) -> Result<Writer> {
        let path = self.path.join(&name);
        let file = File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Writer { name, path, out: GzEncoder::new(BufWriter::new(file), Compression::fast()) })
    }

    /// Reads and checks all of it, and counts what lies at or before `until`.
    pub(super) fn survey(&self, Backup { head, files }: &Backup, until: Timestamp) -> Result<Survey> {
        let mut survey = Survey::new(head.base_time(), until)?;
        for file in files {
            let found =
                checksum_of(&self.path.join(&file.name)).map_err(|error| self.damaged(&file.name, error))?;
            ensure!(found == file.sha256, self.damaged(&file.name, "its checksum does not match"));
            for next in self.entries(file) {
                let (part, entry) = next?;
                let is_in_order = survey.see(part, &entry) && survey.latest <= head.through;
                ensure!(is_in_order, self.damaged(&file.name, "its commits are out of order"));
            }
        }
        Ok(survey.finish())
    }

    pub(super) fn entries(&self, file: &Listing) -> impl Iterator<Item = Result<(Part, Entry)>> {
        let part = if file.is_base() { Part::Base } else { Part::Commits };
        let (mut input, mut frame) = (None, Vec::new().into_iter());
        let mut next = move || {
            let input = match &mut input {
                Some(input) => input,
                None => input.insert(BufReader::new(GzDecoder::new(File::open(self.path.join(&file.name))?))),
            };
            while frame.len() == 0
                && let Some(entries) = read_frame(input)?
            {
                frame = entries.into_iter();
            }
            anyhow::Ok(frame.next().map(|entry| (part, entry)))
        };
        std::iter::from_fn(move || next().map_err(|error| self.damaged(&file.name, error)).transpose())
    }

    fn damaged(&self, name: &str, how: impl std::fmt::Display) -> anyhow::Error {
        anyhow!("the backup is damaged: {}: {how}", self.path.join(name).display())
    }
}

fn commits_name(number: usize) -> String {
    format!("{COMMITS_PREFIX}{number:06}.gz")
}

fn checksum_of(path: &Path) -> io::Result<String> {
    let (mut input, mut hasher) = (BufReader::with_capacity(1 << 16, File::open(path)?), Sha256::new());
    while let bytes @ [_, ..] = input.fill_buf()? {
        let length = bytes.len();
        hasher.update(bytes);
        input.consume(length);
    }
    Ok(hex(&hasher.finalize()))
}

fn read_frame(input: &mut impl BufRead) -> Result<Option<Vec<Entry>>> {
    if input.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let (mut length, mut frame) = ([0; 4], Vec::new());
    input.read_exact(&mut length)?;
    input.take(u32::from_be_bytes(length).into()).read_to_end(&mut frame)?;
    Ok(Some(Vec::from_bytes(&frame)?))
}

pub(super) struct Writer {
    name: String,
    path: PathBuf,
    out: GzEncoder<BufWriter<File>>,
}

impl Writer {
    pub(super) fn write(&mut self, entries: &Vec<Entry>) -> Result<()> {
        let frame = entries.to_bytes();
        let length = u32::try_from(frame.len()).context("a commit is larger than 4 GiB")?.to_be_bytes();
        let written = self.out.write_all(&length).and_then(|()| self.out.write_all(&frame));
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// Makes the file durable.
    pub(super) fn finish(self) -> Result<Listing> {
        let Self { name, path, out } = self;
        let finishing = || {
            let file = out.finish()?.into_inner()?;
            file.sync_all()?;
            io::Result::Ok(Listing { name, bytes: file.metadata()?.len(), sha256: checksum_of(&path)? })
        };
        finishing().with_context(|| format!("cannot write {}", path.display()))
    }

    pub(super) fn discard(self) -> Result<()> {
        Ok(fs::remove_file(self.path)?)
    }
}
