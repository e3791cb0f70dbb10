//! A user's file, which an import reads several times: first to check it, and then to send it.

use std::fs::{self, File, OpenOptions};
use std::hash::Hasher;
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use clap::Args;
use encoding_rs::Encoding;

use super::code_page::{self, Guess};
use super::decode::{self, Form, Text};

#[derive(Args, Default)]
#[group(skip)]
pub(crate) struct Decoding {
    /// The encoding of a file without a byte-order mark, such as windows-1252 [default: detected]
    #[arg(long, env = "YOREDB_ENCODING", value_parser = decode::encoding)]
    encoding: Option<&'static Encoding>,
}

impl Decoding {
    pub(crate) fn open(&self, path: &Path) -> Result<Input> {
        Input::open(path, self.encoding)
    }
}

#[derive(Clone)]
pub(crate) struct Input {
    name: String,
    file: Arc<File>,
    /// What is given, or else once it has been looked for, the code page of a file that has one.
    encoding: Arc<OnceLock<Option<&'static Encoding>>>,
}

impl Input {
    /// `-` is standard input. What can be read only once, such as a pipe, is copied to a scratch file.
    pub(crate) fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let is_stdin = path.as_os_str() == "-";
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let opened = match is_stdin {
            true => copied(io::stdin()),
            false => File::open(path).map_err(Into::into).and_then(|file| match file.metadata()?.is_file() {
                true => Ok(file),
                false => copied(file),
            }),
        };
        let file = Arc::new(opened.with_context(|| format!("cannot read {name}"))?);
        Ok(Self { name, file, encoding: Arc::new(encoding.map_or_else(OnceLock::new, |_| encoding.into())) })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The text from its start.
    pub(crate) fn text(&self, form: Form) -> Result<Text> {
        let open = |encoding| Text::new(Box::new(Reading::at(&self.file, 0)), encoding, form);
        if let Some(encoding) = self.encoding.get() {
            return open(*encoding);
        }
        let guess = open(None)?.into_presumed_utf8().map(code_page::guess).transpose()?.flatten();
        if let Some(Guess { encoding, word }) = &guess {
            let (file, encoding) = (&self.name, encoding.name());
            writeln!(
                io::stderr(),
                "warning: {file} is not UTF-8, and is read as {encoding}, in which it says {word}. If that is wrong, \
                 pass --encoding."
            )?;
        }
        open(*self.encoding.get_or_init(|| guess.map(|guess| guess.encoding)))
    }

    /// Feeds the bytes of the file to `hasher`.
    pub(crate) fn hash(&self, hasher: &mut impl Hasher) -> Result<()> {
        let (mut reading, mut piece) = (Reading::at(&self.file, 0), vec![0; 64 << 10]);
        loop {
            match reading.read(&mut piece).with_context(|| format!("cannot read {}", self.name))? {
                0 => return Ok(()),
                length => hasher.write(&piece[..length]),
            }
        }
    }
}

/// A place of its own in a file that others read too.
pub(crate) struct Reading {
    file: Arc<File>,
    offset: u64,
}

impl Reading {
    pub(crate) fn at(file: &Arc<File>, offset: u64) -> Self {
        Self { file: file.clone(), offset }
    }
}

impl Read for Reading {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(out, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}

/// A file without a name, which is gone when the process ends, however it does.
pub(crate) fn scratch_file() -> Result<File> {
    let folder = std::env::temp_dir();
    let path = folder.join(format!("yoredb-{:032x}", rand::random::<u128>()));
    let file = OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(&path);
    file.and_then(|file| fs::remove_file(&path).map(|()| file))
        .with_context(|| format!("cannot write in {}. Name another folder in TMPDIR", folder.display()))
}

fn copied(mut source: impl Read) -> Result<File> {
    let mut copy = scratch_file()?;
    io::copy(&mut source, &mut copy)?;
    Ok(copy)
}
