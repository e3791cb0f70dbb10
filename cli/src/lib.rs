//! The wiring of the `yoredb` binary's servers, apart from their flags, sockets and signals.

pub mod alone;
pub mod node;
