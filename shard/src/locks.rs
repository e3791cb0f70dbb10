//! The leader's lock table.
//!
//! A transaction locks what it writes before it takes its commit time, and holds the locks until its end
//! is applied. So a reader at time `t` that finds no lock, or only locks with a commit time after `t`,
//! knows that nothing can still commit under it.
//!
//! Nobody queues for a lock. A reader, or a writer that finds a key taken, waits only for a holder that may
//! commit at or before its own read time. That holder can itself wait only for a still earlier one, so
//! waits form no cycle.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;
use yoredb_common::{Direction, ErrorCode, Gid, Object, Result, Set, Term, Timestamp};
use yoredb_proto::{Grip, Intent, TxnId, Write};

#[derive(Default)]
pub(crate) struct Locks(Mutex<Table>);

#[derive(Default)]
struct Table {
    /// The locks mean nothing outside the term in which they were taken.
    term: Term,
    /// False once that term is known to be over.
    is_in_force: bool,
    next_serial: u64,
    holders: HashMap<TxnId, Entry>,
    keys: BTreeMap<(Set, Gid), TxnId>,
    /// The holder that erases. Every reader waits for it, since it changes the past of things that it has not locked.
    eraser: Option<TxnId>,
}

struct Entry {
    holder: Arc<Holder>,
    grip: Grip,
    /// Whether an entry that commits it may be in the log, so that only the log can end it.
    logged: bool,
}

/// A transaction that holds locks here.
pub(crate) struct Holder {
    pub(crate) intent: Arc<Intent>,
    /// `None` if the locks were inherited from an earlier leader.
    taken: Option<Instant>,
    /// The earliest time at which it may still commit; `MAX` once it has ended.
    earliest: watch::Sender<Timestamp>,
}

impl Holder {
    /// Waits until it cannot commit at or before `time` any more.
    pub(crate) async fn wait_past(&self, time: Timestamp) {
        // The sender lives as long as `self`, so the channel cannot close.
        let _ = self.earliest.subscribe().wait_for(|earliest| *earliest > time).await;
    }

    pub(crate) async fn wait_for_end(&self) {
        self.wait_past(Timestamp::PENDING).await;
    }

    pub(crate) fn is_older_than(&self, age: Duration) -> bool {
        self.taken.is_none_or(|taken| taken.elapsed() >= age)
    }
}

impl Locks {
    /// Begins `term`, if it is new, with the locks of the prepared transactions and no others.
    pub(crate) fn enter(&self, term: Term, prepared: impl FnOnce() -> Vec<Arc<Intent>>) {
        let mut table = self.0.lock();
        if table.term < term {
            table.clear();
            (table.term, table.is_in_force) = (term, true);
            for intent in prepared() {
                table.insert(intent, None, true);
            }
        }
    }

    /// Drops the locks of a term that is over.
    pub(crate) fn leave(&self, term: Term) {
        let mut table = self.0.lock();
        if table.term == term {
            table.clear();
        }
    }

    /// Drops the locks of any term before `term`, whether or not anybody saw it end.
    pub(crate) fn leave_before(&self, term: Term) {
        let mut table = self.0.lock();
        if table.is_in_force && table.term < term {
            table.clear();
        }
    }

    /// Whether the locks of `term` have been in force from its beginning until now.
    pub(crate) fn are_in_force(&self, term: Term) -> bool {
        self.0.lock().is_of(term)
    }

    /// Takes a transaction's locks, unless it has them already or `admit` refuses it. Nobody can list the
    /// holders between the two, so whatever changes the answer of `admit` and then lists them misses none.
    pub(crate) fn acquire(
        &self,
        term: Term,
        intent: &Arc<Intent>,
        logged: bool,
        admit: impl FnOnce() -> Result<()>,
    ) -> Result<Grip> {
        let mut table = self.0.lock();
        if !table.is_of(term) {
            return Err(ErrorCode::Unavailable.because("a shard changed its leader"));
        }
        if let Some(entry) = table.holders.get(&intent.txn.id) {
            return Ok(entry.grip);
        }
        admit()?;
        if intent.writes.iter().any(|write| table.keys.contains_key(&write.key())) {
            return Err(
                ErrorCode::Conflict.because("another transaction is changing the same data; try again")
            );
        }
        Ok(table.insert(intent.clone(), Some(Instant::now()), logged))
    }

    /// Announces that a holder will not commit before `time`, which lets readers of earlier times pass.
    pub(crate) fn stamp(&self, txn: TxnId, time: Timestamp) {
        if let Some(entry) = self.0.lock().holders.get(&txn) {
            entry.holder.earliest.send_modify(|earliest| *earliest = time.max(*earliest));
        }
    }

