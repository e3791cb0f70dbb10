//! The change feed: whole commits in order, read from the commit log like any other past.
//!
//! All that a reader has on the server is the time of its last commit. So it holds nothing back however slow it is,
//! and can go on from that time at any coordinator.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use yoredb_common::memory::Claim;
use yoredb_common::{Map, Period, Result, Timestamp, Value};
use yoredb_cypher::{Annals, CommitPage, Graph, LoggedCommit};

use crate::database::Database;
use crate::statement::{Row, expect_plan, row_bytes};
use crate::transaction::Transaction;

const CHANGES: &str = "CALL temporal.changes($from, $to)";
/// A page waits for its reader, which is no reason for it to time out.
const PAGE_TIMEOUT: Duration = Duration::from_secs(24 * 3600);

/// Where the commits go.
pub(crate) trait Subscriber: Send {
    /// Takes a commit, with a row `commitTime, kind, op, before, after` for each of its changes.
    fn deliver(&mut self, commit: &LoggedCommit, changes: &[Row]) -> impl Future<Output = Result<()>> + Send;
}

pub(crate) struct Feed {
    database: Arc<Database>,
    /// All up to this time has been delivered. `None` before the oldest commit that is kept.
    since: Option<Timestamp>,
}

impl Feed {
    /// Fails as a query would if the commits after `since` cannot be had. Gives the latest time that there can be one.
    pub(crate) async fn open(database: Arc<Database>, since: Value) -> Result<(Self, Timestamp)> {
        let txn = Transaction::begin(&database.cluster).await?;
        let params = Map::from([("from".into(), since.clone()), ("to".into(), since.clone())]);
        if !since.is_null() {
            let (statement, input) = (
                database.compile(CHANGES, &txn.catalog)?,
                database.input(params, None, Instant::now(), None),
            );
            let checked = expect_plan(&statement)?.run(&txn, &input)?.next_batch().await;
            checked.map_err(|error| {
                error.code().because(error.message().replace("temporal.changes", "since"))
            })?;
        }
        let is_now = matches!(&since, Value::String(text) if text.eq_ignore_ascii_case("now"));
        let since = match since {
            Value::Null => None,
            _ if is_now => Some(txn.present),
            since => Some(yoredb_cypher::to_timestamp(&since)?),
        };
        Ok((Self { database, since }, txn.present))
    }

    /// Delivers the next commits up to `until`, and says whether more are waiting. After an error it can go on.
    pub(crate) async fn advance(
        &mut self,
        until: Timestamp,
        subscriber: &mut impl Subscriber,
    ) -> Result<bool> {
        let txn = Transaction::begin(&self.database.cluster).await?;
        let (since, until) = (self.since.unwrap_or(txn.horizon()), until.min(txn.present));
        if since >= txn.present {
            // While a backfill is open, the horizon may be ahead of the present.
            return Ok(false);
        }
        let CommitPage { commits, rest } = txn.commits(Period::new(since.next(), until.next())).await?;
        let through = rest.map_or(until.max(since), |rest| rest.from.previous());
        // Even with nothing to deliver, this finds out whether commits have expired unseen.
        let params = Map::from([
            ("from".into(), since.into()),
            ("to".into(), commits.last().map_or(since, |it| it.time).into()),
        ]);
        if !commits.is_empty() || since < txn.horizon() {
            let statement = self.database.compile(CHANGES, &txn.catalog)?;
            let input = self.database.input(params, None, Instant::now(), Some(PAGE_TIMEOUT));
            let mut execution = expect_plan(&statement)?.run(&txn, &input)?;
            let mut rows = execution.next_batch().await?.unwrap_or_default().into_iter().peekable();
            for commit in &commits {
                let (time, mut changes) = (Value::from(commit.time), Vec::new());
                let (claim, mut bytes) = (Claim::default(), 0);
                while let Some(row) = rows.next_if(|row| row[0] == time) {
                    // They are held twice: as rows, and as what the subscriber makes of them.
                    bytes += 2 * row_bytes(&row);
                    claim.cover(bytes)?;
                    changes.push(row);
                    if rows.peek().is_none() {
                        rows = execution.next_batch().await?.unwrap_or_default().into_iter().peekable();
                    }
                }
                subscriber.deliver(commit, &changes).await?;
                self.since = Some(commit.time);
            }
        }
        self.since = Some(through).filter(|through| *through > Timestamp::MIN);
        Ok(rest.is_some())
    }
}
