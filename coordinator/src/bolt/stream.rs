//! One statement, and its records on their way to the client.
//!
//! It runs in a task of its own, which holds nobody up while the client is slow, and waits once it is a few
//! batches ahead. Dropping the stream stops it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};
use yoredb_bolt::Response;
use yoredb_common::memory::Claim;
use yoredb_common::{ErrorCode, Map, Result};
use yoredb_cypher::Statement;

use super::failure::Answered;
use super::socket::BATCH_BYTES;
use super::summary::{self, Observer};
use super::terms::Agreed;
use crate::Database;
use crate::access::Caller;
use crate::control::Catalog;
use crate::statement::{Request, Rows, Sink};
use crate::telemetry::Kind;
use crate::transaction::Transaction;

/// Enough for a small statement to end without waiting: its columns, a batch, and its summary.
const EVENTS_AHEAD: usize = 3;
/// How long a read that is no longer wanted may go on, in case it is about to end with its warnings.
const DISCARD_GRACE: Duration = Duration::from_millis(100);

/// What a statement may change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Nature {
    Read,
    Data,
    Schema,
}

impl Nature {
    /// The plan stays in the cache, where the query service finds it.
    pub(super) fn of(database: &Database, query: &str, catalog: &Catalog) -> Result<Self> {
        let started = Instant::now();
        let statement = database.compile(query, catalog);
        Ok(
            match &*statement
                .inspect_err(|error| database.metrics.record(Kind::Read, started.elapsed(), Some(error)))?
            {
                Statement::Query(plan) if plan.writes() => Self::Data,
                Statement::Query(_) => Self::Read,
                Statement::Schema(_) => Self::Schema,
            },
        )
    }
}

enum Event {
    Columns(Vec<String>),
    Records(Batch),
    End(Result<Map>),
}

/// `RECORD` messages, ready to be sent.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    taken: usize,
}

impl Batch {
    fn left(&self) -> usize {
        self.ends.len() - self.taken
    }

    fn size_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.capacity() + self.ends.capacity() * size_of::<usize>()
    }
}

pub(super) struct Stream {
    task: JoinSet<()>,
    events: mpsc::Receiver<Event>,
    nature: Nature,
    is_in_transaction: bool,
    database_name: &'static str,
    columns: Option<Vec<String>>,
    batches: VecDeque<Batch>,
    held_bytes: usize,
    /// Set once the statement has ended well.
    summary: Option<Map>,
}

impl Stream {
    /// Starts a statement in `txn`, or else as its own transaction. It lets go of `txn` before it ends.
    pub(super) fn start(
        database: &Arc<Database>,
        caller: &Caller,
        txn: Option<Arc<Transaction>>,
        terms: &Agreed,
        nature: Nature,
        request: Request,
    ) -> Self {
        let ((sender, events), mut task) = (mpsc::channel(EVENTS_AHEAD), JoinSet::new());
        let (database, caller, is_in_transaction) = (database.clone(), caller.clone(), txn.is_some());
        let mut records =
            Records { events: sender, has_begun: false, observer: Observer::new(&request.query, terms) };
        task.spawn(async move {
            let result = match txn {
                Some(txn) => Box::pin(database.query_in(&txn, request, &mut records)).await,
                None => database.query(&caller, request, &mut records).await,
            };
            let Records { events, observer, .. } = records;
            let _ = events.send(Event::End(result.map(|summary| observer.summarize(summary)))).await;
        });
        let (database_name, batches) = (terms.database_name, VecDeque::new());
        Self {
            task,
            events,
            nature,
            is_in_transaction,
            database_name,
            columns: None,
            batches,
            held_bytes: 0,
            summary: None,
        }
    }

