//! The query engine, tested through its public interface against a naive graph.

mod database;
mod equivalence;
mod golden;
mod hostile;
mod past;
mod render;
mod scale;
mod store;
