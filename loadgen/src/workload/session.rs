//! One client's way to the cluster, which turns each error into what the client knows afterwards.
//!
//! Only a request that can commit has an unknown outcome. A transaction that is given up before its
//! commit was sent has failed, and the server drops it once it is idle. After any error but a conflict,
//! the session pauses and turns to the next coordinator. Now and then it also turns to another in the middle
//! of a transaction, which any of them must be able to carry on.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, bail};
use rand::{RngExt, SeedableRng};
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use super::{Fault, Outcome, Recorder, Rng};
use crate::client::{Answer, Client, Error, Query, Transaction};

/// The pause after a conflict, which says nothing against the cluster.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// One in so many of the later requests of a transaction goes to another coordinator.
const REQUESTS_PER_MOVE: u32 = 8;
const MOST_KEPT_CLIENTS: usize = 8;

pub(crate) struct Session {
    recorder: Recorder,
    /// Picks the coordinator.
    turn: usize,
    /// For the coordinators that it has used last, the latest first.
    clients: VecDeque<Client>,
    /// Apart from the generator of the requests, whose sequence must not depend on how they fare.
    rng: Rng,
    /// Zero while the cluster answers.
    pause: Duration,
}

impl Session {
    pub(crate) fn new(recorder: &Recorder, no: usize) -> Self {
        let rng = Rng::seed_from_u64(recorder.plan().seed ^ ((no as u64 + 1) << 32));
        Self { recorder: recorder.clone(), turn: no, clients: VecDeque::new(), rng, pause: Duration::ZERO }
    }

    /// Runs a statement that changes nothing.
    pub(crate) async fn read(&mut self, query: Query) -> Outcome<Answer> {
        let result = self.query(query).await;
        result.map_err(|error| Fault::Failed(code(&error)))
    }

    /// Runs a statement that may commit.
    pub(crate) async fn write(&mut self, query: Query) -> Outcome<Answer> {
        let result = self.query(query).await;
        self.conclude(result)
    }

    pub(crate) async fn begin(&mut self) -> Outcome<Transaction> {
        let result = self.send(async |client| client.begin().await).await;
        result.map_err(|error| Fault::Failed(code(&error)))
    }

    /// After an error the transaction must be given up: the statement may have taken effect in it, or not.
    pub(crate) async fn query_in(&mut self, transaction: &Transaction, query: Query) -> Outcome<Answer> {
        self.wander();
        let query = self.with_deadline(query);
        let result = self.send(async |client| client.query_in(transaction, query).await).await;
        result.map_err(|error| Fault::Failed(code(&error)))
    }

    pub(crate) async fn commit(&mut self, transaction: &Transaction) -> Outcome<Answer> {
        self.wander();
        let result = self.send(async |client| client.commit(transaction).await).await;
        self.conclude(result)
    }

    /// Sends a statement that does no harm when repeated, until the cluster answers it.
    pub(crate) async fn insist(&mut self, query: Query) -> Result<Answer> {
        let (started, patience) = (Instant::now(), self.recorder.plan().recovery_timeout);
        loop {
            match self.query(query.clone()).await {
                Ok(answer) => return Ok(answer),
                Err(error) if !may_pass(&error) => bail!("`{}` failed: {error}", query.query),
                Err(error) if started.elapsed() >= patience => {
                    bail!("no answer within {patience:?} (see --recovery-timeout): {error}")
                }
                Err(_) => self.back_off().await,
            }
        }
    }

    pub(super) async fn back_off(&mut self) {
        sleep(self.pause.max(SHORTEST_PAUSE)).await;
    }

    async fn query(&mut self, query: Query) -> Result<Answer, Error> {
        let query = self.with_deadline(query);
        self.send(async |client| client.query(query).await).await
    }

    /// Has the server give up a little before the client does, so that it can still say what happened.
    fn with_deadline(&self, query: Query) -> Query {
        let limit_ms = self.recorder.plan().request_timeout.as_millis() * 9 / 10;
        query.timeout_ms(u64::try_from(limit_ms).unwrap_or(u64::MAX).max(1))
    }

    fn wander(&mut self) {
        let count = self.recorder.url_count();
        if count > 1 && self.rng.random_ratio(1, REQUESTS_PER_MOVE) {
            self.turn += self.rng.random_range(1..count);
        }
    }

