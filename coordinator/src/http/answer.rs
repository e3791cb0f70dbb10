//! The two shapes of a statement's answer: one JSON document, or lines that stream.

use std::convert::Infallible;

use axum::body::{Body, Bytes};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use tokio::sync::mpsc;
use utoipa::ToSchema;
use yoredb_common::memory::Claim;
use yoredb_common::{ErrorCode, Result};

use super::body::{JSON, NDJSON, response, write};
use super::error::Failure;
use super::trailer::Trailer;
use crate::json::Json;
use crate::statement::{Rows, Sink, Summary};

/// The result of a statement.
#[derive(Serialize, ToSchema)]
pub(super) struct Answer {
    columns: Vec<String>,
    rows: Vec<Vec<serde_json::Value>>,
    #[serde(flatten)]
    trailer: Trailer,
}

/// An [`Answer`], built in memory.
pub(super) struct Document {
    bytes: Vec<u8>,
    has_rows: bool,
    limit_bytes: usize,
    claim: Claim,
}

impl Document {
    pub(super) fn new(limit_bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(512), has_rows: false, limit_bytes, claim: Claim::default() }
    }

    pub(super) fn finish(mut self, summary: Summary) -> Response {
        // The trailer's fields join this object, so its opening brace becomes a comma.
        let brace = self.bytes.len() + 1;
        write(&mut self.bytes, "]", &Trailer::from(summary));
        self.bytes[brace] = b',';
        self.bytes.push(b'\n');
        response(JSON, self.bytes)
    }
}

impl Sink for Document {
    async fn deliver(&mut self, Rows { columns, rows, commit_time }: Rows<'_>) -> Result<()> {
        if self.bytes.is_empty() {
            write(&mut self.bytes, "{\"columns\":", columns);
            self.bytes.extend_from_slice(b",\"rows\":[");
        }
        for row in rows {
            write(&mut self.bytes, if self.has_rows { "," } else { "" }, &Json::new(&row[..], commit_time));
            self.has_rows = true;
            if commit_time.is_some() {
                continue;
            }
            if self.bytes.len() > self.limit_bytes {
                return Err(ErrorCode::LimitExceeded.because(format!(
                    "the result outgrows --query-memory. Return less, or stream it with `Accept: {NDJSON}`."
                )));
            }
            self.claim.cover(self.bytes.len())?;
        }
        Ok(())
    }
}

/// How much is written before it is sent, within one batch of rows.
const CHUNK_BYTES: usize = 64 << 10;

/// A line for the columns, one for each row, and one for the summary or the error.
pub(super) struct Lines {
    chunks: mpsc::Sender<Result<Bytes, Failure>>,
    chunks_sent: usize,
}

impl Lines {
    /// Answers with what `run` delivers. An error before the first row gets its proper status. The
    /// statement waits for a slow client, and stops when the client goes away.
    pub(super) async fn respond<F, S: Into<Option<Summary>> + Send>(run: impl FnOnce(Self) -> F) -> Response
    where
        F: Future<Output = (Self, Result<S>)> + Send + 'static,
    {
        let (chunks, mut received) = mpsc::channel(1);
        let (client, running) = (chunks.clone(), run(Self { chunks, chunks_sent: 0 }));
        tokio::spawn(async move {
            tokio::select! {
                (lines, result) = running => lines.finish(result.map(S::into)).await,
                () = client.closed() => {}
            }
        });
        let first = match received.recv().await {
            Some(Ok(first)) => first,
            Some(Err(failure)) => return failure.into_response(),
            None => {
                return Failure(ErrorCode::Internal.because("the statement stopped without an answer"))
                    .into_response();
            }
        };
        let rest = stream::poll_fn(move |context| received.poll_recv(context))
            .map(|chunk| chunk.unwrap_or_else(|failure| line(&failure.report())));
        response(NDJSON, Body::from_stream(stream::iter([first]).chain(rest).map(Ok::<_, Infallible>)))
    }

    async fn finish(self, result: Result<Option<Summary>>) {
        if let Some(last) = result.transpose() {
            let _ =
                self.chunks.send(last.map_err(Failure).map(|summary| line(&Trailer::from(summary)))).await;
        }
    }

    pub(super) fn chunks_sent(&self) -> usize {
        self.chunks_sent
    }

    pub(super) async fn send(&mut self, chunk: Vec<u8>) -> Result<()> {
        self.chunks_sent += 1;
        let sent = self.chunks.send(Ok(chunk.into())).await;
        sent.map_err(|_| ErrorCode::BadRequest.because("the client has gone away"))
    }
}

impl Sink for Lines {
    async fn deliver(&mut self, Rows { columns, rows, commit_time }: Rows<'_>) -> Result<()> {
        let mut chunk = Vec::new();
        if self.chunks_sent == 0 {
            write(&mut chunk, "{\"columns\":", columns);
            chunk.extend_from_slice(b"}\n");
        }
        for row in rows {
            write(&mut chunk, "", &Json::new(&row[..], commit_time));
            chunk.push(b'\n');
            if chunk.len() >= CHUNK_BYTES {
                self.send(std::mem::take(&mut chunk)).await?;
            }
        }
        if chunk.is_empty() { Ok(()) } else { self.send(chunk).await }
    }
}

fn line(item: &impl Serialize) -> Bytes {
    let mut line = Vec::new();
    write(&mut line, "", item);
    line.push(b'\n');
    line.into()
}
