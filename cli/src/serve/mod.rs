//! The commands that run a server: `serve`, `coordinator` and `shard`.

pub(crate) mod alone;
mod demo;
pub(crate) mod member;
mod options;
mod pause;
mod process;
