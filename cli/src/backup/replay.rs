//! Sending a history that has been checked into an empty database. Run again, it goes on where it stopped.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use yoredb_common::codec::Codec;
use yoredb_common::{Operation, Timestamp};
use yoredb_loadgen::client::Client;
use yoredb_proto::backup::{Entry, Head, RestoreRequest, RestoreStep};

use super::{PATIENCE, Survey, ask, progress};

/// A request ends with the commit that has made it this large.
const REQUEST_BYTES: usize = 1 << 20;
const REQUEST_CHANGES: usize = 8192;

/// Where an entry belongs. All of the base, if there is one, comes first.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Base,
    Commits,
}

/// Entries after `head.through` are left out.
pub(crate) async fn replay(
    client: &mut Client,
    head: Head,
    survey: &Survey,
    entries: impl Iterator<Item = Result<(Part, Entry)>>,
) -> Result<()> {
    let mut replay = Replay { client, last: Timestamp::MIN, done: Timestamp::MIN, head };
    replay.take(RestoreStep::Begin {}, Duration::ZERO).await?;
    let sending = replay.send(survey, entries).await;
    sending
        .context("this is unfinished, and the database answers no query until the same command is run again")
}

struct Replay<'a> {
    client: &'a mut Client,
    head: Head,
    /// How far the entries have been read, and how far the database has been restored.
    last: Timestamp,
    done: Timestamp,
}

impl Replay<'_> {
    async fn send(
        &mut self,
        survey: &Survey,
        entries: impl Iterator<Item = Result<(Part, Entry)>>,
    ) -> Result<()> {
        let bar = progress("Writing the past", Some(survey.changes))?;
        let mut part = if self.head.base_time() > Timestamp::MIN { Part::Base } else { Part::Commits };
        let (mut batch, mut changes, mut bytes) = (Vec::new(), 0, 0);
        for next in entries {
            let (next_part, mut entry) = next?;
            if entry.time > self.head.through {
                continue;
            }
            if next_part != part || changes >= REQUEST_CHANGES || bytes >= REQUEST_BYTES {
                self.load(part, std::mem::take(&mut batch)).await?;
                (part, changes, bytes) = (next_part, 0, 0);
            }
            bar.inc(entry.edits.len() as u64);
            entry.edits.retain(|edit| {
                edit.operation == Operation::Erase || !survey.erased.contains(&edit.object.id())
            });
            (changes, bytes) = (changes + entry.edits.len(), bytes + entry.to_bytes().len());
            batch.push(entry);
        }
        self.load(part, batch).await?;
        // If the answer to this is lost, the database can still tell.
        if let Err(error) = self.take(RestoreStep::Finish { last: self.last }, PATIENCE).await {
            ensure!(self.client.cluster().await.is_ok_and(|cluster| !cluster.restoring), error);
        }
        Ok(())
    }

    async fn load(&mut self, part: Part, entries: Vec<Entry>) -> Result<()> {
        let since = self.last;
        self.last = match part {
            Part::Base => self.head.base_time(),
            Part::Commits => entries.last().map_or(since, |entry| entry.time),
        };
        match part {
            Part::Base if self.done <= self.last => self.take(RestoreStep::Base { entries }, PATIENCE).await,
            Part::Commits if self.done < self.last => {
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
