//! A client for YoreDB's HTTP API.
//!
//! A [`Client`] owns at most one keep-alive connection and has one request in flight; use one client
//! for each concurrent task. It connects on first use, and again when the server has closed the
//! connection. A request that may have reached the server is never sent twice, unless it is a `GET`.

mod api;
mod connection;
mod connector;
mod error;
mod lines;
mod stream;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::{ACCEPT, CONTENT_TYPE, HOST, HeaderValue};
use hyper::{Method, Request, Response, Uri};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use api::{
    Answer, Cluster, Compaction, History, Migration, Query, Replica, Shard, Transaction, format_time,
    parse_time,
};
use connection::{Connection, SendFailure};
pub use connector::{Connector, Stream, Tcp};
pub use error::{Error, Result, ServerError};
pub use lines::Feed;
pub use stream::RowStream;

const JSON: &str = "application/json";

pub struct Client {
    /// `http://host:port`, and a path prefix where the server sits behind a proxy.
    url: String,
    prefix: String,
    host: HeaderValue,
    address: String,
    connector: Arc<dyn Connector>,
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
        let invalid = |reason: &str| Error::InvalidUrl { url: url.to_owned(), reason: reason.to_owned() };
        let full = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let uri: Uri = full.parse().map_err(|_| invalid("it should look like http://127.0.0.1:7474"))?;
        if uri.scheme_str() != Some("http") {
            return Err(invalid("only http:// is supported"));
        }
        let (Some(authority), Some(name)) = (uri.authority(), uri.host().filter(|name| !name.is_empty()))
        else {
            return Err(invalid("it has no host"));
        };
        if authority.as_str().contains('@') || uri.query().is_some() {
            return Err(invalid("it may hold only a host, a port and a path"));
        }
        let port = match uri.port_u16() {
            Some(port) => port,
            None if authority.as_str() == name => 80,
            None => return Err(invalid("its port is not a number up to 65535")),
        };
        let prefix = uri.path().trim_end_matches('/').to_owned();
        Ok(Self {
            url: format!("http://{authority}{prefix}"),
            prefix,
            host: authority.as_str().parse().map_err(|_| invalid("its host is not valid"))?,
            address: format!("{name}:{port}"),
            connector,
            idle: None,
        })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// The server's `host:port`, and the path in front of its routes.
    pub(crate) fn place(&self) -> (&str, &str) {
        (&self.address, &self.prefix)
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
            let request = Request::builder()
                .method(&method)
                .uri(format!("{}{path}", self.prefix))
                .header(HOST, &self.host)
                .header(ACCEPT, HeaderValue::from_static(accept))
                .header(CONTENT_TYPE, HeaderValue::from_static(JSON))
                .body(Full::new(body.clone()))
                .map_err(|error| Error::InvalidRequest(error.to_string()))?;
            let reused = kept.is_some();
            let mut connection = match kept.take() {
                Some(connection) => connection,
                None => Connection::open(&*self.connector, &self.address)
                    .await
                    .map_err(|error| self.unreachable(error))?,
            };
            match connection.send(request).await {
                Ok(response) => return Ok((connection, response)),
                Err(SendFailure::NotSent(_)) if reused => {}
                Err(SendFailure::MaybeSent(_)) if reused && method == Method::GET => {}
                Err(SendFailure::NotSent(error)) => return Err(self.unreachable(error)),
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
        Error::Unreachable { url: self.url.clone(), reason: reason.to_string() }
    }

    fn interrupted(&self, reason: impl ToString) -> Error {
        Error::Interrupted { url: self.url.clone(), reason: reason.to_string() }
    }

    fn malformed(&self, reason: impl ToString) -> Error {
        Error::Malformed { url: self.url.clone(), reason: reason.to_string() }
    }
}

fn encode(body: &impl Serialize) -> Result<Bytes> {
    serde_json::to_vec(body).map(Bytes::from).map_err(|error| Error::InvalidRequest(error.to_string()))
}
