//! A response body, line by line.

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::Method;
use hyper::body::Incoming;
use serde_json::Value;

use super::{Client, Connection, Error, Result, ServerError};

pub(super) struct Lines {
    pub(super) connection: Option<Connection>,
    pub(super) body: Incoming,
    pending: BytesMut,
}

impl Lines {
    /// Sends a request for NDJSON. Fails if it is refused.
    pub(super) async fn open(client: &mut Client, method: Method, path: &str, body: Bytes) -> Result<Self> {
        let (connection, response) = client.send(method, path, "application/x-ndjson", body).await?;
        if !response.status().is_success() {
            let status = response.status();
            return Err(client
                .read_body(connection, response)
                .await
                .err()
                .unwrap_or(client.malformed(status)));
        }
        Ok(Self { connection: Some(connection), body: response.into_body(), pending: BytesMut::new() })
    }

    pub(super) async fn next(&mut self, client: &Client) -> Result<Option<Bytes>> {
        let mut searched = 0;
        loop {
            if let Some(offset) = self.pending[searched..].iter().position(|&byte| byte == b'\n') {
                return Ok(Some(self.pending.split_to(searched + offset + 1).freeze()));
            }
            searched = self.pending.len();
            match self.body.frame().await {
                Some(Ok(frame)) => self.pending.extend_from_slice(&frame.into_data().unwrap_or_default()),
                Some(Err(error)) => return Err(client.interrupted(error)),
                None => return Ok((!self.pending.is_empty()).then(|| self.pending.split().freeze())),
            }
        }
    }
}

/// The change feed.
pub struct Feed {
    client: Client,
    lines: Lines,
}

impl Client {
    /// Opens the feed of the commits after `since`, a commit time, or of all.
    pub async fn changes(mut self, since: Option<&str>, follow: bool) -> Result<Feed> {
        let since = since.map(|since| format!("&since={since}")).unwrap_or_default();
        let path = format!("/v1/changes?follow={follow}{since}");
        Ok(Feed { lines: Lines::open(&mut self, Method::GET, &path, Bytes::new()).await?, client: self })
    }
}

impl Feed {
    pub async fn next_commit(&mut self) -> Result<Option<Value>> {
        let Some(line) = self.lines.next(&self.client).await? else { return Ok(None) };
        match ServerError::from_body(200, &line) {
            Some(error) => Err(Error::Server(error)),
            None => self.client.decode(&line).map(Some),
        }
    }
}
