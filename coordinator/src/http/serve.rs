//! Accepting connections, and speaking HTTP/1.1 on them.

use std::convert::Infallible;
use std::pin::pin;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use axum::serve::Listener;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::sync::watch;
use tokio::time::timeout;
use tower::ServiceExt as _;

use super::error::Failure;
use super::{Front, guard, query};
use crate::gate::{Impatient, Pass, SPARE_TIME, Socket};

/// The most that a connection buffers either way, and so the largest head of a request.
const BUFFER_BYTES: usize = 128 << 10;

impl Front {
    /// Answers until `stop` resolves and the requests under way have been answered.
    pub async fn serve(self, mut listener: impl Listener, stop: impl Future<Output = ()>) {
        let (mut stop, closing) = (pin!(stop), watch::Sender::new(()));
        let turnstile = self.gate.turnstile("http");
        loop {
            let (connection, _) = tokio::select! {
                accepted = listener.accept() => accepted,
                () = &mut stop => break,
            };
            if let Some(pass) = turnstile.admit() {
                tokio::spawn(self.clone().converse(connection, pass, closing.subscribe()));
            }
        }
        // That is what ends the feeds that would go on for ever.
        self.announce_stop();
        drop(listener);
        closing.send_replace(());
        closing.closed().await;
    }

    /// A connection that fails concerns only its client.
    async fn converse(self, connection: impl Socket + 'static, pass: Pass, mut closing: watch::Receiver<()>) {
        let mut http = http1::Builder::new();
        // Most answers are small, and copying one behind its head costs less than a vectored write.
        http.writev(false).max_buf_size(BUFFER_BYTES).keep_alive(!pass.is_spare);
        http.timer(TokioTimer::new()).header_read_timeout(self.gate.client_timeout);
        let service = service_fn(async |request| {
            Ok::<_, Infallible>(self.answer(request, pass.is_spare).await.into_response())
        });
        let conversing = async {
            let connection = self.gate.secure(Impatient::new(connection, self.gate.client_timeout)).await?;
            let mut conversation = pin!(http.serve_connection(TokioIo::new(connection), service));
            tokio::select! {
                biased;
                ended = &mut conversation => return ended.ok(),
                _ = closing.changed() => conversation.as_mut().graceful_shutdown(),
            }
            conversation.await.ok()
        };
        if pass.is_spare {
            timeout(SPARE_TIME, conversing).await.ok();
        } else {
            conversing.await;
        }
    }

    /// A connection past the limit is good for a probe, so that a full server is not taken for a dead one.
    async fn answer(&self, mut request: Request<Incoming>, is_spare: bool) -> Result<Response, Failure> {
        let (path, headers) = (request.uri().path(), request.headers());
        if is_spare && !guard::is_probe(path) {
            return Err(self.gate.refusal().into());
        }
        // A statement goes straight to its handler. The router would add a tenth to the cost of a small one.
        let is_statement = request.method() == Method::POST && path == query::PATH;
        let (database, router) = {
            let routes = self.routes.read();
            (
                routes.database.clone(),
                (!is_statement || routes.database.is_none()).then(|| routes.router.clone()),
            )
        };
        guard::check_site(&self.gate, headers, || database.as_ref().is_some_and(|it| it.demands_login()))?;
        if let Some(database) = database.filter(|_| !guard::is_public(path)) {
            let caller = guard::identify(&database, headers).await?;
            if is_statement {
                return query::run(State(database), Extension(caller), request.map(Body::new)).await;
            }
            Box::pin(guard::check_role(&database, &caller, request.method(), path)).await?;
            request.extensions_mut().insert(caller);
        }
        let routed = Box::pin(router.expect("only a statement goes without").oneshot(request)).await;
        Ok(routed.unwrap_or_else(|never| match never {}))
    }
}
