//! The HTTP front: JSON in, JSON or NDJSON out, and nothing of its own in between.

mod answer;
mod backfill;
mod body;
mod changes;
mod console;
mod error;
mod guard;
mod health;
mod keeping;
pub(crate) mod once;
mod openapi;
mod operations;
mod query;
mod relay;
mod serve;
mod shape;
mod trailer;
mod users;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::http::{Method, StatusCode, Uri};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use parking_lot::RwLock;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use yoredb_common::{ErrorCode, Result};

use self::body::{JSON, response};
use self::error::Failure;
use self::health::Monitor;
pub use self::health::Vitals;
pub(crate) use self::relay::{Relayed, Replies};
use crate::{Database, Gate, Telemetry};

/// A process's HTTP side. It has health and metrics from the start, and the rest once it is given a database.
#[derive(Clone)]
pub struct Front {
    pub gate: Arc<Gate>,
    monitor: Arc<Monitor>,
    routes: Arc<RwLock<Routes>>,
}

struct Routes {
    router: Router,
    database: Option<Arc<Database>>,
}

impl Front {
    pub fn new(telemetry: Telemetry, gate: Gate) -> Self {
        let monitor = Arc::new(Monitor { telemetry, vitals: RwLock::default(), is_stopping: false.into() });
        let waiting = monitor.clone();
        let no_database = async move || {
            let elsewhere =
                ErrorCode::NotFound.because("this node is a shard's replica. Send that to a coordinator.");
            let has_started = waiting.vitals.read().is_some();
            Failure(waiting.check_ready().err().filter(|_| !has_started).unwrap_or(elsewhere))
        };
        let router = Router::from(health_routes(&monitor)).fallback(no_database);
        Self {
            gate: Arc::new(gate),
            monitor,
            routes: Arc::new(RwLock::new(Routes { router: router.with_state(()), database: None })),
        }
    }

    /// Reports the health and metrics of `vitals` from now on.
    pub fn watch(&self, vitals: Arc<dyn Vitals>) {
        *self.monitor.vitals.write() = Some(vitals);
    }

    /// Serves `database` from now on.
    pub fn open(&self, database: &Arc<Database>) {
        *self.routes.write() =
            Routes { router: router(database.clone(), &self.monitor), database: Some(database.clone()) };
        self.watch(database.clone());
    }

    pub fn check_ready(&self) -> Result<()> {
        self.monitor.check_ready()
    }

    /// Goes on answering, but no longer as ready.
    pub fn announce_stop(&self) {
        self.monitor.is_stopping.store(true, Ordering::Relaxed);
    }

    pub(crate) fn relayed(&self) -> Relayed {
        Relayed::new(self.routes.read().router.clone())
    }
}

fn health_routes<S: Clone + Send + Sync + 'static>(monitor: &Arc<Monitor>) -> OpenApiRouter<S> {
    let routes = OpenApiRouter::new().routes(routes!(health::live)).routes(routes!(health::ready));
    routes.routes(routes!(health::metrics)).layer(Extension(monitor.clone()))
}

/// The routes, and the description of them that is made from the same handlers.
fn router(database: Arc<Database>, monitor: &Arc<Monitor>) -> Router {
    let in_transaction = OpenApiRouter::new()
        .routes(routes!(query::run_in_transaction))
        .routes(routes!(query::commit))
        .routes(routes!(query::roll_back))
        .route_layer(from_fn_with_state(database.clone(), relay::to_holder));
    let (router, api) = OpenApiRouter::with_openapi(openapi::outline())
        .routes(routes!(query::run))
        .routes(routes!(query::begin))
        .merge(in_transaction)
        .routes(routes!(backfill::status, backfill::events))
        .merge(OpenApiRouter::new().routes(routes!(changes::feed)).layer(Extension(monitor.clone())))
        .routes(routes!(operations::cluster))
        .routes(routes!(operations::migrate))
        .routes(routes!(operations::compact))
        .routes(routes!(operations::set))
        .routes(routes!(shape::rebalance))
        .routes(routes!(shape::drain_shard))
        .routes(routes!(shape::remove_replica))
        .routes(routes!(keeping::backup))
        .routes(routes!(keeping::restore))
        .routes(routes!(keeping::check))
        .routes(routes!(users::list, users::add))
        .routes(routes!(users::alter, users::remove))
        .routes(routes!(users::me))
        .routes(routes!(users::own_password))
        .merge(health_routes(monitor))
        .split_for_parts();
    let description = openapi::finish(api);
    router
        .route("/openapi.json", get(|| async { response(JSON, description) }))
        .merge(console::routes())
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
