//! Where requests come in, and closing that in good order.

use std::time::Duration;

use axum::serve::Listener;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout, timeout_at};
use yoredb_coordinator::bolt;
use yoredb_coordinator::http::Front;
use yoredb_proto::Endpoint;

/// How long clients' work may go on once a server has been told to stop.
pub const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long other nodes' calls may go on after that. They are tried again elsewhere.
const RPC_DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

/// Dropping it stops listening for HTTP and Bolt.
pub struct Doors {
    pub front: Front,
    pub bolt: bolt::Front,
    /// The caller connects this to its network.
    pub endpoint: Endpoint,
    stop_http: oneshot::Sender<()>,
    serving: JoinSet<()>,
}

impl Doors {
    /// Starts answering HTTP on `listener`.
    pub fn open(front: Front, listener: impl Listener) -> Self {
        let ((stop_http, stopped), mut serving) = (oneshot::channel(), JoinSet::new());
        serving.spawn(front.clone().serve(listener, async { stopped.await.unwrap_or_default() }));
        Self { front, bolt: bolt::Front::default(), endpoint: Endpoint::default(), stop_http, serving }
    }

    /// Starts answering Bolt too.
    pub fn open_bolt(&mut self, listener: TcpListener, listing: bolt::Listing) {
        self.serving.spawn(self.bolt.clone().serve(listener, listing, self.front.gate.clone()));
    }

    /// Takes no more requests, and waits for clients' until `deadline`.
    pub async fn close(mut self, deadline: Instant) {
        let _ = self.stop_http.send(());
        self.bolt.stop();
        let _ = timeout_at(deadline, async { while self.serving.join_next().await.is_some() {} }).await;
        let _ = timeout(RPC_DRAIN_TIMEOUT, self.endpoint.close()).await;
    }
}
