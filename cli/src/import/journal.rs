//! Commits that can be taken up again after a break, with none made twice.
//!
//! An import is the same series of numbered batches each time that it is run. A batch's commit carries the name of the
//! run and the batch's number in its `meta`, so the database itself says how far a run got, whenever it was stopped.
//! A file on the client holds the rest: that the run exists, since when, and the ids that its nodes were given. Those
//! are on disk before their commit is asked for. The file is removed when the run has finished.

use std::fs::{self, File, OpenOptions};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query};

use super::source::Input;

/// After this long, a run is taken for abandoned.
const KEPT_FOR: Duration = Duration::from_secs(90 * 86_400);

#[derive(Args, Default)]
pub(super) struct ResumeOptions {
    /// Goes on with an import that was interrupted, given the same files and flags
    #[arg(long, env = "YOREDB_RESUME", value_parser = BoolishValueParser::new())]
    pub(super) resume: bool,
    /// Where an import keeps what --resume needs [default: ~/.local/state/yoredb]
    #[arg(long, env = "YOREDB_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

impl ResumeOptions {
    fn folder(&self) -> PathBuf {
        let usual = std::env::var_os("XDG_STATE_HOME").filter(|it| !it.is_empty()).map(PathBuf::from);
        let usual = usual.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
        self.state_dir.clone().unwrap_or_else(|| usual.unwrap_or_else(std::env::temp_dir).join("yoredb"))
    }
}

/// Tells imports apart. `meaning` is all that their batches depend on, besides the bytes of the files.
pub(super) fn fingerprint(inputs: &[&Input], meaning: impl Hash) -> Result<u64> {
    let mut hasher = DefaultHasher::new();
    (env!("CARGO_PKG_VERSION"), meaning).hash(&mut hasher);
    inputs.iter().try_for_each(|input| input.hash(&mut hasher))?;
    Ok(hasher.finish())
}

/// A line of the file.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
enum Entry {
    /// The time before its first commit, and the server that it began with.
    Began(String, String),
    /// A batch's nodes, each with its place in the import and its id. A later attempt overrules an earlier one.
    Ids(u64, Vec<(usize, u64)>),
    /// A batch that is done, although it may have made no commit.
    Done(u64),
}

/// What an earlier run of the same import has done to this database.
enum Earlier {
    Unfinished(Journal),
    /// It ended before its first commit.
    Fruitless,
    /// Nothing, but it may be for another database, or just starting.
    Elsewhere,
}

pub(super) struct Journal {
    path: PathBuf,
    /// `None` where it could not be made, which only rules out resuming.
    file: Option<File>,
    /// How many batches earlier attempts have committed.
    pub(super) done: u64,
}

impl Journal {
    pub(super) async fn open(client: &mut Client, options: &ResumeOptions, fingerprint: u64) -> Result<Self> {
        let since = client.query("RETURN 1").await?.read_time.context("the server gave no read time")?;
        let (folder, prefix) = (options.folder(), format!("import-{fingerprint:016x}-"));
        let (mut unfinished, mut has_tried) = (Vec::new(), false);
        for path in runs(&folder, &prefix) {
            match Self::reopen(client, &path, options.resume).await {
                Ok(Earlier::Unfinished(run)) => unfinished.push(run),
                Ok(Earlier::Fruitless) => has_tried |= fs::remove_file(&path).is_ok(),
                Ok(Earlier::Elsewhere) => {}
                Err(error) => bail!(
                    "this import was begun before, and the database cannot say how far it got: {error:#}\nTo import \
                     all of it once more, delete {}.",
                    path.display()
                ),
            }
        }
        match (unfinished.pop(), options.resume) {
            (Some(run), _) if run.file.as_ref().is_some_and(|file| file.try_lock().is_err()) => {
                bail!("this import is under way in another process. Wait for it to end.")
            }
            (Some(run), true) => return Ok(run),
            (Some(run), false) => bail!(
                "this import was begun before, and a part of it is in the database. Pass --resume for the rest, or \
                 delete {} to import all of it once more.",
                run.path.display()
            ),
            (None, resume) => ensure!(
                !resume || has_tried,
                "there is nothing to resume: {} knows of no unfinished import of these files with these flags. It has \
                 finished, had not begun to write, or its files have been changed since.",
                folder.display()
            ),
        }
        let path = folder.join(format!("{prefix}{:08x}", rand::random::<u32>()));
        let made = fs::create_dir_all(&folder).and_then(|()| File::create_new(&path));
        if let Err(error) = &made {
            let cure = "Name another folder with --state-dir.";
            let folder = folder.display();
            writeln!(io::stderr(), "warning: this import cannot be resumed: {folder}: {error}. {cure}")?;
        }
        let mut journal = Self { path, file: made.ok(), done: 0 };
        journal.file.iter().for_each(|file| drop(file.try_lock()));
        journal.append(&Entry::Began(since, client.url().to_owned()), true)?;
        Ok(journal)
    }

