//! Where requests arrive at a node.
//!
//! An endpoint is listening before its node has a cluster, and offers more as the node gets further. It
//! refuses what is meant for another protocol, cluster or node. So a node that has come back empty at an old
//! address is never taken for the one that was there.

use std::convert::Infallible;
use std::sync::Arc;

use http::{Request, Response};
use parking_lot::RwLock;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tonic::body::Body;
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tower::ServiceExt;
use yoredb_common::{Error, ErrorCode, Result};

use crate::network::{ADDRESSEE, CONNECTION_WINDOW_BYTES, PING_INTERVAL, PING_TIMEOUT, STREAM_WINDOW_BYTES};
use crate::wire::greeter_server::{Greeter, GreeterServer};
use crate::wire::{self, Empty, PROTOCOL_VERSION, Reply};
use crate::{Introduction, Trust};

#[derive(Clone, Default)]
pub struct Endpoint {
    offer: Arc<RwLock<Option<Arc<Offer>>>>,
    /// Has a receiver for as long as a listener is being served.
    is_closing: watch::Sender<bool>,
}

struct Offer {
    address: String,
    cluster: String,
    node: String,
    routes: Routes,
}

impl Endpoint {
    /// From now on, gives this introduction and serves these routes.
    pub fn offer(&self, introduction: Introduction, routes: Routes) {
        let Introduction { member, charter, .. } = &introduction;
        *self.offer.write() = Some(Arc::new(Offer {
            address: member.address.clone(),
            cluster: charter.as_ref().map(|charter| charter.cluster.to_string()).unwrap_or_default(),
            node: member.node.to_string(),
            routes: routes.add_service(GreeterServer::new(introduction)).prepare(),
        }));
    }

    pub async fn answer(&self, request: Request<Body>) -> Response<Body> {
        let offer = self.offer.read().clone().ok_or_else(|| unavailable("the node is starting".into()));
        match offer.and_then(|offer| offer.admit(&request).map(|()| offer.routes.clone())) {
            Ok(routes) => routes.oneshot(request).await.unwrap_or_else(|never| match never {}),
            Err(error) => wire::status(error).into_http(),
        }
    }

    /// Answers the connections to `listener`, until it is closed.
    pub async fn serve(self, listener: TcpListener, trust: Trust) -> Result<()> {
        let mut is_closing = self.is_closing.subscribe();
        let closing = async { drop(is_closing.wait_for(|is_closing| *is_closing).await) };
        let failed = |error| ErrorCode::Internal.because(format!("the gRPC server has stopped: {error:?}"));
        let server = match trust.as_server() {
            Some(tls) => Server::builder().tls_config(tls.timeout(PING_TIMEOUT)).map_err(failed)?,
            None => Server::builder(),
        };
        let service = tower::service_fn(move |request: Request<Body>| {
            let admitted = trust.check(request.headers()).map(|()| self.clone());
            async move {
                Ok::<_, Infallible>(match admitted {
                    Ok(endpoint) => endpoint.answer(request).await,
                    Err(error) => wire::status(error).into_http(),
                })
            }
        });
        server
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            // Peers abandon calls by the thousand when a leader changes, which is no attack.
            .http2_max_pending_accept_reset_streams(Some(usize::MAX))
            .serve_with_incoming_shutdown(
                service,
                TcpIncoming::from(listener).with_nodelay(Some(true)),
                closing,
            )
            .await
            .map_err(failed)
    }

    /// Takes no more requests, and waits until those under way have been answered.
    pub async fn close(&self) {
        self.is_closing.send_replace(true);
        self.is_closing.closed().await;
    }
}

impl Offer {
    fn admit(&self, request: &Request<Body>) -> Result<()> {
        let service = request.uri().path().split('/').nth(1);
        if service == Some(GreeterServer::<Introduction>::NAME) {
            return Ok(());
        }
        let addressee = request.headers().get(ADDRESSEE).and_then(|header| header.to_str().ok());
        let mut parts = addressee.unwrap_or_default().split('/');
        let [protocol, cluster, node] = [(); 3].map(|()| parts.next().unwrap_or_default());
        let refusal = if protocol.parse() != Ok(PROTOCOL_VERSION) {
            format!("speaks protocol {PROTOCOL_VERSION}, not `{protocol}`")
        } else if self.cluster.is_empty() {
            "has not joined a cluster yet".to_owned()
        } else if !cluster.is_empty() && cluster != self.cluster {
            format!("belongs to cluster {}, not to cluster {cluster}", self.cluster)
        } else if !node.is_empty() && node != self.node {
            format!("is node {}, not node {node}", self.node)
        } else {
            return Ok(());
        };
        Err(unavailable(format!("{} {refusal}", self.address)))
    }
}

fn unavailable(message: String) -> Error {
    ErrorCode::Unavailable.because(message)
}

#[tonic::async_trait]
impl Greeter for Introduction {
    async fn introduce(&self, _: tonic::Request<Empty>) -> Reply<wire::Introduction> {
        Ok(tonic::Response::new(self.into()))
    }
}
