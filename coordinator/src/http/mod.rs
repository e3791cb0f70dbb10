//! The HTTP front: JSON in, JSON or NDJSON out, and nothing of its own in between.

mod answer;
mod backfill;
mod body;
mod error;
mod openapi;
mod operations;
mod query;
mod trailer;

use std::sync::Arc;

use axum::http::{Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Extension, Router};
use tokio::net::TcpListener;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouterExt};
use utoipa_axum::routes;
use yoredb_common::ErrorCode;

use self::body::{JSON, response};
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
    axum::serve(listener, router(database, telemetry)).with_graceful_shutdown(stop).await
}

/// The routes, and the description of them that is made from the same handlers.
fn router(database: Arc<Database>, telemetry: Telemetry) -> Router {
    let (router, api) = OpenApiRouter::with_openapi(openapi::outline())
        .routes(routes!(query::run))
        .routes(routes!(query::begin))
        .routes(routes!(query::run_in_transaction))
        .routes(routes!(query::commit))
        .routes(routes!(query::roll_back))
        .routes(routes!(backfill::status, backfill::events))
        .routes(routes!(operations::cluster))
        .routes(routes!(operations::migrate))
        .routes(routes!(operations::compact))
        .routes(routes!(operations::live))
        .routes(routes!(operations::ready))
        .routes(routes!(operations::metrics).layer(Extension(telemetry)))
        .split_for_parts();
    let description = openapi::finish(api);
    router
        .route("/openapi.json", get(|| async { response(JSON, description) }))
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
