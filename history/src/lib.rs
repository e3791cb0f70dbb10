//! YoreDB's history tier: anchors, deltas and ended memberships in an ordered store.
//!
//! Shards hand over what has ended as a [`Batch`], and read it back with probes. Three rules hold
//! everything together:
//!
//! - **A record states facts that never change**, and its bytes follow from its batch alone. So writing
//!   twice, late or in part does no harm, and the cache is never invalidated.
//! - **A reader says how far it trusts the tier**, and whatever ended later does not exist for it.
//! - **A record is deleted only after a record with a greater key holds all its facts** that have not
//!   expired or been erased. So a forward scan meets every fact at least once, with no snapshot, and readers drop the repeats.
//!
//! The store is embedded and private to a process, or TiKV and shared by all.
//!
//! Anchors and backward deltas follow AeonG (Hou et al., VLDB 2024).

mod anchor;
mod batch;
mod cache;
mod chain;
mod commit_log;
mod delta;
mod erasure;
mod expiry;
#[cfg(test)]
mod format_tests;
mod horizon;
mod interval;
mod key;
mod mark;
mod membership;
mod parcel;
mod pass;
mod piece;
mod portion;
mod repack;
mod share;
mod spell_record;
mod store;
mod tier;
mod transfer;
mod turnover;
mod upkeep;
mod version_record;

pub use batch::{Batch, Run};
pub use chain::VersionProbe;
pub use membership::{SpellLimits, SpellProbe};
pub use portion::Portion;
pub use store::{Page, Patience, Record, Store, Tls};
pub use tier::{History, Options};
pub use turnover::TurnoverProbe;