    /// Hands a holder over to the log, unless it has lost the locks that `grip` names.
    pub(crate) fn start_logging(&self, txn: TxnId, grip: Grip) -> Option<Arc<Intent>> {
        let mut table = self.0.lock();
        let entry = table.holders.get_mut(&txn).filter(|entry| entry.grip == grip)?;
        entry.logged = true;
        Some(entry.holder.intent.clone())
    }

    /// Releases locks that the log knows nothing of, and says whether there were such.
    pub(crate) fn release_unlogged(&self, txn: TxnId) -> bool {
        let mut table = self.0.lock();
        let unlogged = table.holders.get(&txn).is_some_and(|entry| !entry.logged);
        if unlogged {
            table.remove(txn);
        }
        unlogged
    }

    pub(crate) fn release(&self, txn: TxnId) {
        self.0.lock().remove(txn);
    }

    pub(crate) fn is_held_by(&self, txn: TxnId) -> bool {
        self.0.lock().holders.contains_key(&txn)
    }

    pub(crate) fn is_logged(&self, txn: TxnId) -> bool {
        self.0.lock().holders.get(&txn).is_some_and(|entry| entry.logged)
    }

    pub(crate) fn holder_count(&self) -> usize {
        self.0.lock().holders.len()
    }

    pub(crate) fn holders(&self) -> Vec<Arc<Holder>> {
        self.0.lock().holders.values().map(|entry| entry.holder.clone()).collect()
    }

    /// Waits until none of those who hold locks now can commit at or before `time`.
    pub(crate) async fn wait_past(&self, time: Timestamp) {
        for holder in self.holders() {
            holder.wait_past(time).await;
        }
    }

    /// The transactions that are changing one of `objects`.
    pub(crate) fn holders_of_objects(&self, objects: impl Iterator<Item = Object>) -> Vec<Arc<Holder>> {
        let table = self.0.lock();
        if table.keys.is_empty() {
            return Vec::new();
        }
        let keys = objects.map(|object| match object {
            Object::Vertex(id) => (Set::Vertices, id),
            Object::Edge { start, id } => (Set::Edges(start, Direction::Outgoing), id),
        });
        table.holders_among(keys.filter_map(|key| table.keys.get(&key)).chain(&table.eraser))
    }

    /// The transactions that hold a key that one of `writes` needs.
    pub(crate) fn holders_of_writes(&self, writes: &[Write]) -> Vec<Arc<Holder>> {
        let table = self.0.lock();
        table.holders_among(writes.iter().filter_map(|write| table.keys.get(&write.key())))
    }

    /// The transactions that are changing a member of one of `sets`.
    pub(crate) fn holders_of_sets(&self, sets: impl Iterator<Item = impl Borrow<Set>>) -> Vec<Arc<Holder>> {
        let table = self.0.lock();
        if table.keys.is_empty() {
            return Vec::new();
        }
        let locks = sets.flat_map(|set| table.keys.range(set.borrow().bounds(Gid::MIN..=Gid::MAX)));
        table.holders_among(locks.map(|(_, txn)| txn).chain(&table.eraser))
    }
}

impl Table {
    fn is_of(&self, term: Term) -> bool {
        self.is_in_force && self.term == term
    }

    fn clear(&mut self) {
        self.is_in_force = false;
        self.keys.clear();
        self.eraser = None;
        for (_, entry) in self.holders.drain() {
            entry.holder.earliest.send_replace(Timestamp::MAX);
        }
    }

    fn insert(&mut self, intent: Arc<Intent>, taken: Option<Instant>, logged: bool) -> Grip {
        let (txn, grip) = (intent.txn.id, Grip { term: self.term, serial: self.next_serial });
        self.next_serial += 1;
        self.keys.extend(intent.writes.iter().map(|write| (write.key(), txn)));
        if intent.writes.iter().any(|write| matches!(write, Write::Erase { .. })) {
            self.eraser = Some(txn);
        }
        // It will commit after its own read time, which is its id.
        let holder = Arc::new(Holder { intent, taken, earliest: watch::Sender::new(txn.0.next()) });
        self.holders.insert(txn, Entry { holder, grip, logged });
        grip
    }

    fn remove(&mut self, txn: TxnId) {
        if let Some(Entry { holder, .. }) = self.holders.remove(&txn) {
            self.eraser.take_if(|eraser| *eraser == txn);
            for write in &holder.intent.writes {
                self.keys.remove(&write.key());
            }
            holder.earliest.send_replace(Timestamp::MAX);
        }
    }

    fn holders_among<'a>(&self, txns: impl Iterator<Item = &'a TxnId>) -> Vec<Arc<Holder>> {
        let mut txns: Vec<&TxnId> = txns.collect();
        txns.sort_unstable();
        txns.dedup();
        txns.into_iter().map(|txn| self.holders[txn].holder.clone()).collect()
    }
}
