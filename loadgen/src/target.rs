//! The database that a benchmark runs against: one that it is given, or one that it starts.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};

use crate::client::Client;
use crate::driver::Driver;
use crate::report::Usage;
use crate::resources::stored_bytes;
use crate::server::Server;
use crate::temporary::Temporary;

/// How long the server is left idle before its memory is read. Its allocator frees pages with a delay.
const SETTLING_TIME: Duration = Duration::from_secs(3);

#[derive(Args, Clone, Debug, Default)]
pub struct TargetOptions {
    /// A running server with an empty database [default: start one in a temporary directory]
    #[arg(long, env = "YOREDB_URL", conflicts_with_all = ["server_binary", "shards", "replicas"])]
    pub url: Option<String>,
    /// The server to start, which inherits the YOREDB_* variables [default: the yoredb beside this program]
    #[arg(long, env = "YOREDB_SERVER_BINARY", value_name = "FILE")]
    pub server_binary: Option<PathBuf>,
    /// Shards of the server to start
    #[arg(long, env = "YOREDB_SHARDS")]
    pub shards: Option<u16>,
    /// Starts a cluster of separate processes instead, with this many coordinators and replicas of each shard
    #[arg(long, env = "YOREDB_REPLICAS", value_parser = value_parser!(u16).range(1..=7))]
    pub replicas: Option<u16>,
}

pub(crate) struct Target {
    pub(crate) url: String,
    own: Option<Temporary>,
}

impl Target {
    /// History cannot be taken back, so a benchmark stays out of a database that is in use.
    pub(crate) async fn open(options: &TargetOptions) -> Result<Self> {
        let TargetOptions { url, server_binary, shards, replicas } = options;
        let Some(url) = url else {
            let own = Temporary::start(server_binary.as_deref(), *shards, *replicas).await?;
            return Ok(Self { url: own.coordinator_urls().swap_remove(0), own: Some(own) });
        };
        ensure!(
            Client::new(url)?.query("MATCH (n) RETURN id(n) LIMIT 1").await?.rows.is_empty(),
            "the database at {url} holds data. Use an empty one, or leave out --url to start one."
        );
        Ok(Self { url: url.clone(), own: None })
    }

    pub(crate) fn driver(&self, quiet: bool) -> Driver {
        let server_pids = self.own.iter().flat_map(Temporary::processes).map(Server::pid).collect();
        Driver { url: self.url.clone(), server_pids, quiet }
    }

    pub(crate) async fn usage(&self) -> Result<Option<Usage>> {
        let Some(own) = &self.own else { return Ok(None) };
        tokio::time::sleep(SETTLING_TIME).await;
        let mut resident = Vec::new();
        for process in own.processes() {
            resident.push(process.client().metric("yoredb_resident_memory_bytes").await?);
        }
        let resident_bytes = resident.into_iter().sum::<Option<f64>>().map(|bytes| bytes as u64);
        Ok(Some(Usage { disk_bytes: stored_bytes(own.dir.path())?, resident_bytes }))
    }
}
