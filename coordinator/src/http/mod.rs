//! The HTTP front: JSON in, JSON or NDJSON out, and nothing of its own in between.

mod answer;
mod backfill;
mod body;
mod error;
mod operations;
mod query;

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use yoredb_common::ErrorCode;

use self::error::Failure;
use crate::{Database, Telemetry};

/// Serves `database` until `stop` resolves and the requests under way have been answered.
pub async fn serve(
    listener: TcpListener,
    database: Arc<Database>,
    telemetry: Telemetry,
    stop: impl Future<Output = ()> + Send + 'static,
) -> std::io::Result<()> {
    // An answer that is sent in pieces must not wait for the client's acknowledgements.
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    axum::serve(listener, routes(database, telemetry)).with_graceful_shutdown(stop).await
}

fn routes(database: Arc<Database>, telemetry: Telemetry) -> Router {
    Router::new()
        .route("/v1/query", post(query::run))
        .route("/v1/transactions", post(query::begin))
        .route("/v1/transactions/{id}", delete(query::roll_back))
        .route("/v1/transactions/{id}/query", post(query::run_in_transaction))
        .route("/v1/transactions/{id}/commit", post(query::commit))
        .route("/v1/backfill", get(backfill::status).post(backfill::events))
        .route("/v1/cluster", get(operations::cluster))
        .route("/v1/admin/migrate", post(operations::migrate))
        .route("/v1/admin/compact", post(operations::compact))
        .route("/health/live", get(operations::live))
        .route("/health/ready", get(operations::ready))
        .route("/metrics", get(|database| operations::metrics(database, telemetry)))
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .with_state(database)
}

async fn no_route(uri: Uri) -> Failure {
    let message = format!("there is nothing at {:.200}. Queries go to POST /v1/query.", uri.path());
    ErrorCode::NotFound.because(message).into()
}

async fn wrong_method(method: Method, uri: Uri) -> Response {
    let error = ErrorCode::BadRequest.because(format!("{:.200} does not take {method}", uri.path()));
    (StatusCode::METHOD_NOT_ALLOWED, Failure(error)).into_response()
}
