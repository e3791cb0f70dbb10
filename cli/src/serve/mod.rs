//! `yoredb serve`: a whole cluster in one process.
//!
//! The control group and the shards are the Raft groups that a cluster has, with one voter each. They
//! share one log and one history store, and call each other directly.

mod demo;
mod options;
mod pause;

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use yoredb_consensus::DataDir;
use yoredb_coordinator::{Control, Database, SystemClock, Telemetry, http};
use yoredb_history::History;
use yoredb_proto::Shards;
use yoredb_shard::Host;

pub(crate) use self::options::Options;
use crate::allocator::release_free_memory;

const DEFAULT_SHARDS: u16 = 4;
/// How long requests that are under way may take to finish once the server has been told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
/// Several times what the deepest query that is allowed needs.
const STACK_BYTES: usize = 8 << 20;
/// A thread for blocking work holds on to the memory that it has used until it ends.
const SPARE_THREAD_LIFE: Duration = Duration::from_millis(500);

pub(crate) fn run(options: Options) -> anyhow::Result<()> {
    start_logging(options.log);
    pause::arm()?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .thread_keep_alive(SPARE_THREAD_LIFE)
        .build()?;
    let outcome = runtime.block_on(serve(options));
    // All that was acknowledged is on disk, so nothing that still runs is worth waiting for.
    runtime.shutdown_background();
    outcome
}

async fn serve(options: Options) -> anyhow::Result<()> {
    // The port comes first, so that a server that cannot start leaves no directory behind.
    let listener = TcpListener::bind(&options.http).await.map_err(|error| {
        anyhow!("cannot listen on {}: {error}. Choose another address with --http.", options.http)
    })?;
    let url = format!("http://{}", listener.local_addr()?);
    let telemetry = Telemetry::install().map_err(plain)?;
    let node = Node::open(&options).await?;
    let greeting = if options.demo { Some(demo::prepare(&node.database, &url).await?) } else { None };

    let stop_requested = stop_signal().context("cannot listen for signals")?;
    let (stop, stopped) = oneshot::channel();
    let draining = async { stopped.await.unwrap_or_default() };
    let mut serving = tokio::spawn(http::serve(listener, node.database.clone(), telemetry.clone(), draining));
    // A server whose output nobody reads any more goes on serving.
    let _ = writeln!(io::stdout(), "YoreDB is ready at {url}{}", greeting.unwrap_or_default());

    let until_drained = async {
        stop_requested.await;
        let _ = stop.send(());
        let _ = tokio::time::timeout(DRAIN_TIMEOUT, &mut serving).await;
    };
    let maintaining = async {
        tokio::join!(
            node.database.maintain(),
            node.host.maintain(&node.shards),
            telemetry.maintain(),
            release_free_memory()
        );
    };
    tokio::select! {
        () = until_drained => {}
        () = maintaining => {}
        error = node.dir.failed() => return Err(plain(error)),
    }
    node.close().await;
    Ok(())
}

/// The parts of the cluster, wired together.
struct Node {
    dir: DataDir,
    control: Arc<Control>,
    host: Arc<Host>,
    shards: Shards,
    database: Arc<Database>,
}

impl Node {
    async fn open(options: &Options) -> anyhow::Result<Self> {
        let dir = DataDir::open(options.data()).map_err(plain)?;
        let founding = options.shards.unwrap_or(DEFAULT_SHARDS);
        let control =
            Arc::new(Control::open_alone(&dir, founding, Arc::new(SystemClock)).await.map_err(plain)?);
        let count = control.shards().len();
        if let Some(wanted) = options.shards.filter(|wanted| usize::from(*wanted) != count) {
            bail!(
                "{} was made with --shards {count}, not {wanted}. Leave the flag out.",
                dir.path().display()
            );
        }
        Self::wire(dir, control, options).await.map_err(plain)
    }

    async fn wire(dir: DataDir, control: Arc<Control>, options: &Options) -> yoredb_common::Result<Self> {
        control.tune(options.settings()).await?;
        let history = History::open_embedded(&dir.path().join("history"), dir.cluster(), options.history())?;
        let host = Arc::new(Host::open_alone(&dir, &control.shards(), history, control.clone()).await?);
        let shards: Shards = host.replicas().collect();
        host.recover(&shards).await?;
        let database =
            Database::open(control.clone(), shards.clone(), vec![host.clone()], options.limits()).await?;
        Ok(Self { dir, control, host, shards, database })
    }

    async fn close(self) {
        self.host.shutdown().await;
        self.control.shutdown().await;
        self.dir.close().await;
    }
}

/// An error for the terminal, where its code would add nothing.
fn plain(error: yoredb_common::Error) -> anyhow::Error {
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
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Resolves at Ctrl-C.
#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { tokio::signal::ctrl_c().await.unwrap_or_default() })
}
