//! `yoredb restore`: checks all of a backup, and only then sends it.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::HumanCount;
use yoredb_common::codec::Codec;
use yoredb_common::{Operation, Timestamp, Value};
use yoredb_loadgen::client::Client;
use yoredb_proto::backup::{Entry, Head, RestoreRequest, RestoreStep};

use super::folder::{Backup, Folder};
use super::survey::Survey;
use super::{PATIENCE, ask, progress};
use crate::remote::Remote;

/// A request ends with the commit that has made it this large.
const REQUEST_BYTES: usize = 1 << 20;
const REQUEST_CHANGES: usize = 8192;

#[derive(Args)]
pub(crate) struct Options {
    /// A directory that `yoredb backup` has written
    dir: PathBuf,
    /// Leaves out the commits after this time: ISO 8601, or epoch milliseconds
    #[arg(long, env = "YOREDB_AS_OF", value_name = "TIME", value_parser = parse_time)]
    as_of: Option<Timestamp>,
    #[command(flatten)]
    remote: Remote,
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    let value = text.parse::<i64>().map_or_else(|_| Value::from(text.to_owned()), Value::from);
    yoredb_cypher::to_timestamp(&value).map_err(|error| error.message().to_owned())
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let folder = Folder::to_read(&options.dir);
    let backup = folder.existing_backup()?;
    let head = cut(&backup.head, options.as_of)?;
    let survey = Survey::of(&folder, &backup, head.through)?;
    let through =
        if head.through > Timestamp::MIN { format!(" through {}", head.through) } else { String::new() };
    options.remote.run(async |client| {
        let mut restore = Restore { client, last: Timestamp::MIN, done: Timestamp::MIN, head };
        restore.take(RestoreStep::Begin {}, Duration::ZERO).await?;
        let sending = restore.send(&folder, &backup, &survey).await;
        sending.context("the restore is unfinished, and the database answers no query until it is run again")
    })?;
    Ok(writeln!(io::stdout(), "Restored {} commits{through}.", HumanCount(survey.commits))?)
}

/// The head of a backup that would have been made at `as_of`.
fn cut(head: &Head, as_of: Option<Timestamp>) -> Result<Head> {
    let mut head = head.clone();
    if let Some(time) = as_of {
        ensure!(
            time <= head.through,
            "the backup ends at {}, before {time}. Leave --as-of out.",
            head.through
        );
        ensure!(
            time >= head.base_time(),
            "the backup begins at {}, after {time}. Integers are milliseconds.",
            head.base_time()
        );
        head.through = time;
        head.schema.indexes.retain(|index| index.covers_from <= Some(time));
    }
    Ok(head)
}

struct Restore<'a> {
    client: &'a mut Client,
    head: Head,
    /// How far the files have been read, and how far the database has been restored.
    last: Timestamp,
    done: Timestamp,
}

impl Restore<'_> {
    async fn send(&mut self, folder: &Folder, backup: &Backup, survey: &Survey) -> Result<()> {
        let bar = progress("Restoring", Some(survey.changes))?;
        for file in &backup.files {
            let (mut entries, mut changes, mut bytes) = (Vec::new(), 0, 0);
            for frame in folder.read(file)? {
                let through = self.head.through;
                for mut entry in frame?.into_iter().filter(|entry| entry.time <= through) {
                    bar.inc(entry.edits.len() as u64);
                    entry.edits.retain(|edit| {
                        edit.operation == Operation::Erase || !survey.erased.contains(&edit.object.id())
                    });
                    (changes, bytes) = (changes + entry.edits.len(), bytes + entry.to_bytes().len());
                    entries.push(entry);
                    if changes >= REQUEST_CHANGES || bytes >= REQUEST_BYTES {
                        self.load(std::mem::take(&mut entries), file.is_base()).await?;
                        (changes, bytes) = (0, 0);
                    }
                }
            }
            self.load(entries, file.is_base()).await?;
        }
        // If the answer to this is lost, the database can still tell.
        if let Err(error) = self.take(RestoreStep::Finish { last: self.last }, PATIENCE).await {
            ensure!(self.client.cluster().await.is_ok_and(|cluster| !cluster.restoring), error);
        }
        bar.finish_and_clear();
        Ok(())
    }

    async fn load(&mut self, entries: Vec<Entry>, is_base: bool) -> Result<()> {
        let since = self.last;
        self.last =
            if is_base { self.head.base_time() } else { entries.last().map_or(since, |entry| entry.time) };
        match is_base {
            true if self.done <= self.last => self.take(RestoreStep::Base { entries }, PATIENCE).await,
            false if self.done < self.last => {
                self.take(RestoreStep::Commits { since, entries }, PATIENCE).await
            }
            _ => Ok(()),
        }
    }

    async fn take(&mut self, step: RestoreStep, patience: Duration) -> Result<()> {
        let request = RestoreRequest { head: self.head.clone(), step };
        self.done = ask(self.client, "/v1/admin/restore", &request, patience).await?;
        Ok(())
    }
}
