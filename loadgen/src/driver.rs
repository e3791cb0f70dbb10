//! The closed loop: each client sends its next statement as soon as it has the last one's answer.
//!
//! A phase runs in rounds. Requests are encoded before a round and answers are decoded and checked
//! after it, so the timed part holds only the exchange with the server.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::Bytes;
use hdrhistogram::Histogram;
use hyper::Method;
use indicatif::{ProgressBar, ProgressStyle};
use tokio::task::JoinSet;

use crate::client::{Answer, Client, Query};
use crate::report::{Latency, Phase};
use crate::resources::cpu_time;

/// How often one statement may be refused with `Conflict` before the run fails.
const MAX_CONFLICTS: u64 = 1_000;

/// A step of a workload, which runs as one transaction.
pub(crate) trait Statement {
    /// How many of these a round holds. It bounds the answers that are kept in memory.
    const ROUND: usize;

    fn query(&self) -> Query;
}

pub(crate) struct Driver {
    pub(crate) url: String,
    pub(crate) server_pids: Vec<u32>,
    pub(crate) quiet: bool,
}

struct Round {
    requests: Vec<Bytes>,
    next: AtomicUsize,
    progress: ProgressBar,
}

struct Exchange {
    index: usize,
    latency: Duration,
    conflicts: u64,
    answer: Vec<u8>,
}

impl Driver {
    /// Runs the statements, and hands each with its answer to `check`.
    pub(crate) async fn measure<S: Statement>(
        &self,
        name: &str,
        client_count: usize,
        statements: &[S],
        mut check: impl FnMut(&S, Answer) -> Result<()>,
    ) -> Result<Phase> {
        let progress = self.progress(name, statements.len())?;
        let mut clients = Vec::new();
        for _ in 0..client_count {
            let mut client = Client::new(&self.url)?;
            client.get_text("/health/live").await?;
            clients.push(client);
        }
        let mut latencies_ns = Histogram::<u64>::new(3)?;
        let (mut elapsed, mut conflicts) = (Duration::ZERO, 0);
        let cpu_before = cpu_time(&self.server_pids);
        for statements in statements.chunks(S::ROUND) {
            let requests = statements.iter().map(|step| serde_json::to_vec(&step.query()).map(Bytes::from));
            let requests = requests.collect::<Result<_, _>>()?;
            let round = Round { requests, next: AtomicUsize::new(0), progress: progress.clone() };
            let started = Instant::now();
            let exchanges = run_round(&mut clients, Arc::new(round)).await.context(name.to_owned())?;
            elapsed += started.elapsed();
            for exchange in exchanges {
                latencies_ns.record(exchange.latency.as_nanos() as u64)?;
                conflicts += exchange.conflicts;
                let statement = &statements[exchange.index];
                serde_json::from_slice(&exchange.answer)
                    .map_err(Into::into)
                    .and_then(|answer| check(statement, answer))
                    .with_context(|| format!("{name}: wrong answer to {}", describe(statement)))?;
            }
        }
        let cpu = cpu_time(&self.server_pids).zip(cpu_before).map(|(after, before)| after - before);
        progress.finish_and_clear();
        let count = statements.len().max(1) as f64;
        Ok(Phase {
            name: name.to_owned(),
            clients: client_count,
            operations: statements.len(),
            seconds: elapsed.as_secs_f64(),
            per_second: count / elapsed.as_secs_f64(),
            latency_us: Latency::from_nanoseconds(&latencies_ns),
            conflicts,
            server_cpu_us_per_operation: cpu.map(|cpu| cpu.as_secs_f64() * 1e6 / count),
        })
    }

    fn progress(&self, name: &str, length: usize) -> Result<ProgressBar> {
        let bar = if self.quiet { ProgressBar::hidden() } else { ProgressBar::new(length as u64) };
        let style = ProgressStyle::with_template("{msg:24} {wide_bar} {human_pos}/{human_len} {eta}")?;
        Ok(bar.with_style(style).with_message(name.to_owned()))
    }
}

/// The request of a statement, cut short where it carries a batch.
pub(crate) fn describe(statement: &impl Statement) -> String {
    serde_json::to_string(&statement.query()).unwrap_or_default().chars().take(400).collect()
}

async fn run_round(clients: &mut Vec<Client>, round: Arc<Round>) -> Result<Vec<Exchange>> {
    let mut tasks: JoinSet<_> = clients.drain(..).map(|client| run_client(client, round.clone())).collect();
    let mut all = Vec::with_capacity(round.requests.len());
    while let Some(finished) = tasks.join_next().await {
        let (client, exchanges) = finished??;
        clients.push(client);
        all.extend(exchanges);
    }
    Ok(all)
}

/// A statement that meets a `Conflict` is sent again, and its latency covers every attempt.
async fn run_client(mut client: Client, round: Arc<Round>) -> Result<(Client, Vec<Exchange>)> {
    let mut exchanges = Vec::new();
    loop {
        let index = round.next.fetch_add(1, Ordering::Relaxed);
        let Some(request) = round.requests.get(index) else { return Ok((client, exchanges)) };
        let (started, mut conflicts) = (Instant::now(), 0);
        let answer = loop {
            match client.exchange(Method::POST, "/v1/query", request.clone()).await {
                Err(error) if error.code() == Some("Conflict") && conflicts < MAX_CONFLICTS => conflicts += 1,
                answer => break answer,
            }
        };
        let latency = started.elapsed();
        let answer = answer
            .with_context(|| String::from_utf8_lossy(&request[..request.len().min(400)]).into_owned())?;
        // The copy lets the connection reuse its read buffer.
        exchanges.push(Exchange { index, latency, conflicts, answer: answer.to_vec() });
        round.progress.inc(1);
    }
}