    async fn reopen(client: &mut Client, path: &Path, must_be_exact: bool) -> Result<Earlier> {
        let Ok(file) = OpenOptions::new().append(true).open(path) else { return Ok(Earlier::Elsewhere) };
        let mut journal = Self { path: path.to_owned(), file: None, done: 0 };
        let Some(Entry::Began(since, url)) = journal.entries()?.next() else { return Ok(Earlier::Elsewhere) };
        if must_be_exact {
            await_transactions(client).await?;
        }
        let query =
            "CALL temporal.commits($since) YIELD meta WHERE meta.import = $run RETURN max(meta.batch)";
        let last =
            match client.query(Query::new(query).param("since", since).param("run", journal.run())).await {
                Err(_) if !must_be_exact && url != client.url() => return Ok(Earlier::Elsewhere),
                last => last?,
            };
        let Some(committed) = last.single().and_then(Value::as_u64) else {
            let is_over = url == client.url() && file.try_lock().is_ok();
            return Ok(if is_over { Earlier::Fruitless } else { Earlier::Elsewhere });
        };
        let noted =
            journal.entries()?.filter_map(|it| if let Entry::Done(batch) = it { Some(batch) } else { None });
        (journal.done, journal.file) = (noted.fold(committed, u64::max), Some(file));
        Ok(Earlier::Unfinished(journal))
    }

    fn run(&self) -> String {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        name.trim_start_matches("import-").to_owned()
    }

    /// What the commit of a batch must carry. Batches count from 1.
    pub(super) fn meta(&self, batch: u64) -> Value {
        json!({"import": self.run(), "batch": batch})
    }

    /// The places and the ids of the nodes that earlier attempts have committed.
    pub(super) fn ids(&self) -> Result<Vec<(usize, u64)>> {
        let mut all = Vec::new();
        for entry in (self.done > 0).then(|| self.entries()).transpose()?.into_iter().flatten() {
            match entry {
                Entry::Ids(batch, ids) if batch <= self.done => all.extend(ids),
                _ => {}
            }
        }
        Ok(all)
    }

    pub(super) fn note_ids(&mut self, batch: u64, ids: &[(usize, u64)]) -> Result<()> {
        if ids.is_empty() { Ok(()) } else { self.append(&Entry::Ids(batch, ids.to_vec()), true) }
    }

    pub(super) fn note_done(&mut self, batch: u64) -> Result<()> {
        self.append(&Entry::Done(batch), false)
    }

    /// For a run that has finished, or has certainly written nothing.
    pub(super) fn remove(self) {
        // One that stays only makes the same import ask for --resume, which then has nothing to do.
        fs::remove_file(&self.path).ok();
    }

    /// The end of the message about a run that has stopped halfway.
    pub(super) fn advice(&self) -> &'static str {
        if self.file.is_some() { " To go on from there, run the same command with --resume." } else { "" }
    }

    /// A line that a crash has cut short is passed over: its commit was never asked for.
    fn entries(&self) -> Result<impl Iterator<Item = Entry> + use<>> {
        let file = File::open(&self.path).with_context(|| format!("cannot read {}", self.path.display()))?;
        Ok(BufReader::new(file)
            .lines()
            .map_while(Result::ok)
            .filter_map(|line| serde_json::from_str(&line).ok()))
    }

    fn append(&mut self, entry: &Entry, must_last: bool) -> Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        let line = format!("\n{}", serde_json::to_string(entry)?);
        file.write_all(line.as_bytes())
            .and_then(|()| if must_last { file.sync_data() } else { Ok(()) })
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// The files of the runs with this prefix. Abandoned ones, of any import, are removed on the way.
fn runs(folder: &Path, prefix: &str) -> Vec<PathBuf> {
    let mut runs = Vec::new();
    for file in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = file.file_name().to_string_lossy().into_owned();
        let age = file.metadata().ok().and_then(|it| it.modified().ok()?.elapsed().ok());
        let is_journal = name
            .strip_prefix("import-")
            .is_some_and(|rest| rest.len() == 25 && rest.chars().all(|c| c.is_ascii_hexdigit() || c == '-'));
        if name.starts_with(prefix) {
            runs.push(file.path());
        } else if is_journal && age > Some(KEPT_FOR) {
            fs::remove_file(file.path()).ok();
        }
    }
    runs
}

/// Waits for the transactions that are under way, since the last of the interrupted run may be among them.
async fn await_transactions(client: &mut Client) -> Result<()> {
    const BUSY: &str = "SHOW TRANSACTIONS YIELD transactionId, status WHERE status IN ['running', 'committing'] RETURN transactionId";
    let mut awaited = client.query(BUSY).await?.rows;
    while !awaited.is_empty() {
        tokio::time::sleep(Duration::from_millis(100)).await;
        let remaining = client.query(BUSY).await?.rows;
        awaited.retain(|id| remaining.contains(id));
    }
    Ok(())
}
