//! `POST /v1/query` as bytes. A general client would take more of its core than the server does of the other.

use anyhow::{Context, Result, bail};
use hyper::header::HeaderValue;

use super::{Driver, Load, Protocol, Run};
use crate::client::{Answer, Client, Destination, Query, ServerError, Stream};

const MAX_HEADERS: usize = 32;

/// A step of a workload, which runs as one transaction.
pub(crate) trait Statement {
    fn query(&self) -> Query;
}

/// The request of a statement, cut short where it carries a batch.
pub(crate) fn describe(statement: &impl Statement) -> String {
    serde_json::to_string(&statement.query()).unwrap_or_default().chars().take(400).collect()
}

pub(crate) struct Http {
    destination: Destination,
    /// All of a request in front of its length.
    head: String,
}

impl Http {
    pub(crate) fn new(client: &Client) -> Self {
        let destination = client.destination.clone();
        let headers =
            [("host", Some(&destination.host)), ("authorization", destination.authorization.as_ref())];
        let line = |(name, value): (&str, Option<&HeaderValue>)| {
            Some(format!("{name}: {}\r\n", value?.to_str().ok()?))
        };
        let (prefix, headers) =
            (&destination.prefix, headers.into_iter().filter_map(line).collect::<String>());
        let head = format!(
            "POST {prefix}/v1/query HTTP/1.1\r\n{headers}content-type: application/json\r\ncontent-length: "
        );
        Self { destination, head }
    }

    fn encode(&self, statement: &impl Statement) -> Result<Vec<u8>> {
        let body = serde_json::to_string(&statement.query())?;
        Ok(format!("{}{}\r\n\r\n{body}", self.head, body.len()).into_bytes())
    }
}

/// The status and the body of a response, if all of it is there.
fn parse(received: &[u8]) -> Result<Option<(u16, &[u8])>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut response = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head_bytes) = response.parse(received)? else { return Ok(None) };
    let length = response.headers.iter().find(|header| header.name.eq_ignore_ascii_case("content-length"));
    let length: usize = str::from_utf8(length.context("a response has no Content-Length")?.value)?.parse()?;
    Ok(response.code.zip(received[head_bytes..].get(..length)))
}

fn decode(received: &[u8]) -> Result<Answer> {
    match parse(received)?.context("it is cut short")? {
        (200, body) => Ok(serde_json::from_slice(body)?),
        (status, body) => match ServerError::from_body(status, body) {
            Some(error) => Err(error.into()),
            None => bail!("it has the status {status}"),
        },
    }
}

impl Protocol for Http {
    type Connection = Box<dyn Stream>;

    const HAS_SESSIONS: bool = false;

    async fn connect(&self) -> Result<Self::Connection> {
        let connected = self.destination.connect().await;
        Ok(connected.with_context(|| format!("cannot reach {}", self.destination.url))?.0)
    }

    fn is_whole(received: &[u8]) -> Result<bool> {
        Ok(parse(received)?.is_some())
    }

    fn is_conflict(answer: &[u8]) -> bool {
        let is_conflict =
            |error: anyhow::Error| error.downcast().is_ok_and(|it: ServerError| it.code == "Conflict");
        answer.starts_with(b"HTTP/1.1 409") && decode(answer).is_err_and(is_conflict)
    }
}

impl Driver<Http> {
    /// Runs the statements and then `finish`, and hands each statement with its answer to `check`.
    pub(crate) async fn ask<S: Statement>(
        &mut self,
        load: Load<'_>,
        statements: &[S],
        finish: impl Future<Output = Result<()>>,
        mut check: impl FnMut(&S, Answer) -> Result<()>,
    ) -> Result<Run> {
        let requests = statements.iter().map(|it| self.protocol.encode(it)).collect::<Result<Vec<_>>>()?;
        let (run, answers) = self.run(load, &requests, finish).await?;
        for (statement, answer) in statements.iter().zip(answers) {
            let checked = decode(&answer).and_then(|answer| check(statement, answer));
            checked.with_context(|| format!("wrong answer to {}", describe(statement)))?;
        }
        Ok(run)
    }
}
