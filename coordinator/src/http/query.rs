//! The routes for statements and explicit transactions.

use std::convert::Infallible;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::{FromRequest, FromRequestParts, State};
use axum::http::HeaderMap;
use axum::http::header::ACCEPT;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use yoredb_common::Result;

use super::answer::{Answer, Document, Lines};
use super::body::{NDJSON, Named, Payload, Replied, Reply};
use super::error::Failure;
use super::trailer::Trailer;
use crate::Database;
use crate::access::Caller;
use crate::json::{Parsed, ParsedMap};
use crate::statement::{Request, Sink, Summary};

pub(super) const PATH: &str = "/v1/query";

// An unknown field is refused: a misspelt `asOf` would otherwise read the present in silence.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct QueryBody {
    #[schema(example = "MATCH (n) RETURN count(n)")]
    query: String,
    params: Option<ParsedMap>,
    /// The transaction time that the statement starts under: an ISO 8601 string, or epoch milliseconds.
    as_of: Option<Parsed>,
    #[schema(value_type = Option<u64>, minimum = 1)]
    timeout_ms: Option<NonZeroU64>,
    meta: Option<Meta>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TransactionBody {
    meta: Option<Meta>,
}

/// A map to store with the commit.
#[derive(Deserialize, ToSchema)]
#[schema(value_type = Object)]
struct Meta(serde_json::Map<String, serde_json::Value>);

#[derive(Serialize, ToSchema)]
pub(super) struct TransactionHandle {
    id: String,
}

impl From<Meta> for String {
    fn from(Meta(map): Meta) -> Self {
        serde_json::Value::Object(map).to_string()
    }
}

impl From<QueryBody> for Request {
    fn from(body: QueryBody) -> Self {
        Self {
            query: body.query,
            params: body.params.unwrap_or_default().0,
            as_of: body.as_of.map(|Parsed(time)| time),
            timeout: body.timeout_ms.map(|timeout| Duration::from_millis(timeout.get())),
            meta: body.meta.map(String::from),
        }
    }
}

/// Whether the client asked for the answer as lines.
pub(super) struct Streamed(bool);

impl<S: Sync> FromRequestParts<S> for Streamed {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::by(&parts.headers))
    }
}

impl Streamed {
    fn by(headers: &HeaderMap) -> Self {
        let mut accepted = headers.get_all(ACCEPT).iter().filter_map(|header| header.to_str().ok());
        Self(accepted.any(|media_types| media_types.contains(NDJSON)))
    }
}

/// Runs one statement as one transaction.
#[utoipa::path(
    post, path = PATH,
    params(("YoreDB-Once" = Option<String>, Header, description = "A random token. A coordinator that has just seen it does not run the request.")),
    request_body = QueryBody,
    responses((status = OK, description = "The result", content((Answer = "application/json"), (String = "application/x-ndjson"))))
)]
pub(super) async fn run(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    request: axum::extract::Request,
) -> Result<Response, Failure> {
    database.arrivals.admit(request.headers())?;
    let streamed = Streamed::by(request.headers());
    let request = Payload::from_request(request, &database).await?.parse::<QueryBody>()?.into();
    Ok(answer(database, caller, None, request, streamed).await)
}

/// Runs a statement in a transaction, which is rolled back if it fails.
#[utoipa::path(
    post, path = "/v1/transactions/{id}/query",
    params(("id" = String, Path)),
    request_body = QueryBody,
    responses((status = OK, description = "The result", content((Answer = "application/json"), (String = "application/x-ndjson"))))
)]
pub(super) async fn run_in_transaction(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    Named(id): Named,
    streamed: Streamed,
    body: Result<Payload, Failure>,
) -> Result<Response, Failure> {
    match body.and_then(|body| Ok(body.parse::<QueryBody>()?)) {
        Ok(body) => Ok(answer(database, caller, Some(id), body.into(), streamed).await),
        Err(failure) => {
            // Like any statement that fails: the rest of the transaction must not commit without it.
            let _ = database.roll_back(&caller, &id).await;
            Err(failure)
        }
    }
}

/// Begins a transaction.
#[utoipa::path(
    post, path = "/v1/transactions",
    request_body = Option<TransactionBody>,
    responses((status = OK, description = "It is open", body = TransactionHandle))
)]
pub(super) async fn begin(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    body: Payload,
) -> Replied<TransactionHandle> {
    let TransactionBody { meta } = body.parse_or_default()?;
    Ok(Reply(TransactionHandle { id: database.begin(&caller, meta.map(String::from)).await? }))
}

/// Commits a transaction.
#[utoipa::path(
    post, path = "/v1/transactions/{id}/commit",
    params(("id" = String, Path)),
    request_body = Option<TransactionBody>,
    responses((status = OK, description = "It has committed", body = Trailer))
)]
pub(super) async fn commit(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    Named(id): Named,
    body: Payload,
) -> Replied<Trailer> {
    let TransactionBody { meta } = body.parse_or_default()?;
    Ok(Reply(database.commit(&caller, &id, meta.map(String::from)).await?.into()))
}

/// Rolls a transaction back.
#[utoipa::path(
    delete, path = "/v1/transactions/{id}",
    params(("id" = String, Path)),
    responses((status = OK, description = "It has ended", body = TransactionHandle))
)]
pub(super) async fn roll_back(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    Named(id): Named,
) -> Replied<TransactionHandle> {
    database.roll_back(&caller, &id).await?;
    Ok(Reply(TransactionHandle { id }))
}

async fn answer(
    database: Arc<Database>,
    caller: Caller,
    txn: Option<String>,
    request: Request,
    Streamed(streamed): Streamed,
) -> Response {
    if streamed {
        // Boxed, to keep the usual future small.
        return Box::pin(Lines::respond(|mut lines| async move {
            let result = execute(&database, &caller, txn, request, &mut lines).await;
            (lines, result)
        }))
        .await;
    }
    let mut document = Document::new(database.limits.query_memory_bytes);
    match execute(&database, &caller, txn, request, &mut document).await {
        Ok(summary) => document.finish(summary),
        Err(error) => Failure(error).into_response(),
    }
}

async fn execute(
    database: &Arc<Database>,
    caller: &Caller,
    txn: Option<String>,
    request: Request,
    sink: &mut impl Sink,
) -> Result<Summary> {
    match txn {
        None => database.query(caller, request, sink).await,
        Some(id) => Box::pin(database.query_open(caller, &id, request, sink)).await,
    }
}
