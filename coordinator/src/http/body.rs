//! Reading a request's JSON, within the size limit, and answering with JSON.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::HeaderValue;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, timeout};
use yoredb_common::memory::Claim;
use yoredb_common::{ErrorCode, Result};

use super::error::Failure;
use crate::{Database, Limits};

pub(super) const JSON: &str = "application/json";
pub(super) const NDJSON: &str = "application/x-ndjson";
/// A body may take the client's timeout, and a second more for each of these.
const LEAST_BYTES_PER_SECOND: u64 = 16 << 10;
const SMALL_BYTES: usize = 1024;

/// A request's body, not parsed yet.
pub(super) struct Payload {
    bytes: Bytes,
    is_json: bool,
}

impl FromRequest<Arc<Database>> for Payload {
    type Rejection = Failure;

    async fn from_request(request: Request, database: &Arc<Database>) -> Result<Self, Failure> {
        let media_type =
            request.headers().get(CONTENT_TYPE).and_then(|header| header.to_str().ok()?.split(';').next());
        let is_json = media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(JSON));
        // A commit is restored whole, and may be larger than any request that made it. Memory still bounds it.
        let is_unlimited = request.uri().path() == "/v1/admin/restore";
        let (mut body, mut bytes, claim) = (request.into_body(), Vec::new(), Claim::default());
        let Limits { request_bytes, client_timeout, .. } = database.limits;
        let (started, unread) = (Instant::now(), |why: String| ErrorCode::BadRequest.because(why));
        while !body.is_end_stream() {
            let allowed = client_timeout
                .saturating_add(Duration::from_secs(bytes.len() as u64 / LEAST_BYTES_PER_SECOND));
            let patience = client_timeout.min(allowed.saturating_sub(started.elapsed()));
            let late =
                |_| unread("the body came too slowly. Send it faster, or raise --client-timeout.".into());
            let Some(frame) = timeout(patience, body.frame()).await.map_err(late)? else { break };
            let frame = frame.map_err(|error| unread(format!("the body could not be read: {error}")))?;
            let part = frame.into_data().unwrap_or_default();
            if bytes.len() + part.len() > request_bytes && !is_unlimited {
                let message = format!(
                    "the request is larger than {request_bytes} bytes. Send less, or raise --request-size."
                );
                return Err(ErrorCode::RequestTooLarge.because(message).into());
            }
            if bytes.is_empty() && body.is_end_stream() {
                return Ok(Self { bytes: part, is_json });
            }
            claim.cover(bytes.len() + part.len())?;
            bytes.extend_from_slice(&part);
        }
        Ok(Self { bytes: bytes.into(), is_json })
    }
}

/// The `{id}` or `{name}` of a route.
pub(super) struct Named(pub(super) String);

impl<S: Send + Sync> FromRequestParts<S> for Named {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Failure> {
        let name = Path::from_request_parts(parts, state).await;
        name.map(|Path(name)| Self(name))
            .map_err(|_| ErrorCode::NotFound.because("no transaction or user has that name").into())
    }
}

/// Roughly the memory that the values in some JSON take, which may be a hundred times its length.
fn parsed_bytes(json: &[u8]) -> usize {
    let weight = |byte: &u8| match byte {
        b'{' => 640,
        b'[' | b',' => 64,
        _ => 2,
    };
    json.iter().map(weight).sum()
}

impl Payload {
    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        if !self.is_json {
            return Err(ErrorCode::BadRequest.because(format!("send the body with `Content-Type: {JSON}`")));
        }
        // Editors on Windows put a byte-order mark in front of a file that is then posted as it is.
        let json = self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.bytes);
        // An array would be read as the fields in order, which no client should come to rely on.
        if json.trim_ascii_start().first() != Some(&b'{') {
            return Err(ErrorCode::BadRequest.because("the body must be a JSON object, in UTF-8"));
        }
        let _claim = Claim::of(if json.len() > SMALL_BYTES { parsed_bytes(json) } else { 0 })?;
        serde_json::from_slice(json)
            .map_err(|error| ErrorCode::BadRequest.because(format!("in the body: {error}")))
    }

    pub(super) fn into_bytes(self) -> Bytes {
        self.bytes
    }

    /// For a route whose body may be left out.
    pub(super) fn parse_or_default<T: DeserializeOwned + Default>(&self) -> Result<T> {
        if self.bytes.is_empty() { Ok(T::default()) } else { self.parse() }
    }
}

pub(super) fn response(media_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response
}

/// An answer in JSON.
pub(super) struct Reply<T>(pub(super) T);

impl<T: Serialize> IntoResponse for Reply<T> {
    fn into_response(self) -> Response {
        let mut bytes = Vec::new();
        write(&mut bytes, "", &self.0);
        bytes.push(b'\n');
        response(JSON, bytes)
    }
}

/// What a handler returns.
pub(super) type Replied<T> = Result<Reply<T>, Failure>;

/// Appends `prefix`, and `item` as JSON.
pub(super) fn write(out: &mut Vec<u8>, prefix: &str, item: &(impl Serialize + ?Sized)) {
    out.extend_from_slice(prefix.as_bytes());
    serde_json::to_writer(out, item).expect("keys are strings, and memory takes any write");
}
