//! `yoredb backup` and `yoredb restore`. Both stream, and hold a page at a time.
//!
//! A file of changes holds the same as text, so its export shares `pages`, and its import `survey` and `replay`.

mod folder;
mod pages;
mod replay;
pub(crate) mod restore;
mod survey;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use indicatif::{DecimalBytes, HumanCount, ProgressBar, ProgressStyle};
use tokio::time::{Instant, sleep};
use yoredb_common::Timestamp;
use yoredb_common::codec::Codec;
use yoredb_loadgen::client::{Client, Error};
use yoredb_proto::backup::{Head, stamped, unstamped};

pub(crate) use self::folder::hex;
use self::folder::{Backup, Folder};
pub(crate) use self::pages::Pages;
pub(crate) use self::replay::{Part, replay};
pub(crate) use self::survey::Survey;
use crate::remote::Remote;

/// How long a request is sent again, which is enough for an election or a restart.
const PATIENCE: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_millis(250);

#[derive(Args)]
pub(crate) struct Options {
    /// Where the backup goes. If an earlier one is there, only the commits since are added
    dir: PathBuf,
    /// Reads the backup and checks it, without a server
    #[arg(long, env = "YOREDB_VERIFY", value_parser = BoolishValueParser::new())]
    verify: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let report = if options.verify {
        let folder = Folder::to_read(&options.dir);
        let backup = folder.existing_backup()?;
        let commits = HumanCount(folder.survey(&backup, Timestamp::MAX)?.commits);
        format!("The backup is whole: {commits} commits{}.", extent(&backup))
    } else {
        options.remote.run(async |client| back_up(client, &options.dir).await)?
    };
    Ok(writeln!(io::stdout(), "{report}")?)
}

async fn back_up(client: &mut Client, dir: &std::path::Path) -> Result<String> {
    let mut pages = Pages::new(client, "Backing up")?;
    let (head, folder) = (pages.head().await?, Folder::to_write(dir)?);
    let (mut backup, since) = match folder.backup()? {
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
            pages.base(time, |entries| base.write(entries)).await?;
            (Backup { head, files: vec![base.finish()?] }, time)
        }
    };
    let mut file = folder.create_commits(&backup.files)?;
    let commits = pages.commits(&mut backup.head, since, |entries| file.write(entries)).await?;
    match commits {
        0 => file.discard()?,
        _ => backup.files.push(file.finish()?),
    }
    folder.commit(&backup)?;
    Ok(format!("Backed up {} new commits{}.", HumanCount(commits), extent(&backup)))
}

/// The times that a backup covers, and its size.
fn extent(Backup { head, files }: &Backup) -> String {
    let bound = |word, time| if time > Timestamp::MIN { format!(" {word} {time}") } else { String::new() };
    let size = DecimalBytes(files.iter().map(|file| file.bytes).sum());
    format!("{}{}, in {size}", bound("from", head.horizon), bound("through", head.through))
}

/// Shown on a terminal only, and gone once it is dropped.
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
