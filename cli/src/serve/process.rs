//! What every server process has: a runtime, logging, sockets and signals.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anyhow::{Context, anyhow};
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use yoredb::node::Doors;
use yoredb_allocator::release_free_memory;
use yoredb_coordinator::Telemetry;
use yoredb_coordinator::http::Front;

use super::pause;

/// Several times what the deepest query that is allowed needs.
const STACK_BYTES: usize = 8 << 20;
/// A thread for blocking work holds on to the memory that it has used until it ends.
const SPARE_THREAD_LIFE: Duration = Duration::from_millis(500);

pub(super) fn run(
    log: tracing::Level,
    server: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    start_logging(log);
    pause::arm()?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .thread_keep_alive(SPARE_THREAD_LIFE)
        .build()?;
    runtime.spawn(release_free_memory());
    let outcome = runtime.block_on(server);
    // All that was acknowledged is on disk, so nothing that still runs is worth waiting for.
    runtime.shutdown_background();
    outcome
}

/// Ports are taken first, so that a server that cannot start leaves no directory behind.
pub(super) async fn listen(address: &str, flag: &str) -> anyhow::Result<TcpListener> {
    let refused = |error| anyhow!("cannot listen on {address}: {error}. Choose another address with {flag}.");
    TcpListener::bind(address).await.map_err(refused)
}

/// Starts recording metrics and answering HTTP. Returns the URL too.
pub(super) async fn open_doors(http: &str) -> anyhow::Result<(Doors, String)> {
    let listener = listen(http, "--http").await?;
    let url = format!("http://{}", listener.local_addr()?);
    let telemetry = Telemetry::install().map_err(plain)?;
    let front = Front::new(telemetry.clone());
    tokio::spawn(async move { telemetry.maintain().await });
    // An answer that is sent in pieces must not wait for the client's acknowledgements.
    Ok((Doors::open(front, listener.tap_io(|connection| drop(connection.set_nodelay(true)))), url))
}

pub(super) fn announce_ready(url: &str, more: &str) {
    // A server whose output nobody reads any more goes on serving.
    let _ = writeln!(io::stdout(), "YoreDB is ready at {url}{more}");
}

/// An error for the terminal, where its code would add nothing.
pub(super) fn plain(error: yoredb_common::Error) -> anyhow::Error {
    anyhow!("{}", error.message())
}

fn start_logging(level: tracing::Level) {
    use tracing_subscriber::filter::{LevelFilter, Targets};
    use tracing_subscriber::prelude::*;

    // Whatever stops a library reaches us as an error, so their own account is for debugging only.
    let libraries = if level >= tracing::Level::DEBUG { LevelFilter::INFO } else { LevelFilter::OFF };
    let targets = Targets::new().with_default(libraries).with_target("yoredb", level);
    let lines =
        tracing_subscriber::fmt::layer().with_writer(io::stderr).with_ansi(io::stderr().is_terminal());
    tracing_subscriber::registry().with(lines.log_internal_errors(false)).with(targets).init();
}

/// Resolves at Ctrl-C or SIGTERM.
pub(crate) fn stop_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let listen = |kind| signal(kind).context("cannot listen for signals");
    let (mut interrupt, mut terminate) = (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
