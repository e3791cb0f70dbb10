//! The machine that the tests replicate, a list of lines, and a process that runs it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use yoredb_common::{Charter, ClusterId, Error, ErrorCode, GroupId, Result, ShardId, Term};
use yoredb_consensus::{DataDir, DirOptions, Group, Machine, RecordReader, RecordWriter};

pub const SHARD: GroupId = GroupId::Shard(ShardId(0));
pub const CHECKPOINT: &str = "checkpoints/shard-0.checkpoint";
/// The line that makes a journal panic.
pub const POISON: &str = "poison";

pub fn small_segments() -> DirOptions {
    DirOptions { segment_bytes: 4096, ..DirOptions::default() }
}

pub fn charter(cluster: u64) -> Charter {
    Charter { cluster: ClusterId(cluster), founders: Vec::new() }
}

#[derive(Default)]
pub struct Journal(Mutex<Vec<String>>);

impl Journal {
    pub fn lines(&self) -> Vec<String> {
        self.0.lock().clone()
    }
}

impl Machine for Journal {
    type Command = String;
    /// The entry's term and the line's position.
    type Reply = (Term, usize);
    type Image = Vec<String>;

    fn apply(&self, term: Term, line: String) -> (Term, usize) {
        assert_ne!(line, POISON);
        let mut lines = self.0.lock();
        lines.push(line);
        (term, lines.len() - 1)
    }

    fn image(&self) -> Vec<String> {
        self.lines()
    }

    fn save(lines: &Vec<String>, out: &mut RecordWriter) -> Result<()> {
        out.put(&(lines.len() as u64))?;
        lines.iter().try_for_each(|line| out.put(line))
    }

    fn restore(&self, input: &mut RecordReader) -> Result<()> {
        *self.0.lock() = (0..input.get::<u64>()?).map(|_| input.get()).collect::<Result<_>>()?;
        Ok(())
    }
}

/// A data directory with one shard in it.
pub struct Process {
    pub dir: DataDir,
    pub group: Group<Journal>,
    pub journal: Arc<Journal>,
}

impl Process {
    pub async fn start(path: &Path) -> Result<Self> {
        Self::start_with(path, DirOptions::default()).await
    }

    pub async fn start_with(path: &Path, options: DirOptions) -> Result<Self> {
        let dir = DataDir::open_alone(path, options)?;
        let journal = Arc::<Journal>::default();
        match Group::open(&dir, SHARD, journal.clone(), None).await {
            Ok(group) => Ok(Self { dir, group, journal }),
            Err(error) => {
                dir.close().await;
                Err(error)
            }
        }
    }

    pub async fn write(&self, lines: &[String]) {
        for line in lines {
            self.group.propose(line.clone()).await.unwrap();
        }
    }

    /// Returns the lines that it held.
    pub async fn stop(self) -> Vec<String> {
        self.group.shutdown().await;
        self.dir.close().await;
        self.journal.lines()
    }
}

/// Distinct lines of `width` bytes.
pub fn lines(numbers: std::ops::Range<usize>, width: usize) -> Vec<String> {
    numbers.map(|number| format!("{number:.>width$}")).collect()
}

/// The lines that a restart finds.
pub async fn recover(path: &Path) -> Vec<String> {
    Process::start(path).await.unwrap().stop().await
}

/// Asserts that a restart fails with `code`, in a message that names `file`.
pub async fn refusal(path: &Path, code: ErrorCode, file: &Path) -> Error {
    let Err(error) = Process::start(path).await else { panic!("{} was accepted", file.display()) };
    assert_eq!(error.code(), code, "{error}");
    assert!(error.message().contains(file.to_str().unwrap()), "{error} does not name {}", file.display());
    error
}

/// The segment files, oldest first.
pub fn segments(path: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(path.join("log")).unwrap().map(|entry| entry.unwrap().path());
    let mut segments: Vec<_> =
        files.filter(|file| file.extension().is_some_and(|end| end == "segment")).collect();
    segments.sort();
    segments
}

pub async fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}
