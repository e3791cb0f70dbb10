//! Reading a request's JSON, within the size limit, and answering with JSON.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Request};
use axum::http::HeaderValue;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::Serialize;
use serde::de::DeserializeOwned;
use yoredb_common::{ErrorCode, Result};

use super::error::Failure;
use crate::Database;

pub(super) const JSON: &str = "application/json";
pub(super) const NDJSON: &str = "application/x-ndjson";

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
        let limit = database.limits.request_bytes;
        match Limited::new(request.into_body(), limit).collect().await {
            Ok(body) => Ok(Self { bytes: body.to_bytes(), is_json }),
            Err(error) if error.is::<LengthLimitError>() => Err(ErrorCode::RequestTooLarge
                .because(format!(
                    "the request is larger than {limit} bytes. Send less, or raise --request-size."
                ))
                .into()),
            Err(error) => {
                Err(ErrorCode::BadRequest.because(format!("the body could not be read: {error}")).into())
            }
        }
    }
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
