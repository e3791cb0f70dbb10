//! A node's port, which relays connections to its server for as long as the node is up.
//!
//! The port stays bound while the node is down, so that no other test can take it. Connections are then
//! closed at once, rather than refused.

use futures_util::{Stream, stream};
use tokio::io::{self, DuplexStream};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

const RELAY_BUFFER_BYTES: usize = 256 << 10;

/// How a node treats connections. Setting it breaks those that were made before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Up,
    /// Closes every connection.
    Down,
    /// Keeps and accepts connections, and never answers.
    Silent,
}

/// The server's ends of the connections to `listener`.
pub(crate) fn incoming(
    listener: TcpListener,
    health: watch::Receiver<Health>,
) -> impl Stream<Item = io::Result<DuplexStream>> {
    stream::unfold((listener, health), |(listener, health)| async move {
        let accepted = listener.accept().await.map(|(socket, _)| {
            let (near, far) = io::duplex(RELAY_BUFFER_BYTES);
            tokio::spawn(relay(socket, near, health.clone()));
            far
        });
        Some((accepted, (listener, health)))
    })
}

async fn relay(mut socket: TcpStream, mut server: DuplexStream, mut health: watch::Receiver<Health>) {
    if *health.borrow_and_update() == Health::Up && socket.set_nodelay(true).is_ok() {
        let bytes = RELAY_BUFFER_BYTES;
        tokio::select! {
            biased;
            _ = health.changed() => {}
            _ = io::copy_bidirectional_with_sizes(&mut socket, &mut server, bytes, bytes) => return,
        }
    }
    let _ = health.wait_for(|health| *health != Health::Silent).await;
}
