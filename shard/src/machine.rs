//! A shard's state machine: what its log entries mean.
//!
//! Applying an entry is deterministic, and checks again whatever the leader checked before it proposed,
//! because the leader may have been deposed in between.

use std::sync::Arc;

use imbl::OrdMap;
use parking_lot::RwLock;
use yoredb_common::{Epoch, ErrorCode, Provenance, Result, Set, Timestamp};
use yoredb_consensus::{Machine, RecordReader, RecordWriter, Term};
use yoredb_proto::{Backfill, Decision, Intent, Layout, Outcome, Txn, TxnId, Write};

use crate::checkpoint::{load_map, save_map};
use crate::command::{Command, Seal};
use crate::locks::Locks;
use crate::store::Store;

/// More writes than this take about a millisecond to apply.
const HEAVY_WRITES: usize = 1000;

/// Everything that the replicas of a shard agree on. Cloning it takes constant time.
#[derive(Clone, Debug)]
pub(crate) struct Replicated {
    pub(crate) store: Store,
    /// `None` until a coordinator has told a new shard its place.
    pub(crate) layout: Option<Arc<Layout>>,
    /// Nothing commits at or before this time any more.
    pub(crate) closed: Timestamp,
    /// The batch on its way to the history tier.
    pub(crate) sealed: Option<Seal>,
    pub(crate) prepared: OrdMap<TxnId, Arc<Intent>>,
    /// How transactions with several writing shards ended, and their deadlines.
    pub(crate) outcomes: OrdMap<TxnId, (Outcome, Timestamp)>,
    last_backfill: Epoch,
}

