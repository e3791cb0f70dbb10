//! Accepting connections, and speaking HTTP/1.1 on them.

use std::convert::Infallible;
use std::pin::pin;

use axum::body::Body;
use axum::extract::Request;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use axum::serve::Listener;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tower::ServiceExt as _;

use super::{Front, query};

impl Front {
    /// Answers until `stop` resolves and the requests under way have been answered.
    pub async fn serve(self, mut listener: impl Listener, stop: impl Future<Output = ()>) {
        let (mut stop, closing) = (pin!(stop), watch::Sender::new(()));
        loop {
            tokio::select! {
                (connection, _) = listener.accept() => tokio::spawn(self.clone().converse(connection, closing.subscribe())),
                () = &mut stop => break,
            };
        }
        // That is what ends the feeds that would go on for ever.
        self.announce_stop();
        drop(listener);
        closing.send_replace(());
        closing.closed().await;
    }

    /// A connection that fails concerns only its client.
    async fn converse(
        self,
        connection: impl AsyncRead + AsyncWrite + Unpin,
        mut closing: watch::Receiver<()>,
    ) {
        let service = service_fn(|request| self.answer(request));
        // Most answers are small, and copying one behind its head costs less than a vectored write.
        let mut conversation =
            pin!(http1::Builder::new().writev(false).serve_connection(TokioIo::new(connection), service));
        tokio::select! {
            biased;
            _ = &mut conversation => return,
            _ = closing.changed() => conversation.as_mut().graceful_shutdown(),
        }
        conversation.await.ok();
    }

    /// A statement goes straight to its handler. The router would add a tenth to the cost of a small one.
    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Infallible> {
        let is_statement = request.method() == Method::POST && request.uri().path() == query::PATH;
        let database = self.routes.read().database.clone().filter(|_| is_statement);
        let Some(database) = database else {
            let router = self.routes.read().router.clone();
            return Box::pin(router.oneshot(request)).await;
        };
        Ok(query::run(axum::extract::State(database), request.map(Body::new)).await.into_response())
    }
}
