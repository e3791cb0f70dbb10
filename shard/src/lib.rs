//! A YoreDB shard: the current store, the transaction participant, and migration.
//!
//! A shard is one Raft group. What it has agreed on is a [`replicated::Replicated`] value made of persistent
//! [`tree`]s, so a reader or a checkpoint pins a view in constant time and holds nobody up. Only the leader
//! has [`locks`].
//!
//! - [`store`] holds the present, and the past that has not migrated yet.
//! - [`read`] answers from a pinned view, and from the history tier for what is older, and a
//!   [`fragment`] of a query runs on those reads. [`count`] counts edges without listing them.
//! - [`participant`] is this shard's part in a commit, and [`recovery`] ends those that were left.
//! - [`migration`] closes times, and moves what has ended to the history tier, where [`archive`] keeps
//!   each replica's copy. [`relocation`] moves that history to another of the [`tiers`].
//! - [`moving`] hands slots to another shard, or takes them over, and an [`audit`] checks all that a replica holds.
//! - A [`Host`] holds the replicas of one process: all the shards, or as a [`ShardNode`] one of them.

mod annals;
mod archive;
mod audit;
mod checkpoint;
mod command;
mod count;
mod fragment;
mod host;
mod locks;
mod machine;
mod migration;
mod moving;
mod node;
mod participant;
mod read;
mod recovery;
mod relocation;
mod replicated;
mod shard;
mod store;
#[cfg(test)]
mod tests;
mod tiers;
mod tree;

pub use host::Host;
pub use node::ShardNode;
pub use tiers::{Tiers, TikvAccess};
