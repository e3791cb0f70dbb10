//! The YoreDB coordinator: the control group, distributed transactions, and the HTTP and Bolt fronts.
//!
//! - [`Control`] is the Raft group that keeps the clock, the slot map, the schema and the settings.
//! - `transaction` gives a query its view of the graph, routes its reads, and commits its writes.
//! - [`Database`] is the one query service. It runs statements, explicit transactions, schema commands,
//!   backfills, resharding, backups and other administration, and every front is thin over it.
//! - `access` knows who is calling, and `activity` what they have under way.
//! - [`http`] is that service as JSON, and [`bolt`] for Neo4j's drivers. Connections to both pass the [`Gate`].
//!
//! It reaches shards only through the traits of `yoredb-proto`.

mod access;
mod activity;
mod admin;
mod backfill;
mod backup;
pub mod bolt;
mod census;
mod check;
mod cluster;
mod control;
mod database;
mod described;
mod detached;
mod embedded;
mod events;
mod explicit;
mod feed;
mod gate;
pub mod http;
mod json;
mod limits;
mod oversight;
mod peers;
mod resharding;
mod restore;
mod retry;
mod schema;
mod settings;
mod settled;
mod statement;
mod telemetry;
mod transaction;
mod turns;

pub use access::{Admission, check_password};
pub use control::{Control, Shape, SystemClock, WallClock};
pub use database::Database;
pub use embedded::Answer;
pub use gate::Gate;
pub use limits::Limits;
pub use telemetry::Telemetry;
