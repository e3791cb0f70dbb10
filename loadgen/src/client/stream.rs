//! Query results read row by row, as NDJSON.
//!
//! A stream is complete only once its closing object has arrived. One that stops sooner is an error,
//! never a short result. Dropping a stream early closes its connection.

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::Method;
use serde_json::Value;

use super::lines::Lines;
use super::{Answer, Client, Error, Query, Result, ServerError, Transaction, encode};

pub struct RowStream<'a> {
    client: &'a mut Client,
    lines: Lines,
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
        let lines = Lines::open(self, Method::POST, path, encode(&query)?).await?;
        let mut stream = RowStream { client: self, lines, columns: Vec::new(), closing: None };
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
        while let Some(Ok(_)) = self.lines.body.frame().await {}
        if let Some(connection) = self.lines.connection.take() {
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
        let line = self.lines.next(self.client).await?;
        line.ok_or_else(|| self.client.interrupted("the stream of rows has no closing line"))
    }
}
