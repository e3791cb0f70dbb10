//! The commands that run a server: `serve`, `coordinator` and `shard`.

pub(crate) mod alone;
mod bolt;
mod demo;
pub(crate) mod member;
pub(crate) mod options;
mod pause;
pub(crate) mod process;
