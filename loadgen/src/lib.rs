//! YoreDB's load generator: workloads whose answers are checked against a model.