impl Default for Replicated {
    fn default() -> Self {
        Self {
            store: Store::default(),
            layout: None,
            closed: Timestamp::MIN,
            sealed: None,
            prepared: OrdMap::new(),
            outcomes: OrdMap::new(),
            last_backfill: Epoch::default(),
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

    /// Applies an entry logged in `logged`. An error means that it changed nothing.
    fn apply(&mut self, logged: Term, command: Command) -> Result<()> {
        match command {
            Command::Prepare { term, .. } | Command::Commit { term, .. } | Command::Close { term, .. }
                if term != logged =>
            {
                return Err(ErrorCode::Conflict.because("a shard changed its leader during the commit"));
            }
            Command::Adopt(layout) => self.adopt(layout),
            Command::Prepare { intent, .. } => {
                self.check_open(intent.txn, intent.txn.deadline)?;
                self.prepared.insert(intent.txn.id, intent);
            }
            Command::Commit { intent, decision, .. } => self.commit(&intent, decision)?,
            Command::Finish { txn, outcome } => self.finish(txn, outcome),
            Command::Forget { before, expired } => {
                let kept =
                    self.outcomes.iter().filter(|(id, (_, deadline))| **id >= before || *deadline > expired);
                self.outcomes = kept.map(|(id, outcome)| (*id, *outcome)).collect();
            }
            Command::Backfill(backfill) => self.backfill(&backfill),
            Command::Close { time, .. } => self.closed = self.closed.max(time),
            Command::Seal(seal) => {
                if self.sealed.is_none()
                    && self.store.released() < seal.through
                    && seal.through <= self.closed
                {
                    self.sealed = Some(seal);
                }
            }
            Command::Release(through) => {
                if self.sealed.take_if(|seal| seal.through == through).is_some() {
                    self.store.release(through);
                }
            }
        }
        Ok(())
    }

    fn adopt(&mut self, layout: Layout) {
        if let Some(old) = &self.layout {
            if old.epoch >= layout.epoch {
                return;
            }
            // An index that came and went between two layouts counts too.
            if old.indexes != layout.indexes || old.next_index != layout.next_index {
                self.store.drop_entries(|set| layout.has_dropped(set));
            }
        }
        self.layout = Some(Arc::new(layout));
    }

    /// Checks that `txn` has not ended, and may still commit at `time`.
    fn check_open(&self, txn: Txn, time: Timestamp) -> Result<()> {
        if self.outcomes.contains_key(&txn.id) || time <= self.closed || time > txn.deadline {
            return Err(ErrorCode::Conflict.because("the commit took too long, and was given up"));
        }
        Ok(())
    }

    fn commit(&mut self, intent: &Intent, Decision { time, shared, provenance }: Decision) -> Result<()> {
        self.check_open(intent.txn, time)?;
        self.write(time, &intent.writes, provenance);
        if shared {
            self.outcomes.insert(intent.txn.id, (Outcome::Committed(time), intent.txn.deadline));
        }
        Ok(())
    }

    fn finish(&mut self, txn: Txn, outcome: Outcome) {
        if let (Some(intent), Outcome::Committed(time)) = (self.prepared.remove(&txn.id), outcome) {
            self.write(time, &intent.writes, Provenance::default());
        }
        // Remembered so that a late prepare or commit is refused.
        self.outcomes.entry(txn.id).or_insert((outcome, txn.deadline));
    }

    fn backfill(&mut self, backfill: &Backfill) {
        if backfill.epoch > self.last_backfill {
            for (time, writes) in backfill.commits.iter() {
                self.write(*time, writes, Provenance::default());
            }
            self.last_backfill = backfill.epoch;
            self.closed = self.closed.max(backfill.through);
        }
    }

    fn write(&mut self, time: Timestamp, writes: &[Write], provenance: Provenance) {
        let dropped = |set| self.layout.as_ref().is_some_and(|layout| layout.has_dropped(set));
        let wanted = writes.iter().filter(
            |write| !matches!(write, Write::Entry { set, .. } | Write::Spell { set, .. } if dropped(set)),
        );
        self.store.commit(time, wanted, provenance);
    }
}

/// The replicated state, and the leader's locks, which applying a transaction's end releases.
#[derive(Default)]
pub(crate) struct ShardMachine {
    state: RwLock<Arc<Replicated>>,
    pub(crate) locks: Locks,
}

impl ShardMachine {
    /// Pins the state as it is now. Later entries copy what they change instead of waiting for it.
    pub(crate) fn view(&self) -> Arc<Replicated> {
        self.state.read().clone()
    }

    /// Whether applying `command` may take long enough for a reader to notice.
    fn is_heavy(&self, command: &Command) -> bool {
        let is_large = |intent: &Arc<Intent>| intent.writes.len() > HEAVY_WRITES;
        match command {
            Command::Commit { intent, .. } => is_large(intent),
            Command::Finish { txn, .. } => self.state.read().prepared.get(&txn.id).is_some_and(is_large),
            Command::Adopt(_) | Command::Backfill(_) | Command::Forget { .. } | Command::Release(_) => true,
            Command::Prepare { .. } | Command::Close { .. } | Command::Seal(_) => false,
        }
    }
}

impl Machine for ShardMachine {
    type Command = Command;
    type Reply = Result<()>;
    type Image = Arc<Replicated>;

    fn apply(&self, term: Term, command: Command) -> Result<()> {
        let ends = match &command {
            Command::Commit { intent, .. } => Some(intent.txn.id),
            Command::Finish { txn, .. } => Some(txn.id),
            _ => None,
        };
        let reply = if self.is_heavy(&command) {
            // Worked out on a copy, so that readers can pin a view meanwhile. Nothing else changes the state.
            let before = self.view();
            let mut after = Replicated::clone(&before);
            let reply = after.apply(term, command);
            *self.state.write() = Arc::new(after);
            reply
        } else {
            Arc::make_mut(&mut self.state.write()).apply(term, command)
        };
        if let Some(txn) = ends {
            self.locks.release(txn);
        }
        reply
    }

    fn image(&self) -> Arc<Replicated> {
        self.view()
    }

    fn save(image: &Arc<Replicated>, out: &mut RecordWriter) -> Result<()> {
        out.put(&image.layout)?;
        out.put(&image.closed)?;
        out.put(&image.sealed)?;
        out.put(&image.last_backfill)?;
        save_map(&image.prepared, out)?;
        save_map(&image.outcomes, out)?;
        image.store.save(out)
    }

    fn restore(&self, input: &mut RecordReader) -> Result<()> {
        let state = Replicated {
            layout: input.get()?,
            closed: input.get()?,
            sealed: input.get()?,
            last_backfill: input.get()?,
            prepared: load_map(input)?,
            outcomes: load_map(input)?,
            store: Store::load(input)?,
        };
        *self.state.write() = Arc::new(state);
        Ok(())
    }
}
