//! What the replicas of a shard agree on, and what each log entry does to it. No I/O.
//!
//! Applying an entry is deterministic, and checks again whatever the leader checked before it proposed,
//! because the leader may have been deposed in between. Any entry may be in the log twice.

use std::sync::Arc;

use yoredb_common::{
    Commit, Epoch, Error, ErrorCode, Location, Provenance, Result, Set, Term, Timestamp, stored_as,
};
use yoredb_consensus::{RecordReader, RecordWriter};
use yoredb_proto::{Backfill, Decision, Intent, Layout, Outcome, PastCommit, Txn, TxnId, Write};

use crate::checkpoint::{load_map, save_map};
use crate::command::{Command, Seal};
use crate::moving::Moving;
use crate::store::Store;
use crate::tree::Tree;

/// Everything that the replicas of a shard agree on. Cloning it takes constant time.
#[derive(Clone, Debug)]
pub(crate) struct Replicated {
    pub(crate) store: Store,
    /// `None` until a coordinator has told a new shard its place.
    pub(crate) layout: Option<Arc<Layout>>,
    /// Nothing commits at or before this time any more.
    pub(crate) closed: Timestamp,
    pub(crate) history: Arc<Whereabouts>,
    /// The batch on its way to the history tier.
    pub(crate) sealed: Option<Seal>,
    pub(crate) prepared: Tree<TxnId, Arc<Intent>>,
    /// How transactions ended, for a message that comes again or late.
    pub(crate) endings: Tree<TxnId, Ending>,
    /// The ending of a transaction with a deadline at or before this may have been dropped.
    forgotten: Timestamp,
    pub(crate) last_backfill: Epoch,
    pub(crate) moving: Option<Arc<Moving>>,
    /// The latest move of slots that has begun here.
    pub(crate) last_move: Epoch,
    /// Moves have brought history that ended by this time. A replica's mark up to it does not vouch for that.
    pub(crate) received_through: Timestamp,
}

/// Where the released versions are.
#[derive(Debug, Default)]
pub(crate) struct Whereabouts {
    pub(crate) location: Location,
    /// How often that has changed.
    pub(crate) moves: u32,
}
stored_as!(Whereabouts { location, moves });

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ending {
    pub(crate) outcome: Outcome,
    pub(crate) deadline: Timestamp,
    /// Whether other shards must find it here. One that finds nothing takes that for an abort.
    pub(crate) is_shared: bool,
}
stored_as!(Ending { outcome, deadline, is_shared });

impl Default for Replicated {
    fn default() -> Self {
        Self {
            store: Store::default(),
            layout: None,
            closed: Timestamp::MIN,
            history: Arc::default(),
            sealed: None,
            prepared: Tree::default(),
            endings: Tree::default(),
            forgotten: Timestamp::MIN,
            last_backfill: Epoch::default(),
            moving: None,
            last_move: Epoch::default(),
            received_through: Timestamp::MIN,
        }
    }
}

impl Replicated {
    pub(crate) fn layout(&self) -> Result<&Layout> {
        self.layout
            .as_deref()
            .ok_or_else(|| ErrorCode::Unavailable.because("a shard has not joined the cluster yet"))
    }

    pub(crate) fn has_dropped(&self, set: &Set) -> bool {
        self.layout.as_ref().is_some_and(|layout| layout.has_dropped(set))
    }

    /// Whether `txn` has committed here, if that is settled. The error says why not, or that it is too late to know.
    pub(crate) fn verdict(&self, txn: Txn) -> Option<Result<()>> {
        match self.endings.get(&txn.id).map(|ending| ending.outcome) {
            Some(Outcome::Committed(_)) => Some(Ok(())),
            Some(Outcome::Aborted) => Some(Err(given_up())),
            None => (txn.deadline <= self.forgotten)
                .then(|| Err(ErrorCode::OutcomeUnknown.because("the commit's outcome is no longer kept"))),
        }
    }

    /// Applies an entry logged in `logged`. An error means that it changed no data.
    pub(crate) fn apply(&mut self, logged: Term, command: Command) -> Result<()> {
        if command.is_void_in(logged) {
            return Err(ErrorCode::Unavailable.because("a shard changed its leader"));
        }
        match command {
            Command::Adopt(layout) => self.adopt(layout),
            Command::Prepare { intent, .. } if self.prepared.contains_key(&intent.txn.id) => {}
            Command::Prepare { intent, .. } => {
                self.check_open(intent.txn)?;
                self.prepared.insert(intent.txn.id, intent);
            }
            Command::Commit { intent, decision, .. } => self.commit(&intent, decision)?,
            Command::Finish { txn, outcome } => self.finish(txn, outcome),
            Command::Forget { before, expired } => self.forget(before, expired),
            Command::Backfill(backfill) => self.backfill(&backfill),
            Command::Close { time, .. } => self.closed = self.closed.max(time),
            Command::Seal(_) | Command::Relocate { .. } if self.moving.is_some() => return Err(overtaken()),
            Command::Seal(seal) => self.seal(seal),
            Command::Release { moves, .. } | Command::Relocate { moves, .. }
                if moves != self.history.moves =>
            {
                return Err(overtaken());
            }
            Command::Release { through, .. } => {
                if self.sealed.take_if(|seal| seal.through == through).is_some() {
                    self.store.release(through);
                }
            }
            Command::Relocate { released, .. } if released != self.store.released() => {
                return Err(overtaken());
            }
            Command::Relocate { location, moves, .. } => {
                self.history = Arc::new(Whereabouts { location, moves: moves + 1 })
            }
            Command::Move { order, entry } => self.apply_move(order, entry)?,
        }
        Ok(())
    }

