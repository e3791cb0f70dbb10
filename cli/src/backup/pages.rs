//! Taking all history from a server, a page at a time.

use std::time::Duration;

use anyhow::Result;
use indicatif::ProgressBar;
use yoredb_common::Timestamp;
use yoredb_loadgen::client::Client;
use yoredb_proto::backup::{BackupRequest, Entry, Head, Page};

use super::{PATIENCE, ask, progress};

const ROUTE: &str = "/v1/admin/backup";

pub(crate) struct Pages<'a> {
    client: &'a mut Client,
    bar: ProgressBar,
    last_erasure: Timestamp,
}

impl<'a> Pages<'a> {
    pub(crate) fn new(client: &'a mut Client, doing: &'static str) -> Result<Self> {
        Ok(Self { client, bar: progress(doing, None)?, last_erasure: Timestamp::MIN })
    }

    /// The first request, which does not wait for a server that is not there.
    pub(crate) async fn head(&mut self) -> Result<Head> {
        ask(self.client, ROUTE, &BackupRequest::Head {}, Duration::ZERO).await
    }

    /// Shows `take` the objects that there were at `time`.
    pub(crate) async fn base(
        &mut self,
        time: Timestamp,
        mut take: impl FnMut(&Vec<Entry>) -> Result<()>,
    ) -> Result<()> {
        self.follow(BackupRequest::Base { time, after: None }, &mut take).await.map(drop)
    }

    /// Shows `take` the commits after `since` and through `head`, which may have to move on. Gives their number.
    pub(crate) async fn commits(
        &mut self,
        head: &mut Head,
        mut since: Timestamp,
        mut take: impl FnMut(&Vec<Entry>) -> Result<()>,
    ) -> Result<u64> {
        let mut commits = 0;
        loop {
            let through = head.through;
            if since < through {
                commits += self.follow(BackupRequest::Commits { since, through }, &mut take).await?;
            }
            // An erasure has taken objects out of the later pages, and only with it does the copy say so.
            if self.last_erasure <= through {
                return Ok(commits);
            }
            let later = ask(self.client, ROUTE, &BackupRequest::Head {}, PATIENCE).await?;
            (*head, since) = (Head { horizon: head.horizon, ..later }, through);
        }
    }

    async fn follow(
        &mut self,
        first: BackupRequest,
        take: &mut impl FnMut(&Vec<Entry>) -> Result<()>,
    ) -> Result<u64> {
        let (mut next, mut entries) = (Some(first), 0);
        while let Some(request) = next {
            let page: Page = ask(self.client, ROUTE, &request, PATIENCE).await?;
            take(&page.entries)?;
            self.bar.inc(page.entries.iter().map(|entry| entry.edits.len() as u64).sum());
            entries += page.entries.len() as u64;
            (next, self.last_erasure) = (page.next, self.last_erasure.max(page.last_erasure));
        }
        Ok(entries)
    }
}
