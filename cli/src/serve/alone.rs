//! `yoredb serve`: a whole cluster in one process.
//!
//! The control group and the shards are the Raft groups that a cluster has, with one voter each. They
//! share one log and one history store, and call each other directly.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::bail;
use clap::builder::BoolishValueParser;
use tokio::time::Instant;
use yoredb::node::DRAIN_TIMEOUT;
use yoredb_consensus::{DataDir, DirOptions};
use yoredb_coordinator::{Control, Database, Shape, SystemClock};
use yoredb_proto::Shards;
use yoredb_shard::{Host, Tiers};

use super::demo;
use super::options::{CoordinatorFlags, LogFlags, ShardFlags, shard_count};
use super::process::{self, plain};

const DEFAULT_SHARDS: u16 = 4;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Where the database is kept [default: yoredb-data, or yoredb-demo with --demo]
    #[arg(long, env = "YOREDB_DATA", value_name = "DIR")]
    data: Option<PathBuf>,

    /// The address of the HTTP API. Port 0 picks a free one
    #[arg(long, env = "YOREDB_HTTP", value_name = "ADDR", default_value = "127.0.0.1:7474")]
    http: String,

    /// How many shards a new database gets [default: 4]
    #[arg(long, env = "YOREDB_SHARDS", value_name = "N", value_parser = shard_count())]
    shards: Option<u16>,

    /// Fills an empty database with a small fraud case, and shows how to find it
    #[arg(long, env = "YOREDB_DEMO", value_parser = BoolishValueParser::new())]
    demo: bool,

    #[command(flatten)]
    coordinator: CoordinatorFlags,
    #[command(flatten)]
    shard: ShardFlags,
    #[command(flatten)]
    log: LogFlags,
}

impl Options {
    fn data(&self) -> &Path {
        self.data.as_deref().unwrap_or(Path::new(if self.demo { "yoredb-demo" } else { "yoredb-data" }))
    }
}

pub(crate) fn run(options: Options) -> anyhow::Result<()> {
    process::run(options.log.level, serve(options))
}

async fn serve(options: Options) -> anyhow::Result<()> {
    let (doors, url) = process::open_doors(&options.http).await?;
    let parts = Parts::open(&options).await?;
    let mut pending = options.coordinator.settings();
    match parts.database.adopt_flags(&mut pending).await {
        Ok(()) => {}
        Err(error) if error.code().is_retryable() => tracing::warn!("{}", error.message()),
        Err(error) => bail!(
            "{}. Without that flag, the server starts as it last ran.",
            error.message().trim_end_matches('.')
        ),
    }
    let greeting = if options.demo { demo::prepare(&parts.database, &url).await? } else { String::new() };

    let stop = process::stop_signal()?;
    doors.front.open(&parts.database);
    process::announce_ready(&url, &greeting);

    let stopping = async {
        stop.await;
        doors.close(Instant::now() + DRAIN_TIMEOUT).await;
    };
    let maintaining = async {
        tokio::join!(
            parts.control.maintain(),
            parts.database.maintain(),
            parts.host.maintain(&parts.shards),
            parts.database.adopt_flags_patiently(pending)
        );
    };
    tokio::select! {
        biased;
        error = parts.dir.failed() => return Err(plain(error)),
        () = stopping => {}
        () = maintaining => {}
    }
    parts.close().await;
    Ok(())
}

/// The parts of the cluster, wired together.
struct Parts {
    dir: DataDir,
    control: Arc<Control>,
    host: Arc<Host>,
    shards: Shards,
    database: Arc<Database>,
}

impl Parts {
    async fn open(options: &Options) -> anyhow::Result<Self> {
        let dir = DataDir::open_alone(options.data(), DirOptions::default()).map_err(plain)?;
        let control = Control::open(&dir, Arc::new(SystemClock), None).await.map_err(plain)?;
        let shape = Shape { shards: options.shards.unwrap_or(DEFAULT_SHARDS), replicas: 1 };
        let flags = options.coordinator.settings();
        let count = tokio::select! {
            founded = control.found(shape, &flags) => founded.shards,
            error = dir.failed() => return Err(plain(error)),
        };
        if let Some(wanted) = options.shards.filter(|wanted| *wanted != count) {
            bail!(
                "{} was made with --shards {count}, not {wanted}. Leave the flag out.",
                dir.path().display()
            );
        }
        Self::wire(dir, control, options).await.map_err(plain)
    }

    async fn wire(dir: DataDir, control: Arc<Control>, options: &Options) -> yoredb_common::Result<Self> {
        let tiers = Tiers::new(options.shard.open_history(&dir)?, dir.cluster(), options.shard.tikv());
        let host = Arc::new(Host::open_alone(&dir, &control.shards(), tiers, control.clone()).await?);
        let shards: Shards = host.replicas().collect();
        host.recover(&shards).await?;
        let limits = options.coordinator.limits();
        let database = Database::open_alone(control.clone(), shards.clone(), host.clone(), limits).await?;
        Ok(Self { dir, control, host, shards, database })
    }

    async fn close(self) {
        self.host.shutdown().await;
        self.control.resign().await;
        self.control.shutdown().await;
        self.dir.close().await;
    }
}
