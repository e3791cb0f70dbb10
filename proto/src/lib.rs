//! What YoreDB's nodes say to each other, and how it gets there.
//!
//! - [`ShardService`], [`HostService`] and [`ControlService`] are what coordinators and shards ask of each
//!   other. Within one process they are direct calls, with no serialization; neither side knows how it was
//!   reached.
//! - Between processes they travel as gRPC ([`wire`]), over a [`Network`] to an [`Endpoint`]. That is the
//!   transport seam: it may lose, delay, repeat and reorder requests and replies.
//! - A [`Topology`] knows where the nodes are, and its [`Route`]s find each group's leader.
//! - [`Trust`] keeps out whoever is not a node of the cluster.

mod audit;
pub mod backup;
mod control;
mod count;
mod endpoint;
mod fragment;
mod moving;
mod network;
mod node;
mod peer;
mod read;
mod remote;
mod roster;
mod route;
mod settings;
mod shard;
mod topology;
mod transaction;
mod trust;
pub mod wire;

pub use audit::{Audit, AuditRequest, Booking};
pub use control::{ControlService, Layout, Overview};
pub use count::{CountRequest, Counted, Counts, Degree};
pub use endpoint::Endpoint;
pub use fragment::{FragmentRequest, FragmentRows, Part};
pub use moving::{Bookmark, MoveStep, Parcel, Shipment};
pub use network::{Link, Network, Tcp};
pub use node::{Introduction, NodeService, Standing};
pub use peer::Peer;
pub use read::{Commits, Hit, MemberRequest, Members, Span, Versions};
pub use remote::{Enrollment, RemoteControl, RemoteShard, node_server, shard_server};
pub use roster::{Roster, Seats};
pub use route::{PATIENCE, Route};
pub use settings::{Setting, Settings, parse_duration};
pub use shard::{HistoryStatus, HostService, ShardService, ShardStatus, Shards};
pub use topology::Topology;
pub use transaction::{
    Backfill, Decision, Grip, Intent, Outcome, PastCommit, Read, Txn, TxnId, Validation, Verdict, Write,
};
pub use trust::Trust;
