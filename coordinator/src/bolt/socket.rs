//! A connection's two directions.
//!
//! Messages are read ahead of the one in hand, so that a `RESET` or a hang-up is seen while a statement runs.
//! Answers gather until the session has to wait, so that pipelined requests cost one write.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio::time::sleep;
use yoredb_bolt::{Dechunker, MAGIC, NOOP, RESET, Response, Version};
use yoredb_common::Result;

use crate::gate::Socket;

const READ_BYTES: usize = 16 << 10;
/// How much may wait behind the request in hand. One message may be larger, and none counts for less than
/// the least.
const READ_AHEAD_BYTES: usize = 1 << 20;
const LEAST_MESSAGE_BYTES: usize = 64;
/// How much of one message is taken from a client that has not logged on.
const GREETING_BYTES: usize = 64 << 10;
/// How much is gathered before it is sent in any case.
pub(super) const BATCH_BYTES: usize = 64 << 10;
/// How long answers are held back for the ones that follow them.
const LINGER: Duration = Duration::from_millis(2);
/// How often a client that waits is shown that the server is alive.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
/// After this long without a sign of life, a driver should give the connection up.
pub(super) const SILENCE_LIMIT: Duration = Duration::from_secs(60);

const NOT_HTTP: &[u8] = b"HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n\
    This is YoreDB's port for Bolt over TCP. The HTTP API is at the address of --http.\n";

pub(super) fn tune(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    // A peer that vanishes would otherwise keep its place among the connections for good.
    SockRef::from(socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(SILENCE_LIMIT))
}

/// Agrees on a version, if the client speaks one of ours.
pub(super) async fn shake_hands(socket: &mut Box<dyn Socket>) -> io::Result<Option<Version>> {
    let (mut magic, mut offers) = ([0; 4], [0; 16]);
    socket.read_exact(&mut magic).await?;
    if magic != MAGIC {
        if magic.iter().all(|byte| byte.is_ascii_uppercase() || *byte == b' ') {
            socket.write_all(NOT_HTTP).await?;
            socket.shutdown().await?;
            // Closing with its request unread would reset the connection, and lose the answer.
            tokio::io::copy(socket, &mut tokio::io::sink()).await?;
        }
        return Ok(None);
    }
    socket.read_exact(&mut offers).await?;
    let version = Version::negotiate(&offers);
    socket.write_all(&Version::answer(version)).await?;
    socket.flush().await?;
    Ok(version)
}

/// A message, or why it was skipped.
pub(super) type Message = Result<Vec<u8>>;

pub(super) struct Inbox {
    messages: mpsc::UnboundedReceiver<(Message, OwnedSemaphorePermit)>,
    /// How many `RESET`s have been read and not yet taken.
    resets: watch::Sender<usize>,
    /// Until then, no large message is read.
    pub(super) has_logged_on: watch::Sender<bool>,
}

impl Inbox {
    /// The future fills the inbox, and ends when the client has gone away.
    pub(super) fn new(
        mut socket: ReadHalf<Box<dyn Socket>>,
        limit_bytes: usize,
    ) -> (Self, impl Future<Output = Option<()>>) {
        let ((sender, messages), resets) = (mpsc::unbounded_channel(), watch::Sender::new(0));
        let (has_logged_on, mut logon) = watch::channel(false);
        let inbox = Self { messages, resets: resets.clone(), has_logged_on };
        let reading = async move {
            let (room, mut dechunker) =
                (Arc::new(Semaphore::new(READ_AHEAD_BYTES)), Dechunker::new(limit_bytes));
            let mut buffer = vec![0; READ_BYTES];
            while let length @ 1.. = socket.read(&mut buffer).await.ok()? {
                let mut input = &buffer[..length];
                while let Some(message) = dechunker.next_message(&mut input) {
                    if is(&message, RESET) {
                        resets.send_modify(|count| *count += 1);
                    }
                    let bytes =
                        message.as_ref().map_or(0, Vec::len).clamp(LEAST_MESSAGE_BYTES, READ_AHEAD_BYTES);
                    let place = room.clone().acquire_many_owned(bytes as u32).await.ok()?;
                    sender.send((message, place)).ok()?;
                }
                if dechunker.held_bytes() > GREETING_BYTES && logon.wait_for(|has| *has).await.is_err() {
                    // The session has ended, and may still be saying why.
                    std::future::pending::<()>().await;
                }
            }
            None
        };
        (inbox, reading)
    }

    pub(super) async fn next(&mut self) -> Option<Message> {
        let (message, _place) = self.messages.recv().await?;
        if is(&message, RESET) {
            self.resets.send_modify(|count| *count -= 1);
        }
        Some(message)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    /// Whether a `RESET` waits, which overtakes all that stands before it.
    pub(super) fn is_interrupted(&self) -> bool {
        *self.resets.borrow() > 0
    }

    pub(super) async fn interrupted(&self) {
        let _ = self.resets.subscribe().wait_for(|count| *count > 0).await;
    }
}

pub(super) fn is(message: &Message, bytes: [u8; 2]) -> bool {
    message.as_ref().is_ok_and(|message| *message == bytes)
}

/// It holds only whole messages, and any of its futures may be dropped without losing a byte.
pub(super) struct Outbox {
    socket: WriteHalf<Box<dyn Socket>>,
    bytes: Vec<u8>,
    sent_bytes: usize,
}

impl Outbox {
    pub(super) fn new(socket: WriteHalf<Box<dyn Socket>>) -> Self {
        Self { socket, bytes: Vec::new(), sent_bytes: 0 }
    }

    pub(super) fn push(&mut self, response: Response<'_>) {
        response.write(&mut self.bytes);
    }

    pub(super) fn push_records(&mut self, records: &[u8]) {
        self.bytes.extend_from_slice(records);
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= BATCH_BYTES
    }

    pub(super) async fn flush(&mut self) -> io::Result<()> {
        while self.sent_bytes < self.bytes.len() {
            match self.socket.write(&self.bytes[self.sent_bytes..]).await? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                length => self.sent_bytes += length,
            }
        }
        self.sent_bytes = 0;
        self.bytes.clear();
        self.bytes.shrink_to(4 * BATCH_BYTES);
        self.socket.flush().await
    }

    /// Waits for `work`. If that takes a while, the client gets what there is, and then signs of life.
    pub(super) async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        tokio::select! {
            biased;
            outcome = work => outcome,
            never = self.keep_alive() => match never {},
        }
    }

    async fn keep_alive(&mut self) -> Infallible {
        sleep(LINGER).await;
        loop {
            // The reader finds a broken connection too, and ends the session.
            let _ = self.flush().await;
            sleep(KEEP_ALIVE_INTERVAL).await;
            self.bytes.extend(NOOP);
        }
    }
}
