//! Clusters of real processes, talking gRPC on loopback.
//!
//! - A [`testbed`] is one such cluster. [`load`] keeps `bank` and `append` going on it, and audits it after.
//! - [`faults`] kills, freezes and wipes nodes, and [`partitions`] cuts them off with a [`proxy`]. Each fault
//!   is a function of a testbed, so it can be done to a cluster with any flags.
//! - [`resharding`] and [`members`] change which shards and replicas there are.
//! - The others cover starting and stopping, what travels between nodes, and `yoredb dev-cluster`.

mod dev_cluster;
pub mod faults;
mod formation;
pub mod load;
mod marks;
mod members;
// They tell who is connecting from /proc.
#[cfg(target_os = "linux")]
pub mod partitions;
#[cfg(target_os = "linux")]
pub mod proxy;
mod resharding;
mod rolling;
pub mod testbed;
mod traffic;
