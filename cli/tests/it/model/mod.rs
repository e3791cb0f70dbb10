//! Random histories, run against the server and against a model that copies the whole graph at each commit.
//!
//! The promise under test is that a query about the past returns what it would have returned then, wherever
//! the versions are stored now and whichever indexes exist. The model shares no code with the server.
//!
//! - `graph` and `timeline` are the model; `write`, `pattern` and `question` say what statements mean to it.
//! - `case`, `survey` and `backfill` make up writes and questions from the `vocabulary`.
//! - `session` and `reply` compare the two sides, and `driver` deals out the work. They need only a client.
//! - `scenarios` start, migrate and kill a `deployment`: one server, or a cluster of processes.
//!
//! A failure prints its seed. `YOREDB_TEST_SEED=s` replays it, and `YOREDB_TEST_SEEDS=n` runs n seeds.

mod backfill;
mod case;
pub mod deployment;
mod driver;
mod graph;
mod pattern;
mod question;
mod reply;
mod scenarios;
pub mod seed;
mod session;
mod survey;
mod timeline;
mod vocabulary;
mod write;
