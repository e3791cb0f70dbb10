//! YoreDB's load generator: workloads whose answers are checked against a model.
//!
//! This crate reaches the database only as a client does, over HTTP, and shares no code with the
//! server. So a mistake in the server cannot hide behind the same mistake in the model.

pub mod append;
pub mod bank;
pub mod client;
pub mod cluster;
mod driver;
pub mod failover;
pub mod ldbc;
pub mod mgbench;
pub mod report;
mod resources;
pub mod server;
pub mod snapshot;
mod target;
mod temporary;
pub mod workload;

pub use target::TargetOptions;
