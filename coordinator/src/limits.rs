//! What clients may use of a coordinator. An error that a limit causes names its flag.

use std::time::Duration;

const GIB: usize = 1 << 30;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub request_bytes: usize,
    /// How long a request's body may stall.
    pub client_timeout: Duration,
    pub max_nesting: usize,
    /// For a request that names no timeout of its own.
    pub query_timeout: Duration,
    pub query_memory_bytes: usize,
    /// How many statements may run at once.
    pub max_queries: usize,
    /// A statement that takes this long is logged.
    pub slow_query: Duration,
    /// What a transaction may hold of writes, and of notes on what it has read.
    pub transaction_bytes: usize,
    pub transaction_age: Duration,
    /// How long an explicit transaction may go unused.
    pub transaction_idle: Duration,
}

impl Limits {
    /// For a process with this much memory.
    pub const fn within(memory_bytes: usize) -> Self {
        const fn least(one: usize, other: usize) -> usize {
            if one < other { one } else { other }
        }
        Self {
            request_bytes: least(GIB / 4, memory_bytes / 16),
            client_timeout: Duration::from_secs(120),
            max_nesting: yoredb_cypher::DEFAULT_NESTING,
            query_timeout: Duration::from_secs(60),
            query_memory_bytes: least(GIB, memory_bytes / 8),
            max_queries: least(1024, memory_bytes / (2 << 20)),
            slow_query: Duration::from_secs(1),
            transaction_bytes: memory_bytes / 4,
            transaction_age: Duration::from_secs(3600),
            transaction_idle: Duration::from_secs(60),
        }
    }
}
