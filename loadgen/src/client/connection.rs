//! One HTTP/1.1 connection. A failure says whether the request can have reached the server.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Back-to-back requests skip the system call that looks for a closed socket.
const PROBE_AFTER: Duration = Duration::from_millis(1);

pub(super) struct Connection {
    sender: SendRequest<Full<Bytes>>,
    /// A second handle on the socket. hyper notices a close only while its task runs, which it does
    /// not while the caller keeps a single-threaded runtime busy.
    probe: std::net::TcpStream,
    idle_since: Instant,
}

pub(super) enum SendFailure {
    NotSent(hyper::Error),
    MaybeSent(hyper::Error),
}

impl Connection {
    pub(super) async fn open(address: &str) -> io::Result<Self> {
        let stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
        stream.set_nodelay(true)?;
        let stream = stream.into_std()?;
        let probe = stream.try_clone()?;
        let io = TokioIo::new(TcpStream::from_std(stream)?);
        let (sender, driver) = http1::handshake(io).await.map_err(io::Error::other)?;
        // The driver's errors reach the request that they concern through `sender`.
        tokio::spawn(driver);
        Ok(Self { sender, probe, idle_since: Instant::now() })
    }

    pub(super) fn mark_idle(&mut self) {
        self.idle_since = Instant::now();
    }

    /// An idle connection that is open has nothing to read, not even the end of the stream.
    pub(super) fn is_open(&self) -> bool {
        self.idle_since.elapsed() < PROBE_AFTER
            || matches!(self.probe.peek(&mut [0]), Err(error) if error.kind() == ErrorKind::WouldBlock)
    }

    pub(super) async fn send(
        &mut self,
        request: Request<Full<Bytes>>,
    ) -> Result<Response<Incoming>, SendFailure> {
        self.sender.ready().await.map_err(SendFailure::NotSent)?;
        self.sender.try_send_request(request).await.map_err(|mut error| match error.take_message() {
            Some(_) => SendFailure::NotSent(error.into_error()),
            None => SendFailure::MaybeSent(error.into_error()),
        })
    }
}
