//! The flags that `serve` shares with `coordinator` and `shard`.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::builder::RangedI64ValueParser;
use yoredb_consensus::DataDir;
use yoredb_history::{History, Tls};
use yoredb_proto::Setting;
use yoredb_shard::TikvAccess;

#[derive(clap::Args)]
pub(super) struct SettingFlags {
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
}

#[derive(clap::Args, Default)]
pub(super) struct ShardFlags {
    /// The memory for caching history [default: 128MiB, or an eighth of --memory-limit]
    #[arg(long, env = "YOREDB_HISTORY_CACHE", value_name = "SIZE")]
    history_cache: Option<ByteSize>,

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

impl SettingFlags {
    /// The settings that were named. The others stay as the cluster has them.
    pub(super) fn settings(&self) -> Vec<Setting> {
        [&self.history, &self.retention, &self.gc_interval, &self.anchor_interval]
            .into_iter()
            .flatten()
            .cloned()
            .collect()
    }
}

impl ShardFlags {
    /// With the defaults for a process that has this much memory.
    pub(super) fn within(self, memory_bytes: usize) -> Self {
        let usual = yoredb_history::Options::default().cache_bytes.min(memory_bytes as u64 / 8);
        Self { history_cache: self.history_cache.or(Some(ByteSize(usual))), ..self }
    }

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
        self.history_cache
            .map(|size| yoredb_history::Options { cache_bytes: size.as_u64() })
            .unwrap_or_default()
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
