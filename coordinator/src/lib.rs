//! The YoreDB coordinator: the control group, distributed transactions, and the HTTP and Bolt fronts.
//!
//! - [`Control`] is the Raft group that keeps the clock, the slot map, the schema and the settings.
//! - `transaction` gives a query its view of the graph, routes its reads, and commits its writes.
//! - [`Database`] is the one query service. It runs statements, explicit transactions, schema commands,
//!   backfills and administration, and every front is thin over it.
//! - [`http`] is that service as JSON, and [`bolt`] for Neo4j's drivers.
//!
//! It reaches shards only through the traits of `yoredb-proto`.

mod admin;
mod backfill;
pub mod bolt;
mod census;
mod cluster;
mod control;
mod database;
mod detached;
mod embedded;
mod events;
mod explicit;
mod feed;
pub mod http;
mod json;
mod peers;
mod schema;
mod settings;
mod settled;
mod statement;
mod telemetry;
mod transaction;
mod turns;

pub use control::{Control, Shape, SystemClock, WallClock};
pub use database::{Database, Limits};
pub use embedded::Answer;
pub use telemetry::Telemetry;
