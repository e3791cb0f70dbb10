//! What every server process has: a runtime, logging, sockets and signals.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, anyhow};
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use yoredb::node::Doors;
use yoredb_allocator::release_free_memory;
use yoredb_coordinator::http::Front;
use yoredb_coordinator::{Gate, Telemetry};

use super::logging::LogFlags;
use super::memory::MemoryFlag;
use super::pause;
use super::security::InsecureFlag;

/// Several times what the deepest query that can be allowed needs. Only what is used takes memory.
const STACK_BYTES: usize = 40 << 20;
/// A thread for blocking work holds on to the memory that it has used until it ends.
const SPARE_THREAD_LIFE: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub(super) struct ProcessFlags {
    #[command(flatten)]
    pub(super) memory: MemoryFlag,
    #[command(flatten)]
    pub(super) insecure: InsecureFlag,
    #[command(flatten)]
    pub(super) log: LogFlags,
}

pub(super) fn run(log: LogFlags, server: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    log.start();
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
    log.conclude(outcome)
}

/// Ports are taken first, so that a server that cannot start leaves no directory behind.
pub(super) async fn listen(address: &str, flag: &str) -> anyhow::Result<TcpListener> {
    let refused = |error| anyhow!("cannot listen on {address}: {error}. Choose another address with {flag}.");
    TcpListener::bind(address).await.map_err(refused)
}

pub(super) fn is_loopback(listener: &TcpListener) -> bool {
    listener.local_addr().is_ok_and(|address| address.ip().to_canonical().is_loopback())
}

/// Starts recording metrics, minding memory and answering HTTP. Returns the URL too.
pub(super) fn open_doors(
    listener: TcpListener,
    gate: Gate,
    memory: &MemoryFlag,
) -> anyhow::Result<(Doors, String)> {
    let url = format!("{}://{}", if gate.tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
    let telemetry = Telemetry::install().map_err(plain)?;
    memory.impose();
    let front = Front::new(telemetry.clone(), Gate { is_local: is_loopback(&listener), ..gate });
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
