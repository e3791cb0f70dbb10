//! What a replica is asked, and answers, when the cluster checks itself.
//!
//! Every membership is known twice: a set lists it, and the member's versions imply it. Each replica books the
//! first as a credit and the second as a debit, so in a sound cluster each slot's balance over all shards is zero.

use yoredb_common::{Gid, Neighbour, Period, Schema, Set, Slot, SlotMap, Timestamp, stored_as};

#[derive(Clone, Debug)]
pub struct AuditRequest {
    /// It ends just after a time that the shard has closed, or soon will.
    pub window: Period,
    pub slots: SlotMap,
    /// The indexes that are complete.
    pub schema: Schema,
    /// The slots whose bookings are wanted one by one.
    pub suspects: Vec<Slot>,
    /// How much of the log the replica applies first.
    pub applied_entries: u64,
}
stored_as!(AuditRequest { window, slots, schema, suspects, applied_entries });

#[derive(Clone, Debug, Default)]
pub struct Audit {
    /// For each slot, the wrapping sum of the hashes of its bookings.
    pub balances: Vec<u64>,
    /// For each slot, a hash of the versions, spells and logged changes that the replica has.
    pub contents: Vec<u64>,
    /// Those of the suspects.
    pub bookings: Vec<Booking>,
    /// What the replica can tell is wrong by itself.
    pub problems: Vec<String>,
    pub vertices: u64,
    pub edges: u64,
    pub versions: u64,
}
stored_as!(Audit { balances, contents, bookings, problems, vertices, edges, versions });

/// One end of a period of membership. Those of adjacent periods cancel out.
#[derive(Clone, Debug)]
pub struct Booking {
    pub set: Set,
    pub member: Gid,
    pub neighbour: Option<Neighbour>,
    pub time: Timestamp,
    /// Whether a listing begins or an implied membership ends, and not the reverse.
    pub is_credit: bool,
}
stored_as!(Booking { set, member, neighbour, time, is_credit });
