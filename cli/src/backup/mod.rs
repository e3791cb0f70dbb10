//! `yoredb backup` and `yoredb restore`. Both stream, and hold a page at a time.

mod folder;
pub(crate) mod restore;
mod survey;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use indicatif::{DecimalBytes, HumanCount, ProgressBar, ProgressStyle};
use tokio::time::{Instant, sleep};
use yoredb_common::Timestamp;
use yoredb_common::codec::Codec;
use yoredb_loadgen::client::{Client, Error};
use yoredb_proto::backup::{BackupRequest, Head, Page, stamped, unstamped};

use self::folder::{Backup, Folder, Writer};
use self::survey::Survey;
use crate::remote::Remote;

/// How long a request is sent again, which is enough for an election or a restart.
const PATIENCE: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_millis(250);

#[derive(Args)]
pub(crate) struct Options {
    /// Where the backup goes. If an earlier one is there, only the commits since are added
    dir: PathBuf,
    /// Reads the backup and checks it, without a server
    #[arg(long, env = "YOREDB_VERIFY")]
    verify: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let report = if options.verify {
        let folder = Folder::to_read(&options.dir);
        let backup = folder.existing_backup()?;
        let commits = HumanCount(Survey::of(&folder, &backup, Timestamp::MAX)?.commits);
        format!("The backup is whole: {commits} commits{}.", extent(&backup))
    } else {
        options.remote.run(async |client| back_up(client, &options.dir).await)?
    };
    Ok(writeln!(io::stdout(), "{report}")?)
}

async fn back_up(client: &mut Client, dir: &std::path::Path) -> Result<String> {
    let head: Head = ask(client, "/v1/admin/backup", &BackupRequest::Head {}, Duration::ZERO).await?;
    let folder = Folder::to_write(dir)?;
    let mut copy =
        Copying { client, bar: progress("Backing up", None)?, entries: 0, last_erasure: Timestamp::MIN };
    let (mut backup, mut since) = match folder.backup()? {
        Some(Backup { head: earlier, files }) => {
            let (theirs, ours) = (earlier.cluster, head.cluster);
            ensure!(
                theirs == ours,
                "{} holds a backup of cluster {theirs}, and this is {ours}. Name another directory.",
                dir.display()
            );
            ensure!(
                earlier.through <= head.through,
                "the database is behind the backup in {}. Name another directory.",
                dir.display()
            );
            (Backup { head: Head { horizon: earlier.horizon, ..head }, files }, earlier.through)
        }
        None if head.base_time() == Timestamp::MIN => (Backup { head, files: Vec::new() }, Timestamp::MIN),
        None => {
            let (mut base, time) = (folder.create_base()?, head.base_time());
            copy.pages(BackupRequest::Base { time, after: None }, &mut base).await?;
            (Backup { head, files: vec![base.finish()?] }, time)
        }
    };
    let (mut commits, objects) = (folder.create_commits(&backup.files)?, copy.entries);
    loop {
        let through = backup.head.through;
        if since < through {
            copy.pages(BackupRequest::Commits { since, through }, &mut commits).await?;
        }
        // An erasure has taken objects out of the later pages, and only with it does the backup say so.
        if copy.last_erasure <= through {
            break;
        }
        let head = ask(copy.client, "/v1/admin/backup", &BackupRequest::Head {}, PATIENCE).await?;
        (backup.head, since) = (Head { horizon: backup.head.horizon, ..head }, through);
    }
    match copy.entries - objects {
        0 => commits.discard()?,
        _ => backup.files.push(commits.finish()?),
    }
    folder.commit(&backup)?;
    copy.bar.finish_and_clear();
    Ok(format!("Backed up {} new commits{}.", HumanCount(copy.entries - objects), extent(&backup)))
}

struct Copying<'a> {
    client: &'a mut Client,
    bar: ProgressBar,
    entries: u64,
    last_erasure: Timestamp,
}

impl Copying<'_> {
    async fn pages(&mut self, first: BackupRequest, out: &mut Writer) -> Result<()> {
        let mut next = Some(first);
        while let Some(request) = next {
            let page: Page = ask(self.client, "/v1/admin/backup", &request, PATIENCE).await?;
            out.write(&page.entries)?;
            self.bar.inc(page.entries.iter().map(|entry| entry.edits.len() as u64).sum());
            self.entries += page.entries.len() as u64;
            (next, self.last_erasure) = (page.next, self.last_erasure.max(page.last_erasure));
        }
        Ok(())
    }
}

/// The times that a backup covers, and its size.
fn extent(Backup { head, files }: &Backup) -> String {
    let bound = |word, time| if time > Timestamp::MIN { format!(" {word} {time}") } else { String::new() };
    let size = DecimalBytes(files.iter().map(|file| file.bytes).sum());
    format!("{}{}, in {size}", bound("from", head.horizon), bound("through", head.through))
}

fn progress(doing: &'static str, changes: Option<u64>) -> Result<ProgressBar> {
    let (bar, template) = match changes {
        Some(changes) => {
            (ProgressBar::new(changes), "{msg} {wide_bar} {human_pos}/{human_len} changes, {eta} left")
        }
        None => (ProgressBar::no_length(), "{msg}: {human_pos} changes, {elapsed}"),
    };
    Ok(bar.with_style(ProgressStyle::with_template(template)?).with_message(doing))
}

/// Sends a request that is safe to repeat, and again for as long as `patience` while that may help.
async fn ask<T: Codec>(
    client: &mut Client,
    path: &str,
    request: &impl Codec,
    patience: Duration,
) -> Result<T> {
    let (body, mut give_up) = (stamped(request), None);
    loop {
        let error = match client.post_bytes(path, body.clone()).await {
            Ok(answer) => return Ok(unstamped(&answer)?),
            Err(error) => error,
        };
        let may_pass = match &error {
            Error::Server(error) => error.retryable,
            other => matches!(other, Error::Unreachable { .. } | Error::Interrupted { .. }),
        };
        if !may_pass || Instant::now() >= *give_up.get_or_insert(Instant::now() + patience) {
            return Err(error.into());
        }
        sleep(RETRY_PAUSE).await;
    }
}
