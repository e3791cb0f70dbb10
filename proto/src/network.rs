//! How a request leaves a node: the transport seam, its real side, and the link that gRPC clients use.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use http::{HeaderValue, Request, Response};
use parking_lot::Mutex;
use tonic::Status;
use tonic::body::Body;
use tonic::transport::{Channel, Endpoint};
use tower::{Service, ServiceExt};
use yoredb_common::{ClusterId, NodeId};

use crate::Trust;
use crate::wire::PROTOCOL_VERSION;

pub(crate) const ADDRESSEE: &str = "yoredb-to";

const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// A connection that leaves a ping unanswered for the timeout is closed, and the name is resolved again.
pub(crate) const PING_INTERVAL: Duration = Duration::from_secs(1);
pub(crate) const PING_TIMEOUT: Duration = Duration::from_secs(3);
/// Flow control for one call, and for a connection. The first is the smaller, so bulk cannot starve Raft.
pub(crate) const STREAM_WINDOW_BYTES: u32 = 4 << 20;
pub(crate) const CONNECTION_WINDOW_BYTES: u32 = 256 << 20;

/// Carries gRPC requests to other nodes.
///
/// It may lose, delay, repeat and reorder them, and lose their replies. Timeouts and retries are the
/// sender's business.
#[async_trait]
pub trait Network: Send + Sync + 'static {
    async fn send(&self, address: &str, request: Request<Body>) -> Result<Response<Body>, Status>;
}

/// HTTP/2 over TCP, with one connection to each address. A name is resolved whenever that is made anew.
#[derive(Default)]
pub struct Tcp {
    channels: Mutex<HashMap<String, Channel>>,
    trust: Trust,
}

impl Tcp {
    pub fn new(trust: Trust) -> Self {
        Self { channels: Mutex::default(), trust }
    }

    fn channel(&self, address: &str) -> Result<Channel, tonic::transport::Error> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(address) {
            return Ok(channel.clone());
        }
        let endpoint = match self.trust.as_client() {
            Some(tls) => {
                Endpoint::from_shared(format!("https://{address}"))?.tls_config(tls.timeout(PING_TIMEOUT))?
            }
            None => Endpoint::from_shared(format!("http://{address}"))?,
        };
        let channel = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .keep_alive_while_idle(true)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .connect_lazy();
        channels.insert(address.to_owned(), channel.clone());
        Ok(channel)
    }
}

#[async_trait]
impl Network for Tcp {
    async fn send(&self, address: &str, mut request: Request<Body>) -> Result<Response<Body>, Status> {
        self.trust.sign(request.headers_mut());
        let sending = async { self.channel(address)?.oneshot(request).await };
        sending.await.map_err(|error| {
            let causes =
                std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
            let cause = causes.last().unwrap_or(&error);
            Status::unavailable(format!("cannot reach {address}: {cause}"))
        })
    }
}

/// The way to one address, for a generated client. Whoever is there must have the ids that were given.
#[derive(Clone)]
pub struct Link(Arc<Way>);

struct Way {
    network: Arc<dyn Network>,
    address: String,
    addressee: HeaderValue,
}

impl Link {
    pub fn new(
        network: &Arc<dyn Network>,
        address: &str,
        cluster: Option<ClusterId>,
        node: Option<NodeId>,
    ) -> Self {
        let cluster = cluster.map(|id| id.to_string()).unwrap_or_default();
        let node = node.map(|id| id.to_string()).unwrap_or_default();
        let addressee = HeaderValue::try_from(format!("{PROTOCOL_VERSION}/{cluster}/{node}"))
            .expect("digits and slashes make a header");
        Self(Arc::new(Way { network: network.clone(), address: address.to_owned(), addressee }))
    }

    pub fn address(&self) -> &str {
        &self.0.address
    }
}

impl Service<Request<Body>> for Link {
    type Response = Response<Body>;
    type Error = Status;
    type Future = BoxFuture<'static, Result<Response<Body>, Status>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let way = self.0.clone();
        request.headers_mut().insert(ADDRESSEE, way.addressee.clone());
        Box::pin(async move { way.network.send(&way.address, request).await })
    }
}
