//! Part of a query that a shard runs beside its data.

use std::sync::Arc;
use std::time::Duration;

use yoredb_common::{Edition, Gid, Map, Name, Period, Timestamp, Value};

use crate::Span;

/// A statement that only reads, and the graph that it is to see.
#[derive(Clone, Debug)]
pub struct FragmentRequest {
    pub at: Timestamp,
    pub edition: Edition,
    /// What the statement takes for the present.
    pub window: Period,
    /// Whether that is the past to the query that it is part of.
    pub past: bool,
    pub part: Part,
    pub text: Arc<str>,
    pub params: Map,
    pub timeout: Duration,
    /// Bounds the statement, and again the rows that it gives.
    pub memory_limit_bytes: usize,
}

/// The vertices of a shard that a fragment finds when it scans.
#[derive(Clone, Debug)]
pub enum Part {
    /// Of those that have the label, if there is one. The shard may take a shorter span.
    Page(Option<Name>, Span),
    /// Those that exist, in this order.
    Vertices(Vec<Gid>),
}

#[derive(Clone, Debug, Default)]
pub struct FragmentRows {
    pub rows: Vec<Vec<Value>>,
    /// The last vertex of the page, if more may follow.
    pub last: Option<Gid>,
    pub history_records: u64,
}
