//! The flags that `yoredb-loadgen bank` and `yoredb-loadgen append` have in common.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, value_parser};
use humantime::parse_duration;

use super::{Plan, Recorder};
use crate::client::Login;
use crate::temporary::Temporary;

const DEFAULT_DURATION: Duration = Duration::from_secs(10);

#[derive(Args, Clone, Debug)]
pub struct Options {
    /// A coordinator; repeat it, or use commas, for several [default: start a server in a temporary directory]
    #[arg(long, env = "YOREDB_URL", value_delimiter = ',', conflicts_with_all = ["server_binary", "shards", "replicas"])]
    url: Vec<String>,
    /// The server to start, which inherits the YOREDB_* variables [default: the yoredb beside this program]
    #[arg(long, env = "YOREDB_SERVER_BINARY", value_name = "FILE")]
    server_binary: Option<PathBuf>,
    /// Shards of the server to start
    #[arg(long, env = "YOREDB_SHARDS")]
    shards: Option<u16>,
    /// Starts a cluster of separate processes instead, with this many coordinators and replicas of each shard
    #[arg(long, env = "YOREDB_REPLICAS", value_parser = value_parser!(u16).range(1..=7))]
    replicas: Option<u16>,
    /// Concurrent clients
    #[arg(long, env = "YOREDB_CLIENTS", default_value_t = 8, value_parser = value_parser!(u16).range(1..))]
    clients: u16,
    /// Stops after this many operations, whatever their outcome
    #[arg(long, env = "YOREDB_OPERATIONS", value_parser = value_parser!(u32).range(1..))]
    operations: Option<u32>,
    /// Stops after this long [default: 10s, unless --operations is given]
    #[arg(long, env = "YOREDB_DURATION", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// How long a client waits for an answer
    #[arg(long, env = "YOREDB_REQUEST_TIMEOUT", default_value = "10s", value_parser = parse_duration)]
    request_timeout: Duration,
    /// How long each statement of the set-up and of the final read is tried again
    #[arg(long, env = "YOREDB_RECOVERY_TIMEOUT", default_value = "60s", value_parser = parse_duration)]
    recovery_timeout: Duration,
    /// Fixes the sequence of requests, though not how they interleave
    #[arg(long, env = "YOREDB_SEED", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    login: Login,
}

impl Options {
    /// Calls `record` with a recorder for the given cluster, or for a server that lives as long as the call.
    pub async fn record<T>(&self, record: impl AsyncFnOnce(&Recorder) -> Result<T>) -> Result<T> {
        let (urls, _own) = if self.url.is_empty() {
            let own =
                Temporary::start(self.server_binary.as_deref(), self.shards, self.replicas, &[]).await?;
            (own.coordinator_urls(), Some(own))
        } else {
            (self.url.clone(), None)
        };
        let recorder = Recorder::new(self.plan());
        recorder.set_login(&self.login);
        recorder.set_urls(&urls)?;
        record(&recorder).await.with_context(|| format!("the run with seed {}", self.seed))
    }

    fn plan(&self) -> Plan {
        Plan {
            seed: self.seed,
            clients: self.clients.into(),
            operations: self.operations.map(|count| count as usize),
            duration: self.duration.or(self.operations.is_none().then_some(DEFAULT_DURATION)),
            request_timeout: self.request_timeout,
            recovery_timeout: self.recovery_timeout,
        }
    }
}
