//! Requests that Ctrl-C can cancel.
//!
//! Hanging up would not do: the server does not notice in the middle of a long expression, and nobody would learn
//! whether a write had committed. So each statement carries a comment by which a second connection finds and
//! terminates it, while the first waits for the answer that says how it ended.

use std::convert::Infallible;
use std::fmt;
use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use tokio::time::sleep;
use yoredb_loadgen::client::{self, Answer, Client, Error, Query, ServerError, Transaction};

use super::interrupt::Interrupt;

/// How long an answer is awaited after Ctrl-C.
const PATIENCE: Duration = Duration::from_secs(5);
const SEARCH_INTERVAL: Duration = Duration::from_millis(100);
/// How much of a statement `SHOW TRANSACTIONS` shows.
const LISTED_BYTES: usize = 2048;

pub(super) struct Link<'a> {
    client: &'a mut Client,
    canceller: &'a mut Client,
    /// The same for every statement, so that the server's cache of plans still works.
    mark: String,
    timeout_ms: Option<u64>,
    pub(super) interrupt: Interrupt,
}

#[derive(Debug)]
pub(super) enum Failure {
    Refused(ServerError),
    /// The request or its answer did not get through.
    Broken(Error),
    Cancelled,
    /// No answer came after Ctrl-C.
    Abandoned,
}

impl<'a> Link<'a> {
    pub(super) fn new(
        client: &'a mut Client,
        canceller: &'a mut Client,
        timeout: Option<Duration>,
    ) -> Result<Self> {
        Ok(Self {
            client,
            canceller,
            mark: format!("/* shell {:016x} */", rand::random::<u64>()),
            timeout_ms: timeout.map(|it| u64::try_from(it.as_millis()).unwrap_or(u64::MAX).max(1)),
            interrupt: Interrupt::catch()?,
        })
    }

    pub(super) fn url(&self) -> &str {
        self.client.url()
    }

    pub(super) async fn query(
        &mut self,
        within: Option<&Transaction>,
        query: Query,
    ) -> Result<Answer, Failure> {
        let (Self { client, canceller, mark, timeout_ms, interrupt }, text) = (self, &query.query);
        // At the end the mark moves none of the places that warnings name, but there it must still be listed.
        let (marked, shift) = if text.len() + mark.len() < LISTED_BYTES {
            (format!("{text}\n{mark}"), 0)
        } else {
            (format!("{mark}{text}"), mark.len())
        };
        let query = Query { query: marked, timeout_ms: *timeout_ms, ..query };
        let request = async {
            match within {
                Some(transaction) => client.query_in(transaction, query).await,
                None => client.query(query).await,
            }
        };
        let mut outcome = see_through(request, interrupt, terminate(canceller, mark)).await;
        if let Err(Failure::Refused(ServerError { line: Some(1), column: Some(column), .. })) = &mut outcome {
            *column = column.saturating_sub(shift);
        }
        outcome
    }

    pub(super) async fn begin(&mut self) -> Result<Transaction, Failure> {
        see_through(self.client.begin(), &mut self.interrupt, pending()).await
    }

    pub(super) async fn commit(&mut self, transaction: &Transaction) -> Result<Answer, Failure> {
        see_through(self.client.commit(transaction), &mut self.interrupt, pending()).await
    }

    /// Cannot fail: nobody else can commit the transaction, and the server drops it once it has been idle.
    pub(super) async fn roll_back(&mut self, transaction: &Transaction) {
        see_through(self.client.rollback(transaction), &mut self.interrupt, pending()).await.ok();
    }
}

/// Waits for the answer. After Ctrl-C it runs `cancel` meanwhile, and waits only so long.
async fn see_through<T>(
    request: impl Future<Output = client::Result<T>>,
    interrupt: &mut Interrupt,
    cancel: impl Future<Output = Infallible>,
) -> Result<T, Failure> {
    let mut request = pin!(request);
    tokio::select! {
        outcome = &mut request => return Ok(outcome?),
        () = interrupt.wait() => {}
    }
    tokio::select! {
        outcome = request => match outcome {
            Err(error) if error.code() == Some("Terminated") => Err(Failure::Cancelled),
            outcome => Ok(outcome?),
        },
        never = cancel => match never {},
        () = sleep(PATIENCE) => Err(Failure::Abandoned),
        () = interrupt.wait_for_another() => Err(Failure::Abandoned),
    }
}

/// Keeps at it, since the statement may not have arrived yet, or the server may be too busy to answer.
async fn terminate(client: &mut Client, mark: &str) -> Infallible {
    const SEARCH: &str = "SHOW TRANSACTIONS YIELD transactionId, currentQuery \
                          WHERE currentQuery CONTAINS $mark RETURN transactionId";
    loop {
        let found = client.query(Query::new(SEARCH).param("mark", mark)).await;
        for id in found.into_iter().flat_map(|answer| answer.rows).flatten() {
            client.query(Query::new("TERMINATE TRANSACTION $id").param("id", id)).await.ok();
        }
        sleep(SEARCH_INTERVAL).await;
    }
}

impl Failure {
    /// Whether the server may have carried out the request, with nothing in the message to say so.
    pub(super) fn leaves_doubt(&self) -> bool {
        match self {
            Self::Refused(_) | Self::Cancelled => false,
            Self::Broken(error) => error.outcome_unknown(),
            Self::Abandoned => true,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Server(refusal) => Self::Refused(refusal),
            other => Self::Broken(other),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(refusal) => refusal.fmt(out),
            Self::Broken(error) => error.fmt(out),
            Self::Cancelled => out.write_str("the statement was cancelled, and changed nothing."),
            Self::Abandoned => out.write_str("no answer came after Ctrl-C, so the connection was closed."),
        }
    }
}

impl std::error::Error for Failure {}
