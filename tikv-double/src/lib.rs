//! A stand-in for PD and TiKV that tests drive the real `tikv-client` against. Never a product back end.
//!
//! A [`Double`] is three PD members and three stores on loopback ports, served by a runtime of its own, so
//! it can be controlled from any thread and reached from any process. The stores share one map in memory,
//! but each answers only for the regions that it leads, and only to a client that knows their epochs.

mod certificates;
mod cluster;
mod control;
mod disturbance;
mod pd;
mod port;
mod regions;
mod store;

#[allow(clippy::all, dead_code)]
mod protocol {
    include!(concat!(env!("OUT_DIR"), "/protocol.rs"));
}

pub use certificates::Certificates;
pub use cluster::{Fault, Traffic};
pub use control::{Config, Double};
pub use disturbance::Disturbance;
pub use port::Health;

/// How many PD members there are, and how many stores. Both are numbered from 0.
pub const NODES: usize = 3;
