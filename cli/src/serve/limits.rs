//! The flags that bound what clients may use of a coordinator.

use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::RangedU64ValueParser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use yoredb_coordinator::{Gate, Limits};
use yoredb_cypher::GREATEST_NESTING;
use yoredb_proto::parse_duration;

use super::memory::in_bytes;

/// What a connection is allowed of the memory, by default.
const CONNECTION_BYTES: usize = 256 << 10;
/// The files that are kept free of clients: for stores, other nodes, and connections that are being turned away.
const OWN_FILES: usize = 512;
const MOST: u64 = 1 << 24;

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub(super) struct LimitFlags {
    /// The largest body of a request [default: 256MiB, or a sixteenth of --memory-limit]
    #[arg(long, env = "YOREDB_REQUEST_SIZE", value_name = "SIZE")]
    request_size: Option<ByteSize>,

    /// How deep expressions may nest, up to 500 [default: 100]
    #[arg(long, env = "YOREDB_MAX_NESTING", value_name = "N", value_parser = count(GREATEST_NESTING as u64))]
    max_nesting: Option<usize>,

    /// How long a statement may take, unless its request says otherwise [default: 60s]
    #[arg(long, env = "YOREDB_QUERY_TIMEOUT", value_name = "DURATION", value_parser = parse_duration)]
    query_timeout: Option<Duration>,

    /// The memory that one statement may use [default: 1GiB, or an eighth of --memory-limit]
    #[arg(long, env = "YOREDB_QUERY_MEMORY", value_name = "SIZE")]
    query_memory: Option<ByteSize>,

    /// How many statements may run at once [default: 1024, or one for each 2MiB of --memory-limit]
    #[arg(long, env = "YOREDB_MAX_QUERIES", value_name = "N", value_parser = count(MOST))]
    max_queries: Option<usize>,

    /// A statement that takes this long is logged, without the values of its parameters [default: 1s]
    #[arg(long, env = "YOREDB_SLOW_QUERY", value_name = "DURATION", value_parser = parse_duration)]
    slow_query: Option<Duration>,

    /// The memory for what one transaction has written and read [default: a quarter of --memory-limit]
    #[arg(long, env = "YOREDB_TRANSACTION_SIZE", value_name = "SIZE")]
    transaction_size: Option<ByteSize>,

    /// How long any transaction may last, whatever its requests say [default: 1h]
    #[arg(long, env = "YOREDB_TRANSACTION_AGE", value_name = "DURATION", value_parser = parse_duration)]
    transaction_age: Option<Duration>,

    /// How long an explicit transaction may go unused before it is rolled back [default: 60s]
    #[arg(long, env = "YOREDB_TRANSACTION_IDLE", value_name = "DURATION", value_parser = parse_duration)]
    transaction_idle: Option<Duration>,

    /// How many connections each of HTTP and Bolt may have [default: 10000, or one for each 256KiB of --memory-limit]
    #[arg(long, env = "YOREDB_MAX_CONNECTIONS", value_name = "N", value_parser = count(MOST))]
    max_connections: Option<usize>,

    /// How long an HTTP connection may be idle, or stall in a request or an answer [default: 2m]
    #[arg(long, env = "YOREDB_CLIENT_TIMEOUT", value_name = "DURATION", value_parser = parse_duration)]
    client_timeout: Option<Duration>,
}

fn count(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

impl LimitFlags {
    pub(super) fn within(&self, memory_bytes: usize) -> Limits {
        let usual = Limits::within(memory_bytes);
        Limits {
            request_bytes: self.request_size.map_or(usual.request_bytes, in_bytes),
            client_timeout: self.client_timeout.unwrap_or(usual.client_timeout),
            max_nesting: self.max_nesting.unwrap_or(usual.max_nesting),
            query_timeout: self.query_timeout.unwrap_or(usual.query_timeout),
            query_memory_bytes: self.query_memory.map_or(usual.query_memory_bytes, in_bytes),
            max_queries: self.max_queries.unwrap_or(usual.max_queries),
            slow_query: self.slow_query.unwrap_or(usual.slow_query),
            transaction_bytes: self.transaction_size.map_or(usual.transaction_bytes, in_bytes),
            transaction_age: self.transaction_age.unwrap_or(usual.transaction_age),
            transaction_idle: self.transaction_idle.unwrap_or(usual.transaction_idle),
        }
    }

    pub(super) fn gate(&self, memory_bytes: usize) -> Gate {
        let usual = Gate::default();
        let wanted =
            self.max_connections.unwrap_or(usual.max_connections.min(memory_bytes / CONNECTION_BYTES));
        let client_timeout = self.within(memory_bytes).client_timeout;
        Gate { max_connections: affordable(wanted), client_timeout, ..usual }
    }
}

/// Takes all the open files that the system allows, and keeps clients from using them up: a log that cannot open its
/// next file stops the server.
pub(super) fn affordable(connections: usize) -> usize {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).ok();
    let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize);
    let most = (files.saturating_sub(OWN_FILES) / 2).max(1);
    if most < connections {
        tracing::info!("the limit on open files lowers --max-connections to {most}");
    }
    connections.min(most)
}
