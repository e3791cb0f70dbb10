//! What YoreDB's coordinators and shards say to each other.
//!
//! [`ShardService`], [`HostService`] and [`ControlService`] are the transport seam. Within one process
//! they are direct calls, with no serialization; neither side knows how it was reached.

mod control;
mod read;
mod shard;
mod transaction;

pub use control::{ControlService, Layout, Settings};
pub use read::{Hit, MemberRequest, Members, Span};
pub use shard::{HistoryStatus, HostService, ShardService, ShardStatus, Shards};
pub use transaction::{Backfill, Decision, Intent, Outcome, Read, Txn, TxnId, Validation, Write};
