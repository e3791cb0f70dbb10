//! Raft groups for YoreDB: a shared log, checkpoints, and replication over gRPC.
//!
//! A process opens one [`DataDir`], and in it a [`Group`] for each [`Machine`] that it replicates. The
//! crate knows nothing of what the machines hold.
//!
//! - A proposal is answered only after a quorum has fsynced it and this replica has applied it.
//! - All groups of a process write to one log, so that their commits share fsyncs.
//! - A group's state is its checkpoint and the log after it. Neither is removed while it is needed.
//! - A storage error is never retried: the group stops, and [`DataDir::failed`] tells why.
//!
//! The stored formats are described where they are written: the directory in `data_dir` and `identity`, the stamp on
//! every file in `stamp`, the log in `log::{manifest, segment, record}`, and checkpoints in `checkpoint`
//! and `blocks`.

mod applier;
mod blocks;
mod checkpoint;
mod data_dir;
mod disk;
mod failure;
mod group;
mod identity;
mod inbox;
mod log;
mod log_store;
mod machine;
mod membership;
mod messages;
mod network;
mod pipeline;
mod raft_types;
mod replica;
mod stamp;
mod tail;
mod upkeep;

pub use blocks::{RecordReader, RecordWriter};
pub use data_dir::{Claim, DataDir, DirOptions};
pub use disk::{Disk, DiskFile, SystemDisk};
pub use group::Group;
#[doc(hidden)]
pub use group::open_storage;
pub use machine::Machine;
pub use raft_types::RaftTypes;
