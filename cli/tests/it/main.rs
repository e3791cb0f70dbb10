//! End-to-end tests: each starts the `yoredb` binary on a directory of its own, and talks to it as a user.

mod backup;
mod benchmarks;
mod bolt;
mod cluster;
mod commands;
mod concurrency;
mod counts;
mod crash;
mod database;
mod history;
mod http;
mod import_cypher;
mod indexes;
mod limits;
mod model;
mod past;
mod profile;
mod pushdown;
mod retention;
mod security;
mod serve;
mod shortlists;
mod simulation;
mod tikv;
mod upgrades;
mod workloads;
