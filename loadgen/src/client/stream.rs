//! Query results read row by row, as NDJSON.
//!
//! A stream is complete only once its closing object has arrived. One that stops sooner is an error,
//! never a short result. Dropping a stream early closes its connection.

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::Method;
use hyper::body::Incoming;
use serde_json::Value;

use super::{Answer, Client, Connection, Error, Query, Result, ServerError, Transaction, encode};

pub struct RowStream<'a> {
    client: &'a mut Client,
    connection: Option<Connection>,
    body: Incoming,
    pending: BytesMut,
    columns: Vec<String>,
    closing: Option<Answer>,
}

impl Client {
    /// Runs a statement as one transaction, and returns once its columns are known.
    pub async fn query_stream(&mut self, query: impl Into<Query>) -> Result<RowStream<'_>> {
        self.stream("/v1/query", query.into()).await
    }

    /// Like [`Self::query_stream`], inside an explicit transaction.
    pub async fn query_stream_in(
        &mut self,
        transaction: &Transaction,
        query: impl Into<Query>,
    ) -> Result<RowStream<'_>> {
        self.stream(&format!("/v1/transactions/{}/query", transaction.id), query.into()).await
    }

    async fn stream(&mut self, path: &str, query: Query) -> Result<RowStream<'_>> {
        let (connection, response) =
            self.send(Method::POST, path, "application/x-ndjson", encode(&query)?).await?;
        if !response.status().is_success() {
            let status = response.status();
            return Err(self.read_body(connection, response).await.err().unwrap_or(self.malformed(status)));
        }
        let mut stream = RowStream {
            client: self,
            connection: Some(connection),
            body: response.into_body(),
            pending: BytesMut::new(),
            columns: Vec::new(),
            closing: None,
        };
        let opening = stream.next_line().await?;
        stream.columns = stream.decode_object(&opening)?.columns;
        Ok(stream)
    }
}

impl RowStream<'_> {
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub async fn next_row(&mut self) -> Result<Option<Vec<Value>>> {
        if self.closing.is_some() {
            return Ok(None);
        }
        let line = self.next_line().await?;
        if line.starts_with(b"[") {
            return self.client.decode(&line).map(Some);
        }
        self.closing = Some(self.decode_object(&line)?);
        while let Some(Ok(_)) = self.body.frame().await {}
        if let Some(connection) = self.connection.take() {
            self.client.keep(connection);
        }
        Ok(None)
    }

    /// Reads to the end. The answer holds the rows that [`Self::next_row`] has not returned.
    pub async fn finish(mut self) -> Result<Answer> {
        let mut rows = Vec::new();
        while let Some(row) = self.next_row().await? {
            rows.push(row);
        }
        Ok(Answer { columns: self.columns, rows, ..self.closing.unwrap_or_default() })
    }

    fn decode_object(&self, line: &[u8]) -> Result<Answer> {
        match ServerError::from_body(200, line) {
            Some(error) => Err(Error::Server(error)),
            None => self.client.decode(line),
        }
    }

    async fn next_line(&mut self) -> Result<Bytes> {
        let mut searched = 0;
        loop {
            if let Some(offset) = self.pending[searched..].iter().position(|&byte| byte == b'\n') {
                return Ok(self.pending.split_to(searched + offset + 1).freeze());
            }
            searched = self.pending.len();
            match self.body.frame().await {
                Some(Ok(frame)) => self.pending.extend_from_slice(&frame.into_data().unwrap_or_default()),
                Some(Err(error)) => return Err(self.client.interrupted(error)),
                None if self.pending.is_empty() => {
                    return Err(self.client.interrupted("the stream of rows has no closing line"));
                }
                None => return Ok(self.pending.split().freeze()),
            }
        }
    }
}