    pub(super) fn commits_by_itself(&self) -> bool {
        self.nature != Nature::Read && !self.is_in_transaction
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    /// Waits for the first rows, by when a write has done all its work.
    pub(super) async fn columns(&mut self) -> Answered<Vec<String>> {
        while self.columns.is_none() && self.summary.is_none() {
            self.advance().await?;
        }
        Ok(self.columns.take().unwrap_or_default())
    }

    /// Waits for records, and gives the number and the bytes of up to `most`. `None` if there are no more.
    pub(super) async fn take(&mut self, most: u64) -> Answered<Option<(u64, &[u8])>> {
        while !self.has_records() && self.summary.is_none() {
            self.advance().await?;
        }
        let Some(batch) = self.batches.front_mut() else { return Ok(None) };
        let count = batch.left().min(usize::try_from(most).unwrap_or(usize::MAX));
        let start = batch.taken.checked_sub(1).map_or(0, |last| batch.ends[last]);
        batch.taken += count;
        Ok(Some((count as u64, &batch.bytes[start..batch.ends[batch.taken - 1]])))
    }

    /// Drops `count` records, or all. A read of which no more is wanted is stopped, and a write never.
    pub(super) async fn discard(&mut self, count: Option<u64>) -> Answered<()> {
        if count.is_some() || self.nature != Nature::Read {
            return self.skip(count.unwrap_or(u64::MAX)).await;
        }
        if let Ok(ended) = timeout(DISCARD_GRACE, self.skip(u64::MAX)).await {
            return ended;
        }
        self.task.shutdown().await;
        self.batches.clear();
        self.summary.get_or_insert_with(|| summary::of_stopped_read(self.database_name));
        Ok(())
    }

    async fn skip(&mut self, mut count: u64) -> Answered<()> {
        while count > 0
            && let Some((skipped, _)) = self.take(count).await?
        {
            count -= skipped;
        }
        Ok(())
    }

    /// Waits for the statement's end, and keeps its records if they fit in `room_bytes`.
    pub(super) async fn settle(&mut self, room_bytes: usize) -> Answered<()> {
        let claim = Claim::default();
        while self.summary.is_none() {
            self.advance().await?;
            claim.cover(self.held_bytes)?;
            if self.held_bytes > room_bytes {
                let message = "the results that are still open outgrow --query-memory. Read each to its end, or \
                               discard it, before the transaction's next statement.";
                return Err(ErrorCode::LimitExceeded.because(message).into());
            }
        }
        Ok(())
    }

    /// The summary, if every record has been taken and the statement is known to have ended.
    pub(super) fn take_summary(&mut self) -> Answered<Option<Map>> {
        if !self.has_records()
            && self.summary.is_none()
            && let Ok(event) = self.events.try_recv()
        {
            self.note(event)?;
        }
        Ok(if self.has_records() { None } else { self.summary.take() })
    }

    fn has_records(&mut self) -> bool {
        if let Some(spent) = self.batches.pop_front_if(|batch| batch.left() == 0) {
            self.held_bytes -= spent.size_bytes();
        }
        !self.batches.is_empty()
    }

    async fn advance(&mut self) -> Result<()> {
        let event = self.events.recv().await;
        self.note(
            event.ok_or_else(|| ErrorCode::Internal.because("the statement stopped without an answer"))?,
        )
    }

    fn note(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Columns(columns) => self.columns = Some(columns),
            Event::Records(batch) => {
                self.held_bytes += batch.size_bytes();
                self.batches.push_back(batch);
            }
            Event::End(summary) => self.summary = Some(summary?),
        }
        Ok(())
    }
}

/// The statement's end of a stream.
struct Records {
    events: mpsc::Sender<Event>,
    has_begun: bool,
    observer: Observer,
}

impl Records {
    async fn send(&self, event: Event) -> Result<()> {
        self.events.send(event).await.map_err(|_| ErrorCode::BadRequest.because("the client has gone away"))
    }
}

impl Sink for Records {
    async fn deliver(&mut self, Rows { columns, rows, .. }: Rows<'_>) -> Result<()> {
        if !std::mem::replace(&mut self.has_begun, true) {
            self.send(Event::Columns(columns.to_vec())).await?;
        }
        self.observer.see(columns, rows);
        let mut batch = Batch::default();
        for row in rows {
            Response::Record(row).write(&mut batch.bytes);
            batch.ends.push(batch.bytes.len());
            if batch.bytes.len() >= BATCH_BYTES {
                self.send(Event::Records(std::mem::take(&mut batch))).await?;
            }
        }
        if batch.ends.is_empty() { Ok(()) } else { self.send(Event::Records(batch)).await }
    }
}
