//! What a client's connection passes before it speaks HTTP or Bolt: a count, TLS, and a bound on stalling.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use metrics::{Gauge, gauge};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Sleep, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use yoredb_common::Error;
use yoredb_common::memory::overloaded;

/// How many connections past the limit are kept for long enough to be told so. Any more are closed at once.
const SPARE_CONNECTIONS: usize = 128;
/// How long one of those is kept.
pub(crate) const SPARE_TIME: Duration = Duration::from_secs(3);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Gate {
    pub tls: Option<TlsAcceptor>,
    /// For each of HTTP and Bolt.
    pub max_connections: usize,
    /// How long an HTTP client may take over a request's head, or take none of an answer.
    pub client_timeout: Duration,
    /// Whether HTTP listens on loopback alone, where a web page may try to reach it under a name of its own.
    pub is_local: bool,
    /// The names under which web pages are ours.
    pub allowed_hosts: Vec<String>,
}

impl Default for Gate {
    fn default() -> Self {
        let client_timeout = crate::Limits::within(usize::MAX).client_timeout;
        Self {
            tls: None,
            max_connections: 10_000,
            client_timeout,
            is_local: false,
            allowed_hosts: Vec::new(),
        }
    }
}

pub(crate) trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Socket for T {}

impl Gate {
    /// `None` if the client does not get through the handshake, which concerns nobody else.
    pub(crate) async fn secure(&self, socket: impl Socket + 'static) -> Option<Box<dyn Socket>> {
        let Some(tls) = &self.tls else { return Some(Box::new(socket)) };
        let secured = timeout(HANDSHAKE_TIMEOUT, Box::pin(tls.accept(socket))).await.ok()?;
        Some(Box::new(secured.inspect_err(|error| tracing::debug!(%error, "a TLS handshake failed")).ok()?))
    }

    pub(crate) fn turnstile(&self, protocol: &'static str) -> Turnstile {
        let [places, spare] =
            [self.max_connections, SPARE_CONNECTIONS].map(|count| Arc::new(Semaphore::new(count)));
        Turnstile { places, spare, count: gauge!("yoredb_connections", "protocol" => protocol) }
    }

    /// What a connection with a spare pass is told.
    pub(crate) fn refusal(&self) -> Error {
        let most = self.max_connections;
        overloaded(
            "max-connections",
            format!("{most} connections are open already. Try again, or raise --max-connections."),
        )
    }
}

/// Counts the connections of one protocol.
pub(crate) struct Turnstile {
    places: Arc<Semaphore>,
    spare: Arc<Semaphore>,
    count: Gauge,
}

pub(crate) struct Pass {
    /// Whether the connection is past the limit.
    pub(crate) is_spare: bool,
    count: Gauge,
    _permit: OwnedSemaphorePermit,
}

impl Turnstile {
    pub(crate) fn admit(&self) -> Option<Pass> {
        let place = self.places.clone().try_acquire_owned();
        let (is_spare, _permit) =
            (place.is_err(), place.or_else(|_| self.spare.clone().try_acquire_owned()).ok()?);
        self.count.increment(1);
        Some(Pass { is_spare, count: self.count.clone(), _permit })
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        self.count.decrement(1);
    }
}

/// A socket whose writes fail once the other end has taken nothing for too long.
pub(crate) struct Impatient<S> {
    socket: S,
    patience: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl<S: Socket> Impatient<S> {
    pub(crate) fn new(socket: S, patience: Duration) -> Self {
        Self { socket, patience, stalled: None }
    }
}

impl<S: Socket> AsyncRead for Impatient<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl<S: Socket> AsyncWrite for Impatient<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write(context, bytes) {
            self.stalled = None;
            return Poll::Ready(written);
        }
        let patience = self.patience;
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
