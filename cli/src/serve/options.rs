//! The flags that `serve` shares with `coordinator` and `shard`.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::RangedI64ValueParser;
use yoredb_consensus::DataDir;
use yoredb_coordinator::Limits;
use yoredb_history::{History, Tls};
use yoredb_proto::{Setting, parse_duration};
use yoredb_shard::TikvAccess;

#[derive(clap::Args)]
pub(super) struct CoordinatorFlags {
    /// Where versions go once they have ended: `embedded`, or tikv://PD,PD,PD[/PREFIX][?keyspace=NAME] [default: embedded]
    #[arg(long, env = "YOREDB_HISTORY", value_name = "TIER", value_parser = setting("history"))]
    history: Option<Setting>,

    /// How long history is kept: a duration such as 90d, or `forever` [default: forever]
    #[arg(long, env = "YOREDB_RETENTION", value_name = "DURATION", value_parser = setting("retention"))]
    retention: Option<Setting>,

    /// How often ended versions move from memory to the history tier [default: 5s]
    #[arg(long, env = "YOREDB_GC_INTERVAL", value_name = "DURATION", value_parser = setting("gc-interval"))]
    gc_interval: Option<Setting>,

    /// How many versions of an object share one full copy: `adaptive`, or a number [default: adaptive]
    #[arg(long, env = "YOREDB_ANCHOR_INTERVAL", value_name = "N", value_parser = setting("anchor-interval"))]
    anchor_interval: Option<Setting>,

    /// How long a statement may take, unless its request says otherwise
    #[arg(long, env = "YOREDB_QUERY_TIMEOUT", value_name = "DURATION", value_parser = parse_duration, default_value = "60s")]
    query_timeout: Duration,

    /// The memory that one statement may use
    #[arg(long, env = "YOREDB_QUERY_MEMORY", value_name = "SIZE", default_value = "1GiB")]
    query_memory: ByteSize,

    /// The largest body of a request
    #[arg(long, env = "YOREDB_REQUEST_SIZE", value_name = "SIZE", default_value = "256MiB")]
    request_size: ByteSize,

    /// How long an explicit transaction may go unused before it is rolled back
    #[arg(long, env = "YOREDB_TRANSACTION_IDLE", value_name = "DURATION", value_parser = parse_duration, default_value = "60s")]
    transaction_idle: Duration,
}

#[derive(clap::Args, Default)]
pub(super) struct ShardFlags {
    /// The memory for caching history
    #[arg(long, env = "YOREDB_HISTORY_CACHE", value_name = "SIZE", default_value = "128MiB")]
    history_cache: ByteSize,

    /// For mutual TLS with PD and TiKV: the certificate of their authority, as a PEM file
    #[arg(long, env = "YOREDB_TIKV_CA", value_name = "FILE", value_parser = readable, requires_all = ["tikv_cert", "tikv_key"])]
    tikv_ca: Option<PathBuf>,

    /// This node's certificate
    #[arg(long, env = "YOREDB_TIKV_CERT", value_name = "FILE", value_parser = readable, requires = "tikv_ca")]
    tikv_cert: Option<PathBuf>,

    /// This node's key
    #[arg(long, env = "YOREDB_TIKV_KEY", value_name = "FILE", value_parser = readable, requires = "tikv_ca")]
    tikv_key: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(super) struct LogFlags {
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long = "log", env = "YOREDB_LOG", value_name = "LEVEL", default_value = "info")]
    pub(super) level: tracing::Level,
}

impl CoordinatorFlags {
    /// The settings that were named. The others stay as the cluster has them.
    pub(super) fn settings(&self) -> Vec<Setting> {
        [&self.history, &self.retention, &self.gc_interval, &self.anchor_interval]
            .into_iter()
            .flatten()
            .cloned()
            .collect()
    }

    pub(super) fn limits(&self) -> Limits {
        let bytes = |size: ByteSize| usize::try_from(size.as_u64()).unwrap_or(usize::MAX);
        Limits {
            query_timeout: self.query_timeout,
            query_memory_bytes: bytes(self.query_memory),
            request_bytes: bytes(self.request_size),
            transaction_idle: self.transaction_idle,
        }
    }
}

impl ShardFlags {
    pub(super) fn open_history(&self, dir: &DataDir) -> yoredb_common::Result<History> {
        History::open_embedded(&dir.path().join("history"), dir.cluster(), self.history_options())
    }

    pub(super) fn tikv(&self) -> TikvAccess {
        let tls = || {
            Some(Tls {
                ca: self.tikv_ca.clone()?,
                cert: self.tikv_cert.clone()?,
                key: self.tikv_key.clone()?,
            })
        };
        TikvAccess { tls: tls(), options: self.history_options() }
    }

    fn history_options(&self) -> yoredb_history::Options {
        yoredb_history::Options { cache_bytes: self.history_cache.as_u64() }
    }
}

pub(crate) fn shard_count() -> RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(1..=256)
}

pub(crate) fn replica_count() -> RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(1..=7)
}

fn setting(name: &'static str) -> impl Fn(&str) -> Result<Setting, String> + Clone {
    move |value| Setting::parse(name, value).map_err(|error| error.message().to_owned())
}

fn readable(path: &str) -> std::io::Result<PathBuf> {
    std::fs::read(path).map(|_| path.into())
}
