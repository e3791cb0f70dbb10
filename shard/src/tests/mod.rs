//! Tests of the orders of events that a client cannot bring about at will, and the small cast they share.

mod format;
mod fragments;
mod locks;
mod machine;
mod participant;
mod reads;
mod tree;

use std::sync::Arc;

use yoredb_common::{
    Epoch, Gid, Labels, NodeId, Object, Period, Properties, Provenance, ShardId, State, Timestamp, Value,
};
use yoredb_proto::{Decision, Intent, Txn, TxnId, Write};

use crate::replicated::Replicated;

/// The time by which every transaction here must commit.
const DEADLINE: i64 = 1000;

fn at(micros: i64) -> Timestamp {
    Timestamp::from_micros(micros)
}

fn gid(number: i64) -> Gid {
    Gid::from_number(number).unwrap()
}

/// The transaction that began at `began`, with its home on shard 0.
fn txn(began: i64) -> Txn {
    Txn { id: TxnId(at(began)), home: ShardId(0), deadline: at(DEADLINE), coordinator: NodeId(7) }
}

fn state(value: i64) -> State {
    State::timeless(Labels::default(), Properties::new([("v", &Value::from(value))]).unwrap())
}

fn set(vertex: i64, value: i64) -> Write {
    Write::Vertex { id: gid(vertex), state: Some(state(value)) }
}

fn intent(began: i64, writes: impl Into<Vec<Write>>) -> Arc<Intent> {
    Arc::new(Intent { txn: txn(began), epoch: Epoch(0), writes: writes.into() })
}

/// The decision to commit, with other shards taking part.
fn decision(time: i64) -> Decision {
    Decision { time: at(time), shared: true, provenance: Provenance::default() }
}

/// The start and the state of each version of `vertex` in memory.
fn versions(view: &Replicated, vertex: i64) -> Vec<(i64, State)> {
    let mut found = Vec::new();
    view.store.versions(Object::Vertex(gid(vertex)), Period::ALWAYS, |version| {
        found.push((version.tt.from.micros(), version.state));
    });
    found
}
