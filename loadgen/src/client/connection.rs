//! One HTTP/1.1 connection. A failure says whether the request can have reached the server.

use std::io::{self, ErrorKind};

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;

use super::Destination;

pub(super) struct Connection {
    sender: SendRequest<Full<Bytes>>,
    /// A second handle on the socket, if it is one. hyper looks for a close before it writes a request. A
    /// pipe in memory shows that at once, but a socket only after the runtime has polled for events.
    probe: Option<std::net::TcpStream>,
}

pub(super) enum SendFailure {
    NotSent(hyper::Error),
    MaybeSent(hyper::Error),
}

impl Connection {
    pub(super) async fn open(destination: &Destination) -> io::Result<Self> {
        let (stream, probe) = destination.connect().await?;
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await.map_err(io::Error::other)?;
        // The driver's errors reach the request that they concern through `sender`.
        tokio::spawn(driver);
        Ok(Self { sender, probe })
    }

    /// An idle connection that is open has nothing to read, not even the end of the stream.
    pub(super) fn is_open(&self) -> bool {
        self.probe.as_ref().is_none_or(|probe| {
            probe.peek(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        })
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
