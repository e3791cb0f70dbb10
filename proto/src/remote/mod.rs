//! The service traits across gRPC: for each, the client that implements it and the server that calls it.

mod control;
mod count;
mod fragment;
mod node;
mod reads;
mod shard;
mod shard_server;

use std::time::Duration;

pub use self::control::{Enrollment, RemoteControl};
pub use self::node::node_server;
pub use self::shard::RemoteShard;
pub use self::shard_server::shard_server;

/// The limit for one attempt at a call that does next to nothing, and waits for one round of Raft at most.
const QUICK: Duration = Duration::from_secs(2);
/// The limit for a call whose work grows with the data. Most callers have an earlier deadline.
const LENGTHY: Duration = Duration::from_secs(3600);