    pub(crate) fn save(&self, out: &mut RecordWriter) -> Result<()> {
        out.put(&self.layout)?;
        out.put(&self.closed)?;
        out.put(&self.history)?;
        out.put(&self.sealed)?;
        out.put(&self.last_backfill)?;
        save_map(&self.prepared, out)?;
        save_map(&self.endings, out)?;
        out.put(&self.forgotten)?;
        out.put(&self.last_move)?;
        out.put(&self.received_through)?;
        Moving::save(self.moving.as_deref(), out)?;
        self.store.save(out)
    }

    pub(crate) fn load(input: &mut RecordReader) -> Result<Self> {
        Ok(Self {
            layout: input.get()?,
            closed: input.get()?,
            history: input.get()?,
            sealed: input.get()?,
            last_backfill: input.get()?,
            prepared: load_map(input)?,
            endings: load_map(input)?,
            forgotten: input.get()?,
            last_move: input.get()?,
            received_through: input.get()?,
            moving: Moving::load(input)?.map(Arc::new),
            store: Store::load(input)?,
        })
    }

    pub(crate) fn adopt(&mut self, mut layout: Layout) {
        if let Some(old) = &self.layout {
            if old.epoch >= layout.epoch {
                return;
            }
            if !old.has_indexes_of(&layout) {
                self.store.drop_entries(|set| layout.has_dropped(set));
            }
            layout.slots = old.slots.clone();
        }
        self.layout = Some(Arc::new(layout));
    }

    pub(crate) fn seal(&mut self, seal: Seal) {
        if self.sealed.is_none() && self.store.released() < seal.through && seal.through <= self.closed {
            self.sealed = Some(seal);
        }
    }

    /// Checks that `txn` has not ended, and that it is not too late for it to commit.
    pub(crate) fn check_open(&self, txn: Txn) -> Result<()> {
        if self.endings.contains_key(&txn.id) || txn.deadline <= self.closed {
            Err(given_up())
        } else {
            Ok(())
        }
    }

    fn commit(&mut self, intent: &Intent, Decision { time, shared, provenance }: Decision) -> Result<()> {
        let txn = intent.txn;
        if let Some(verdict) = self.verdict(txn) {
            return verdict;
        }
        if time <= self.closed || time > txn.deadline {
            self.finish(txn, Outcome::Aborted);
            return Err(given_up());
        }
        self.write(time, &intent.writes, provenance);
        self.endings.insert(
            txn.id,
            Ending { outcome: Outcome::Committed(time), deadline: txn.deadline, is_shared: shared },
        );
        Ok(())
    }

    fn finish(&mut self, txn: Txn, outcome: Outcome) {
        if let (Some(intent), Outcome::Committed(time)) = (self.prepared.remove(&txn.id), outcome) {
            self.write(time, &intent.writes, Provenance::default());
        }
        // One that is forgotten may have committed, whatever a shard that has asked too late is told.
        if self.verdict(txn).is_none() {
            self.endings.insert(txn.id, Ending { outcome, deadline: txn.deadline, is_shared: false });
        }
    }

    fn forget(&mut self, before: TxnId, expired: Timestamp) {
        let is_spent = |(id, ending): &(&TxnId, &Ending)| {
            ending.deadline <= expired && !(ending.is_shared && **id >= before)
        };
        let spent: Vec<TxnId> =
            self.endings.range(..TxnId(expired)).filter(is_spent).map(|(id, _)| *id).collect();
        for id in spent {
            self.endings.remove(&id);
        }
        self.forgotten = self.forgotten.max(expired);
    }

    fn backfill(&mut self, backfill: &Backfill) {
        if backfill.epoch > self.last_backfill {
            for PastCommit { time, writes, provenance } in backfill.commits.iter() {
                let changes = self.store.change(*time, wanted(self.layout.as_deref(), writes));
                if !backfill.is_logged {
                    self.store.note_commit(*time);
                } else if provenance.is_some() || !changes.is_empty() {
                    self.store.log(Commit {
                        time: *time,
                        provenance: provenance.clone().unwrap_or_default(),
                        changes,
                    });
                }
            }
            self.last_backfill = backfill.epoch;
            self.closed = self.closed.max(backfill.through);
        }
    }

    fn write(&mut self, time: Timestamp, writes: &[Write], provenance: Provenance) {
        self.store.commit(time, wanted(self.layout.as_deref(), writes), provenance);
    }
}

/// All but the entries of indexes that have been dropped.
fn wanted<'a>(layout: Option<&'a Layout>, writes: &'a [Write]) -> impl Iterator<Item = &'a Write> {
    let dropped = move |set| layout.is_some_and(|layout| layout.has_dropped(set));
    writes.iter().filter(
        move |write| !matches!(write, Write::Entry { set, .. } | Write::Spell { set, .. } if dropped(set)),
    )
}

fn overtaken() -> Error {
    ErrorCode::Unavailable.because("a migration and a move came together; try again")
}

fn given_up() -> Error {
    ErrorCode::Conflict.because("the commit took too long, and was given up")
}
