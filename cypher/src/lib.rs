//! YoreDB's temporal Cypher: parser, planner and executor.
mod graph;
mod statement;
pub use graph::*;
pub use statement::*;
