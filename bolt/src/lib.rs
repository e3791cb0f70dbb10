//! The bytes of Bolt 5, as a server reads and writes them. No I/O.
//!
//! After the [handshake](Version::negotiate), bytes become messages ([`Dechunker`]), and a message becomes a
//! [`Request`] that holds the database's own values. A [`Response`] goes the other way.
//!
//! No input makes it panic or overflow a stack. No memory is set aside for a length that a client has only
//! claimed, and what a request decodes to stays within a budget.

mod chunk;
mod handshake;
mod marker;
mod pack;
mod request;
mod temporal;
mod unpack;

pub use chunk::{Dechunker, NOOP};
pub use handshake::{MAGIC, Version};
pub use pack::Response;
pub use request::{Demand, GOODBYE, Login, RESET, Request, Terms};
pub use unpack::MAX_DEPTH;
