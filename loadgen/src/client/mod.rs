//! A client for YoreDB's HTTP API.
//!
//! A [`Client`] owns at most one keep-alive connection and has one request in flight; use one client
//! for each concurrent task. It connects on first use, and again when the server has closed the
//! connection. A request that may have reached the server is never sent twice, unless it is a `GET`.

mod api;
mod connection;
mod connector;
mod destination;
mod error;
mod lines;
mod login;
mod stream;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST, HeaderValue};
use hyper::{Method, Request, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use api::{
    Answer, Checked, Cluster, Compaction, History, Migration, Query, Replica, Resharding, Shard, Transaction,
    format_time, parse_time,
};
use connection::{Connection, SendFailure};
pub use connector::{Connector, Stream, Tcp};
pub(crate) use destination::Destination;
pub use error::{Error, Result, ServerError};
pub use lines::Feed;
pub use login::{Authority, Login};
pub use stream::RowStream;

const JSON: &str = "application/json";

pub struct Client {
    pub(crate) destination: Destination,
    /// Taken out while a request is in flight, so that dropping the request closes the connection.
    idle: Option<Connection>,
}

impl Client {
    /// Checks the URL, in which `http://` is optional. Does not connect yet.
    pub fn new(url: &str) -> Result<Self> {
        Self::through(url, Arc::new(Tcp))
    }

    /// Like [`Self::new`], with connections from `connector`.
    pub fn through(url: &str, connector: Arc<dyn Connector>) -> Result<Self> {
        Ok(Self { destination: Destination::parse(url, connector)?, idle: None })
    }

    /// The same client, with a user and a password, or an authority for TLS.
    #[must_use]
    pub fn with(self, login: &Login) -> Self {
        Self { destination: self.destination.with(login), idle: None }
    }

    pub fn url(&self) -> &str {
        &self.destination.url
    }

    pub async fn get<T: DeserializeOwned>(&mut self, path: &str) -> Result<T> {
        let body = self.exchange(Method::GET, path, Bytes::new()).await?;
        self.decode(&body)
    }

    /// For routes that do not answer in JSON, such as `/metrics`.
    pub async fn get_text(&mut self, path: &str) -> Result<String> {
        let body = self.exchange(Method::GET, path, Bytes::new()).await?;
        String::from_utf8(body.into()).map_err(|error| self.malformed(error))
    }

    pub async fn post<T: DeserializeOwned>(&mut self, path: &str, body: &impl Serialize) -> Result<T> {
        let body = self.exchange(Method::POST, path, encode(body)?).await?;
        self.decode(&body)
    }

    /// For routes that take bytes, and answer with bytes.
    pub async fn post_bytes(&mut self, path: &str, body: Vec<u8>) -> Result<Bytes> {
        self.exchange(Method::POST, path, body.into()).await
    }

    pub async fn delete<T: DeserializeOwned>(&mut self, path: &str) -> Result<T> {
        let body = self.exchange(Method::DELETE, path, Bytes::new()).await?;
        self.decode(&body)
    }

    /// Sends a body as it is, labelled as JSON, and returns the body of a successful answer.
    pub async fn exchange(&mut self, method: Method, path: &str, body: Bytes) -> Result<Bytes> {
        let (connection, response) = self.send(method, path, JSON, body).await?;
        self.read_body(connection, response).await
    }

    async fn send(
        &mut self,
        method: Method,
        path: &str,
        accept: &'static str,
        body: Bytes,
    ) -> Result<(Connection, Response<Incoming>)> {
        let mut kept = self.idle.take().filter(Connection::is_open);
        // Runs at most twice: only the failure of a kept connection leads to another turn.
        loop {
            let Destination { prefix, host, authorization, .. } = &self.destination;
            let mut request = Request::builder()
                .method(&method)
                .uri(format!("{prefix}{path}"))
                .header(HOST, host)
                .header(ACCEPT, HeaderValue::from_static(accept))
                .header(CONTENT_TYPE, HeaderValue::from_static(JSON))
                .body(Full::new(body.clone()))
                .map_err(|error| Error::InvalidRequest(error.to_string()))?;
            request.headers_mut().extend(authorization.clone().map(|login| (AUTHORIZATION, login)));
            let reused = kept.is_some();
            let mut connection = match kept.take() {
                Some(connection) => connection,
                None => Connection::open(&self.destination).await.map_err(|error| self.unreachable(error))?,
            };
            match connection.send(request).await {
                Ok(response) => return Ok((connection, response)),
                Err(SendFailure::NotSent(_)) if reused => {}
                Err(SendFailure::MaybeSent(_)) if reused && method == Method::GET => {}
                Err(SendFailure::NotSent(error)) => return Err(self.unreachable(error)),
                Err(SendFailure::MaybeSent(error)) if error.is_parse() => {
                    return Err(self.malformed(format_args!("{error}. If it has TLS, use https://")));
                }
                Err(SendFailure::MaybeSent(error)) => return Err(self.interrupted(error)),
            }
        }
    }

    async fn read_body(&mut self, connection: Connection, response: Response<Incoming>) -> Result<Bytes> {
        let status = response.status();
        let body = response.into_body().collect().await.map_err(|error| self.interrupted(error))?.to_bytes();
        self.keep(connection);
        if status.is_success() {
            return Ok(body);
        }
        Err(match ServerError::from_body(status.as_u16(), &body) {
            Some(error) => Error::Server(error),
            None => {
                let start: String = String::from_utf8_lossy(&body).chars().take(200).collect();
                self.malformed(format!("status {status} {}", start.trim()).trim_end())
            }
        })
    }

    fn keep(&mut self, connection: Connection) {
        self.idle = Some(connection);
    }

    /// An empty body reads as JSON `null`.
    fn decode<T: DeserializeOwned>(&self, body: &[u8]) -> Result<T> {
        serde_json::from_slice(if body.is_empty() { b"null" } else { body })
            .map_err(|error| self.malformed(error))
    }

    fn unreachable(&self, reason: impl ToString) -> Error {
        Error::Unreachable { url: self.url().to_owned(), reason: reason.to_string() }
    }

    fn interrupted(&self, reason: impl ToString) -> Error {
        Error::Interrupted { url: self.url().to_owned(), reason: reason.to_string() }
    }

    fn malformed(&self, reason: impl ToString) -> Error {
        Error::Malformed { url: self.url().to_owned(), reason: reason.to_string() }
    }
}

fn encode(body: &impl Serialize) -> Result<Bytes> {
    serde_json::to_vec(body).map(Bytes::from).map_err(|error| Error::InvalidRequest(error.to_string()))
}
