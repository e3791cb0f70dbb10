//! The settings of a run, which are also the flags of `yoredb-loadgen mgbench`.

use std::fmt;
use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, ValueEnum, value_parser};

use crate::{Method, TargetOptions};

pub(super) const QUERIES: u32 = 40_000;
const GREATEST_SCALE: f64 = 1e4;

#[derive(Args, Clone, Debug)]
pub struct Options {
    #[command(flatten)]
    pub target: TargetOptions,
    #[command(flatten)]
    pub size: Size,
    /// Point reads in each run; a quarter as many with edges, and a 500th as many of the whole graph
    #[arg(long, env = "YOREDB_QUERIES", default_value_t = QUERIES, value_parser = value_parser!(u32).range(1..))]
    pub queries: u32,
    /// Starts another kind of database, and measures it too
    #[arg(long, env = "YOREDB_BASELINE")]
    pub baseline: Option<Baseline>,
    /// The directory of initdb and postgres [default: Debian's newest, or else PATH]
    #[arg(long, env = "YOREDB_POSTGRES_BIN", value_name = "DIR", requires = "baseline")]
    pub postgres_bin: Option<PathBuf>,
    /// Starts more servers that differ in one thing, and measures them too: small-cache, unmigrated,
    /// anchor-interval=N, shards=N, replicas=N
    #[arg(
        long,
        env = "YOREDB_BESIDE",
        value_name = "VARIANTS",
        value_delimiter = ',',
        conflicts_with = "url"
    )]
    pub beside: Vec<Variant>,
    #[command(flatten)]
    pub method: Method,
}

impl Default for Options {
    fn default() -> Self {
        let (target, size, baseline, postgres_bin, beside, method) = Default::default();
        Self { target, size, queries: QUERIES, baseline, postgres_bin, beside, method }
    }
}

#[derive(Args, Clone, Debug, Default)]
pub struct Size {
    /// A directory with nodes.csv (id) and edges.csv (src,dst) [default: generate a power-law graph]
    #[arg(long, env = "YOREDB_GRAPH", value_name = "DIR")]
    pub graph: Option<PathBuf>,
    /// Multiplies the generated 10,000 users and 121,716 edges, and the 320,000 operations: graph=X,history=Y,
    /// or one number for both
    #[arg(long, env = "YOREDB_SCALE", default_value = "1")]
    pub scale: Scale,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub graph: f64,
    pub history: f64,
}

impl Default for Scale {
    fn default() -> Self {
        Self { graph: 1.0, history: 1.0 }
    }
}

impl FromStr for Scale {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let factor = |text: &str| {
            let factor = text.trim().parse().ok().filter(|factor| *factor > 0.0 && *factor <= GREATEST_SCALE);
            factor.ok_or_else(|| format!("`{text}` is not a number above 0, up to {GREATEST_SCALE}"))
        };
        if !text.contains('=') {
            return factor(text).map(|both| Self { graph: both, history: both });
        }
        text.split(',').try_fold(Self::default(), |scale, part| match part.trim().split_once('=') {
            Some(("graph", graph)) => Ok(Self { graph: factor(graph)?, ..scale }),
            Some(("history", history)) => Ok(Self { history: factor(history)?, ..scale }),
            _ => Err(format!("`{part}` is neither graph=X nor history=Y")),
        })
    }
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Baseline {
    /// Version tables in PostgreSQL
    Postgres,
}

/// How a further server differs from the first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variant {
    /// It reads with a history cache of a tenth of what its history takes on disk.
    SmallCache,
    /// Its history stays in memory.
    Unmigrated,
    AnchorInterval(NonZeroU32),
    Shards(NonZeroU16),
    /// A cluster of separate processes.
    Replicas(NonZeroU16),
}

impl FromStr for Variant {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let variant = match text.split_once('=') {
            None if text == "small-cache" => Some(Self::SmallCache),
            None if text == "unmigrated" => Some(Self::Unmigrated),
            Some(("anchor-interval", count)) => count.parse().ok().map(Self::AnchorInterval),
            Some(("shards", count)) => count.parse().ok().map(Self::Shards),
            Some(("replicas", count @ ("1" | "2" | "3" | "4" | "5" | "6" | "7"))) => {
                count.parse().ok().map(Self::Replicas)
            }
            _ => None,
        };
        variant.ok_or("expected small-cache, unmigrated, anchor-interval=N, shards=N, or replicas=N up to 7")
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SmallCache => write!(out, "small-cache"),
            Self::Unmigrated => write!(out, "unmigrated"),
            Self::AnchorInterval(count) => write!(out, "anchor-interval={count}"),
            Self::Shards(count) => write!(out, "shards={count}"),
            Self::Replicas(count) => write!(out, "replicas={count}"),
        }
    }
}
