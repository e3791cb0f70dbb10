//! `yoredb serve`: a whole cluster in one process.

use std::path::{Path, PathBuf};

use anyhow::bail;
use clap::builder::BoolishValueParser;
use tokio::time::Instant;
use yoredb::alone::{self, Alone};
use yoredb::node::DRAIN_TIMEOUT;

use super::coordinating::{CoordinatorFlags, Opened};
use super::demo;
use super::options::{ShardFlags, shard_count};
use super::process::{self, ProcessFlags, plain};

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
    process: ProcessFlags,
    #[command(flatten)]
    shard: ShardFlags,
    #[command(flatten)]
    coordinator: CoordinatorFlags,
}

impl Options {
    fn data(&self) -> &Path {
        self.data.as_deref().unwrap_or(Path::new(if self.demo { "yoredb-demo" } else { "yoredb-data" }))
    }
}

pub(crate) fn run(options: Options) -> anyhow::Result<()> {
    process::run(options.process.log, serve(options))
}

async fn serve(options: Options) -> anyhow::Result<()> {
    let (data, memory_bytes) = (options.data().to_owned(), options.process.memory.bytes());
    let (Opened { doors, url, bolt }, admission) =
        options.coordinator.open(&options.http, None, &data, &options.process).await?;
    let (mut pending, shard) = (options.coordinator.settings.settings(), options.shard.within(memory_bytes));
    let wiring = alone::Options {
        data: &data,
        shards: options.shards,
        flags: &pending,
        limits: options.coordinator.limits.within(memory_bytes),
        tikv: shard.tikv(),
    };
    let parts = Alone::open(wiring, |dir| shard.open_history(dir)).await.map_err(plain)?;
    parts.database.admit(&admission).await.map_err(plain)?;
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
    doors.bolt.open(&parts.database);
    process::announce_ready(&url, &(bolt + &greeting));

    let stopping = async {
        stop.await;
        doors.close(Instant::now() + DRAIN_TIMEOUT).await;
    };
    let maintaining = async {
        tokio::join!(parts.maintain(), parts.database.adopt_flags_patiently(pending));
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
