//! The timed part of a benchmark, which is the same for every database.
//!
//! Requests are encoded before a run, and answers are decoded and checked after it. In between, a client only
//! writes bytes and reads until its answer is whole.

mod http;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use hdrhistogram::Histogram;
use indicatif::{ProgressBar, ProgressStyle};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};

pub(crate) use self::http::{Http, Statement, describe};
use crate::resources::{cpu_time, families};

/// How often one request may meet a conflict before the run fails.
const MAX_CONFLICTS: u64 = 1_000;
/// How late the runtime's timer may be.
const TIMER_SLACK: Duration = Duration::from_millis(2);
const READ_BYTES: usize = 16 << 10;
const PROGRESS_STEP: usize = 64;

/// What a driver needs to know of a database's protocol.
pub(crate) trait Protocol {
    type Connection: AsyncRead + AsyncWrite + Unpin;

    /// Whether the server keeps something for a connection. If not, it may close one that is idle between runs.
    const HAS_SESSIONS: bool;

    /// A connection that is ready for requests.
    async fn connect(&self) -> Result<Self::Connection>;

    /// Whether `received` is a whole answer.
    fn is_whole(received: &[u8]) -> Result<bool>;

    /// Whether an answer says that nothing was done, and that the request may be sent again.
    fn is_conflict(answer: &[u8]) -> bool;
}

/// How a run is made.
#[derive(Clone, Copy)]
pub(crate) struct Load<'a> {
    /// What the progress bar says. There is none without it.
    pub(crate) caption: Option<&'a str>,
    pub(crate) clients: usize,
    /// Requests a second. Without it each client sends its next as soon as it has an answer.
    pub(crate) rate: Option<f64>,
}

/// What one run has measured.
pub(crate) struct Run {
    pub(crate) clients: usize,
    pub(crate) elapsed: Duration,
    pub(crate) latencies_ns: Histogram<u64>,
    pub(crate) conflicts: u64,
    pub(crate) server_cpu: Option<Duration>,
    /// The part of that in the process that answers the clients, if there are several.
    pub(crate) front_cpu: Option<Duration>,
    pub(crate) client_cpu: Option<Duration>,
}

impl Run {
    pub(crate) fn per_second(&self) -> f64 {
        self.latencies_ns.len() as f64 / self.elapsed.as_secs_f64()
    }
}

/// Sessions last from run to run, so that a server may keep what it has prepared for them.
pub(crate) struct Driver<P: Protocol> {
    pub(crate) protocol: P,
    /// The server's processes without their children, and first the one that answers. Empty if they are not known.
    servers: Vec<u32>,
    connections: Vec<P::Connection>,
}

/// The requests of a run, and which is next.
struct Schedule<'a> {
    requests: &'a [Vec<u8>],
    next: Cell<usize>,
    started: Instant,
    rate: Option<f64>,
    progress: ProgressBar,
}

struct Exchange {
    index: usize,
    latency: Duration,
    conflicts: u64,
    answer: Vec<u8>,
}

impl<P: Protocol> Driver<P> {
    pub(crate) fn new(protocol: P, servers: Vec<u32>) -> Self {
        Self { protocol, servers, connections: Vec::new() }
    }

