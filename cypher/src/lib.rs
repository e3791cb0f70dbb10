//! YoreDB's temporal Cypher: parser, planner and executor.
mod graph;
pub use graph::*;
