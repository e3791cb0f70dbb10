//! The commands that run a server: `serve`, `coordinator` and `shard`.

pub(crate) mod alone;
mod bolt;
mod coordinating;
mod demo;
mod limits;
mod logging;
pub(crate) mod member;
mod memory;
pub(crate) mod options;
mod pause;
pub(crate) mod process;
mod security;
mod tls;
