//! The settings of a run, which are also the flags of `yoredb-loadgen mgbench`.

use std::path::PathBuf;

use clap::{Args, value_parser};

use crate::TargetOptions;

const SEED: u64 = 1;
const CLIENTS: u16 = 16;
const QUERIES: u32 = 20_000;

#[derive(Args, Clone, Debug)]
pub struct Options {
    #[command(flatten)]
    pub target: TargetOptions,
    /// A directory with nodes.csv (id) and edges.csv (src,dst) [default: generate a power-law graph]
    #[arg(long, env = "YOREDB_GRAPH", value_name = "DIR", conflicts_with = "graph_scale")]
    pub graph: Option<PathBuf>,
    /// Multiplies the generated graph of 10,000 users and 121,716 edges
    #[arg(long, env = "YOREDB_GRAPH_SCALE", default_value_t = 1.0, value_parser = scale)]
    pub graph_scale: f64,
    /// Multiplies the 320,000 operations
    #[arg(long, env = "YOREDB_HISTORY_SCALE", default_value_t = 1.0, value_parser = scale)]
    pub history_scale: f64,
    /// Concurrent clients for the queries, and for all but the first tenth of the operations
    #[arg(long, env = "YOREDB_CLIENTS", default_value_t = CLIENTS, value_parser = value_parser!(u16).range(1..))]
    pub clients: u16,
    /// Runs of each query; a quarter as many two-hop counts, and a 500th as many whole-graph counts
    #[arg(long, env = "YOREDB_QUERIES", default_value_t = QUERIES, value_parser = value_parser!(u32).range(1..))]
    pub queries: u32,
    /// Fixes the graph, the operations and the queries
    #[arg(long, env = "YOREDB_SEED", default_value_t = SEED)]
    pub seed: u64,
    /// Shows no progress
    #[arg(long, env = "YOREDB_QUIET", value_parser = clap::builder::BoolishValueParser::new())]
    pub quiet: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            target: TargetOptions::default(),
            graph: None,
            graph_scale: 1.0,
            history_scale: 1.0,
            clients: CLIENTS,
            queries: QUERIES,
            seed: SEED,
            quiet: false,
        }
    }
}

fn scale(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&scale| scale > 0.0 && scale <= 1e4)
        .ok_or("expected a number above 0, up to 10000")
}
