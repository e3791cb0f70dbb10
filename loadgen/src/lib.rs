//! YoreDB's load generator: workloads whose answers are checked against a model.
//!
//! This crate reaches the database only as a client does, over HTTP, and shares no code with the
//! server. So a mistake in the server cannot hide behind the same mistake in the model.

pub mod append;
pub mod bank;
mod bench;
pub mod client;
pub mod cluster;
mod cores;
mod driver;
pub mod failover;
pub mod ldbc;
pub mod mgbench;
mod postgres;
pub mod report;
mod resources;
pub mod server;
pub mod snapshot;
mod target;
mod temporary;
pub mod workload;

pub use bench::Method;
pub use target::TargetOptions;

/// A generator whose sequence is the same on every platform.
type Rng = rand::rngs::Xoshiro256PlusPlus;