    async fn send<T>(
        &mut self,
        request: impl AsyncFnOnce(&mut Client) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let limit = self.recorder.plan().request_timeout;
        let result = match self.client() {
            Ok(client) => timeout(limit, request(client)).await.unwrap_or_else(|_| {
                let reason = format!("gave up after {limit:?}");
                Err(Error::Interrupted { url: client.url().to_owned(), reason })
            }),
            Err(error) => Err(error),
        };
        if result.as_ref().is_err_and(|error| error.code() != Some("Conflict")) {
            self.turn += 1;
            self.pause = (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        } else {
            self.pause = Duration::ZERO;
        }
        result
    }

    fn client(&mut self) -> Result<&mut Client, Error> {
        let url = self.recorder.url(self.turn).ok_or_else(|| Error::Unreachable {
            url: "the cluster".to_owned(),
            reason: "no coordinator is listed".to_owned(),
        })?;
        let place = self.clients.iter().position(|client| client.url() == url);
        let kept = place.and_then(|place| self.clients.remove(place));
        self.clients.push_front(kept.map_or_else(|| self.recorder.client(&url), Ok)?);
        self.clients.truncate(MOST_KEPT_CLIENTS);
        Ok(&mut self.clients[0])
    }

    fn conclude(&self, result: Result<Answer, Error>) -> Outcome<Answer> {
        match result {
            Ok(answer) => {
                if answer.commit_time.is_some() {
                    self.recorder.count_commit();
                }
                Ok(answer)
            }
            Err(error) if error.outcome_unknown() => Err(Fault::Unknown(code(&error))),
            Err(error) => Err(Fault::Failed(code(&error))),
        }
    }
}

/// Reads the rows of an answer as a `T`.
pub(crate) fn decode<T: DeserializeOwned>(answer: &Answer) -> Outcome<T> {
    serde_json::from_value(json!(answer.rows)).map_err(|_| Fault::garbled(answer))
}

impl Fault {
    pub(crate) fn garbled(answer: &Answer) -> Self {
        Self::Garbled(json!(answer).to_string())
    }
}

impl From<Fault> for anyhow::Error {
    fn from(fault: Fault) -> Self {
        let (Fault::Failed(text) | Fault::Unknown(text) | Fault::Garbled(text)) = fault;
        anyhow::anyhow!("unexpected answer: {text}")
    }
}

fn may_pass(error: &Error) -> bool {
    error.outcome_unknown()
        || error.server().is_none_or(|refusal| refusal.retryable || refusal.code == "Timeout")
}

fn code(error: &Error) -> String {
    match error {
        Error::Server(refusal) => &refusal.code,
        Error::Unreachable { .. } => "Unreachable",
        Error::Interrupted { .. } => "Interrupted",
        Error::Malformed { .. } => "Malformed",
        Error::InvalidUrl { .. } | Error::InvalidRequest(_) => "InvalidRequest",
    }
    .to_owned()
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;
    use crate::workload::Plan;

    fn recorder() -> Recorder {
        let limit = Duration::from_millis(20);
        Recorder::new(Plan {
            seed: 1,
            clients: 1,
            operations: None,
            duration: None,
            request_timeout: limit,
            recovery_timeout: limit,
        })
    }

    #[tokio::test]
    async fn silence_leaves_open_only_what_could_commit() {
        let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let recorder = recorder();
        recorder.set_urls(&[silent.local_addr().unwrap().to_string()]).unwrap();
        let (mut session, transaction) = (Session::new(&recorder, 0), Transaction { id: "1".to_owned() });
        let unknown = Err(Fault::Unknown("Interrupted".to_owned()));
        let failed = Err(Fault::Failed("Interrupted".to_owned()));
        assert_eq!(session.write("A".into()).await, unknown);
        assert_eq!(session.commit(&transaction).await, unknown);
        assert_eq!(session.read("A".into()).await, failed);
        assert_eq!(session.query_in(&transaction, "A".into()).await, failed);
        assert_eq!((session.turn, session.pause), (4, FIRST_PAUSE * 8));
    }

    #[tokio::test]
    async fn what_was_never_sent_has_failed_and_patience_ends() {
        let mut session = Session::new(&recorder(), 0);
        assert_eq!(session.write("A".into()).await, Err(Fault::Failed("Unreachable".to_owned())));
        let error = session.insist("A".into()).await.unwrap_err();
        assert!(error.to_string().contains("--recovery-timeout"), "{error}");
    }
}
