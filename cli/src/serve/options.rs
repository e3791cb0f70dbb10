//! The flags that `serve` shares with `coordinator` and `shard`.

use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::RangedI64ValueParser;
use yoredb_common::AnchorInterval;
use yoredb_consensus::DataDir;
use yoredb_coordinator::Limits;
use yoredb_history::History;
use yoredb_proto::Settings;

#[derive(clap::Args)]
pub(super) struct CoordinatorFlags {
    /// This version has no Bolt endpoint, so `off` is the only choice
    #[arg(long, env = "YOREDB_BOLT", value_name = "ADDR", value_parser = ["off"], default_value = "off")]
    bolt: String,

    /// Where versions go once they have ended
    #[arg(long, env = "YOREDB_HISTORY", value_name = "TIER", value_parser = ["embedded"], default_value = "embedded")]
    history: String,

    /// How often ended versions move from memory to the history tier
    #[arg(long, env = "YOREDB_GC_INTERVAL", value_name = "DURATION", value_parser = duration, default_value = "5s")]
    gc_interval: Duration,

    /// How many versions of an object share one full copy: `adaptive`, or a number
    #[arg(long, env = "YOREDB_ANCHOR_INTERVAL", value_name = "N", default_value = "adaptive")]
    anchor_interval: AnchorInterval,

    /// How long a statement may take, unless its request says otherwise
    #[arg(long, env = "YOREDB_QUERY_TIMEOUT", value_name = "DURATION", value_parser = duration, default_value = "60s")]
    query_timeout: Duration,

    /// The memory that one statement may use
    #[arg(long, env = "YOREDB_QUERY_MEMORY", value_name = "SIZE", default_value = "1GiB")]
    query_memory: ByteSize,

    /// The largest body of a request
    #[arg(long, env = "YOREDB_REQUEST_SIZE", value_name = "SIZE", default_value = "256MiB")]
    request_size: ByteSize,

    /// How long an explicit transaction may go unused before it is rolled back
    #[arg(long, env = "YOREDB_TRANSACTION_IDLE", value_name = "DURATION", value_parser = duration, default_value = "60s")]
    transaction_idle: Duration,
}

#[derive(clap::Args, Default)]
pub(super) struct ShardFlags {
    /// The memory for caching history
    #[arg(long, env = "YOREDB_HISTORY_CACHE", value_name = "SIZE", default_value = "128MiB")]
    history_cache: ByteSize,
}

#[derive(clap::Args)]
pub(super) struct LogFlags {
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long = "log", env = "YOREDB_LOG", value_name = "LEVEL", default_value = "info")]
    pub(super) level: tracing::Level,
}

impl CoordinatorFlags {
    pub(super) fn settings(&self) -> Settings {
        Settings { gc_interval_ms: self.gc_interval.as_millis() as u64, anchors: self.anchor_interval }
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
        let options = yoredb_history::Options { cache_bytes: self.history_cache.as_u64() };
        History::open_embedded(&dir.path().join("history"), dir.cluster(), options)
    }
}

pub(crate) fn shard_count() -> RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(1..=256)
}

pub(crate) fn replica_count() -> RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(1..=7)
}

fn duration(text: &str) -> Result<Duration, String> {
    const RANGE: std::ops::RangeInclusive<Duration> =
        Duration::from_millis(1)..=Duration::from_secs(3650 * 24 * 3600);
    let parsed = humantime::parse_duration(text).ok().filter(|duration| RANGE.contains(duration));
    parsed.ok_or_else(|| "expected a duration from 1ms to 3650d, such as 500ms, 5s or 2h".to_owned())
}
