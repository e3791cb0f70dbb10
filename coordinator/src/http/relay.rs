//! Passing a request for an explicit transaction to the coordinator that holds it, and its answer back.
//!
//! A statement must not run twice, so a request is never repeated, and its holder runs each one once.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Request, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use tower::ServiceExt;
use yoredb_common::{Error, ErrorCode, Result};
use yoredb_proto::Peer;
use yoredb_proto::wire::coordinator_client::CoordinatorClient;
use yoredb_proto::wire::{self, Header, MESSAGE_BYTES, RelayReply, RelayRequest, malformed, required};

use super::body::Payload;
use super::error::Failure;
use super::once::Seen;
use crate::Database;
use crate::access::Caller;
use crate::explicit::holder_of;

const TRANSACTIONS: &str = "/v1/transactions/";
/// The holder answers by the statement's own deadline, and is given up on sooner if it goes silent.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
/// A holder that has answered a probe this lately is taken to be up.
const PROBE_AGE: Duration = Duration::from_secs(1);

/// Lets a request through, unless it names a transaction that another coordinator holds.
pub(super) async fn to_holder(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Response {
    let control = &database.cluster.control;
    let id = request.uri().path().strip_prefix(TRANSACTIONS).and_then(|rest| rest.split('/').next());
    let holder = id.and_then(holder_of).filter(|node| *node != control.node());
    let Some((id, holder)) = id.zip(holder.and_then(|node| control.topology.as_ref()?.peer(node).ok()))
    else {
        return next.run(request).await;
    };
    let roll_back = format!("{TRANSACTIONS}{id}");
    let (method, path, headers) =
        (request.method().clone(), request.uri().path().to_owned(), request.headers().clone());
    let answer = match Payload::from_request(request, &database).await {
        Ok(payload) => send(&holder, &caller, &method, path, &headers, payload.into_bytes()).await,
        Err(Failure(error)) => {
            // Like any statement that fails: the rest of the transaction must not commit without it.
            if path.ends_with("/query") {
                let _ = send(&holder, &caller, &Method::DELETE, roll_back, &headers, Bytes::new()).await;
            }
            Err(error)
        }
    };
    answer.unwrap_or_else(|error| Failure(error).into_response())
}

async fn send(
    holder: &Peer,
    caller: &Caller,
    method: &Method,
    path: String,
    headers: &HeaderMap,
    body: Bytes,
) -> Result<Response> {
    if holder.probe(PROBE_AGE).await.is_none() && holder.probe(Duration::ZERO).await.is_none() {
        return Err(ErrorCode::Unavailable.because(format!(
            "the coordinator at {}, where this transaction began, does not answer. Begin it again.",
            holder.link().address()
        )));
    }
    let request = RelayRequest {
        id: rand::random(),
        method: method.to_string(),
        path,
        headers: pack_headers(headers),
        body,
        user: caller.name().map(str::to_owned),
    };
    let mut client = CoordinatorClient::new(holder.link()).max_decoding_message_size(MESSAGE_BYTES);
    let answering = async {
        let mut replies = client.relay(request).await?.into_inner();
        Ok(tonic::Response::new((replies.message().await?, replies)))
    };
    let (head, replies) = holder.ask(LONGEST_WAIT, answering).await.map_err(unanswered)?;
    let RelayReply { status, headers, .. } = required(head).map_err(unanswered)?;
    let status = u16::try_from(status).ok().and_then(|status| StatusCode::from_u16(status).ok());
    let body = Body::from_stream(replies.map_ok(|reply| reply.body));
    Ok((required(status)?, unpack_headers(headers)?, body).into_response())
}

fn unanswered(error: Error) -> Error {
    ErrorCode::OutcomeUnknown.because(format!(
        "the coordinator where this transaction began may or may not have acted on the request ({}). Do not \
         go on with the transaction.",
        error.message()
    ))
}

/// The holder's side.
pub(crate) struct Relayed {
    router: Router,
    seen: Seen,
}

pub(crate) type Replies = BoxStream<'static, Result<RelayReply, tonic::Status>>;

impl Relayed {
    pub(super) fn new(router: Router) -> Self {
        Self { router, seen: Seen::up_to(usize::MAX) }
    }

    pub(crate) async fn answer(&self, database: &Database, request: RelayRequest) -> Result<Replies> {
        let RelayRequest { id, method, path, headers, body, user } = request;
        if !self.seen.is_new(id) {
            return Err(ErrorCode::OutcomeUnknown.because("it arrived twice"));
        }
        if !path.starts_with(TRANSACTIONS) {
            return Err(malformed("it relays a request that is not for a transaction"));
        }
        let request = Request::builder().method(method.as_str()).uri(path).body(Body::from(body));
        let mut request = request.map_err(|error| malformed(&error.to_string()))?;
        *request.headers_mut() = unpack_headers(headers)?;
        let response = match database.caller_named(user.as_deref()) {
            Ok(caller) => {
                request.extensions_mut().insert(caller);
                self.router.clone().oneshot(request).await.unwrap_or_else(|never| match never {})
            }
            Err(error) => Failure(error).into_response(),
        };

        let (status, headers) = (response.status().as_u16().into(), pack_headers(response.headers()));
        let head = stream::iter([Ok(RelayReply { status, headers, body: Bytes::new() })]);
        let broken = |error: axum::Error| wire::status(ErrorCode::Internal.because(error.to_string()));
        let body = response.into_body().into_data_stream();
        Ok(head
            .chain(body.map_ok(|body| RelayReply { body, ..RelayReply::default() }).map_err(broken))
            .boxed())
    }
}

fn pack_headers(headers: &HeaderMap) -> Vec<Header> {
    let kept = headers.iter().filter(|(name, _)| [ACCEPT, CONTENT_TYPE].contains(name));
    kept.map(|(name, value)| Header { name: name.to_string(), value: value.as_bytes().to_vec().into() })
        .collect()
}

fn unpack_headers(headers: Vec<Header>) -> Result<HeaderMap> {
    let header = |Header { name, value }| {
        Some((HeaderName::try_from(name).ok()?, HeaderValue::from_maybe_shared(value).ok()?))
    };
    headers.into_iter().map(header).collect::<Option<_>>().ok_or_else(|| malformed("a header is not one"))
}