    /// Sends the requests, and gives their answers in the same order. `finish` is timed after the last.
    pub(crate) async fn run(
        &mut self,
        load: Load<'_>,
        requests: &[Vec<u8>],
        finish: impl Future<Output = Result<()>>,
    ) -> Result<(Run, Vec<Vec<u8>>)> {
        self.connections.retain(|_| P::HAS_SESSIONS);
        while self.connections.len() < load.clients {
            self.connections.push(self.protocol.connect().await?);
        }
        let (progress, servers) = (progress(load.caption, requests.len())?, families(&self.servers));
        let front = &self.servers[..usize::from(self.servers.len() > 1)];
        let cpu = || [&servers, front, &[std::process::id()]].map(cpu_time);
        let (before, started) = (cpu(), Instant::now());
        let schedule = Schedule { requests, next: Cell::new(0), started, rate: load.rate, progress };
        let clients = self.connections[..load.clients].iter_mut().map(|it| schedule.follow::<P>(it));
        let mut exchanges: Vec<Exchange> = clients.collect::<FuturesUnordered<_>>().try_concat().await?;
        finish.await?;
        let (elapsed, after) = (started.elapsed(), cpu());
        schedule.progress.finish_and_clear();

        let mut latencies_ns = Histogram::new(3)?;
        exchanges.iter().try_for_each(|exchange| latencies_ns.record(exchange.latency.as_nanos() as u64))?;
        let conflicts = exchanges.iter().map(|exchange| exchange.conflicts).sum();
        let [server_cpu, front_cpu, client_cpu] =
            [0, 1, 2].map(|side| after[side]?.checked_sub(before[side]?));
        exchanges.sort_unstable_by_key(|exchange| exchange.index);
        let run = Run {
            clients: load.clients,
            elapsed,
            latencies_ns,
            conflicts,
            server_cpu,
            front_cpu,
            client_cpu,
        };
        Ok((run, exchanges.into_iter().map(|exchange| exchange.answer).collect()))
    }
}

impl Schedule<'_> {
    /// One client's part. A request's latency covers every attempt, and at a fixed rate it counts from when the
    /// request was due: a server that stalls is charged for all that it holds up.
    async fn follow<P: Protocol>(&self, connection: &mut P::Connection) -> Result<Vec<Exchange>> {
        let (mut exchanges, mut received) = (Vec::new(), Vec::new());
        loop {
            let index = self.next.replace(self.next.get() + 1);
            let Some(request) = self.requests.get(index) else { return Ok(exchanges) };
            let (due, mut conflicts) = (self.wait_for(index).await, 0);
            exchange::<P>(connection, request, &mut received).await?;
            while P::is_conflict(&received) && conflicts < MAX_CONFLICTS {
                conflicts += 1;
                exchange::<P>(connection, request, &mut received).await?;
            }
            exchanges.push(Exchange { index, latency: due.elapsed(), conflicts, answer: received.clone() });
            if index.is_multiple_of(PROGRESS_STEP) {
                self.progress.set_position(index as u64);
            }
        }
    }

    /// Waits until a request is due, and says when that was.
    async fn wait_for(&self, index: usize) -> Instant {
        let Some(rate) = self.rate else { return Instant::now() };
        let due = self.started + Duration::from_secs_f64(index as f64 / rate);
        if due > Instant::now() + TIMER_SLACK {
            sleep_until(due - TIMER_SLACK).await;
        }
        while Instant::now() < due {
            tokio::task::yield_now().await;
        }
        due
    }
}

/// Sends one request, and leaves its answer in `received`.
pub(crate) async fn exchange<P: Protocol>(
    connection: &mut P::Connection,
    request: &[u8],
    received: &mut Vec<u8>,
) -> Result<()> {
    connection.write_all(request).await.context("the connection broke")?;
    connection.flush().await.context("the connection broke")?;
    received.clear();
    while received.is_empty() || !P::is_whole(received)? {
        received.reserve(READ_BYTES);
        let count = connection.read_buf(received).await.context("the connection broke")?;
        ensure!(count > 0, "the server closed the connection");
    }
    Ok(())
}

pub(crate) async fn connect(address: &str) -> Result<TcpStream> {
    let connection = TcpStream::connect(address).await.with_context(|| format!("cannot reach {address}"))?;
    connection.set_nodelay(true)?;
    Ok(connection)
}

fn progress(caption: Option<&str>, length: usize) -> Result<ProgressBar> {
    let Some(caption) = caption else { return Ok(ProgressBar::hidden()) };
    let style = ProgressStyle::with_template("{msg:48} {wide_bar} {human_pos}/{human_len} {eta}")?;
    Ok(ProgressBar::new(length as u64).with_style(style).with_message(caption.to_owned()))
}
