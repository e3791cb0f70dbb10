//! A shard as a Raft state machine: the replicated state, and what a replica keeps in step with it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use futures_util::{Stream, TryStreamExt, future, stream};
use parking_lot::RwLock;
use yoredb_common::codec::Codec;
use yoredb_common::{Result, Term, Timestamp};
use yoredb_consensus::{Machine, RecordReader, RecordWriter};
use yoredb_proto::Intent;

use crate::archive::Archive;
use crate::command::Command;
use crate::locks::Locks;
use crate::moving;
use crate::replicated::Replicated;

/// More writes than this take a few milliseconds to apply. Fewer are not worth a copy of every node that they touch,
/// which is a tenth of the cost of loading a large graph.
const HEAVY_WRITES: usize = 2500;

/// The replicated state, and the leader's locks, which applying a transaction's end releases.
pub(crate) struct ShardMachine {
    state: RwLock<Arc<Replicated>>,
    pub(crate) locks: Locks,
    pub(crate) archive: Archive,
    /// Whether the closed time follows the clock, which it does not while the past can be backfilled.
    pub(crate) is_closing: AtomicBool,
    restores: AtomicU64,
}

impl ShardMachine {
    pub(crate) fn new(archive: Archive) -> Self {
        Self {
            state: RwLock::default(),
            locks: Locks::default(),
            archive,
            is_closing: false.into(),
            restores: 0.into(),
        }
    }

    /// Pins the state as it is now. Later entries copy what they change instead of waiting for it.
    pub(crate) fn view(&self) -> Arc<Replicated> {
        self.state.read().clone()
    }

    /// Takes a short look at the state, without pinning it.
    pub(crate) fn inspect<T>(&self, look: impl FnOnce(&Replicated) -> T) -> T {
        look(&self.state.read())
    }

    /// How often the state has been replaced.
    pub(crate) fn restores(&self) -> u64 {
        self.restores.load(Ordering::SeqCst)
    }

    /// Whether applying `command` may take long enough for a reader to notice.
    fn is_heavy(&self, command: &Command) -> bool {
        let is_large = |intent: &Arc<Intent>| intent.writes.len() > HEAVY_WRITES;
        match command {
            Command::Commit { intent, .. } => is_large(intent),
            Command::Finish { txn, .. } => self.state.read().prepared.get(&txn.id).is_some_and(is_large),
            Command::Adopt(_)
            | Command::Backfill(_)
            | Command::Forget { .. }
            | Command::Release { .. }
            | Command::Move { .. } => true,
            Command::Prepare { .. } | Command::Close { .. } | Command::Seal(_) | Command::Relocate { .. } => {
                false
            }
        }
    }
}

impl Machine for ShardMachine {
    type Command = Command;
    type Reply = Result<()>;
    type Image = Arc<Replicated>;

    async fn prepare(&self, command: &Command) -> Result<()> {
        // Boxed, to keep the future of every other command small.
        match command {
            Command::Release { .. } => Box::pin(self.archive_own()).await,
            Command::Move { order, entry } => Box::pin(self.prepare_move(*order, entry)).await,
            _ => Ok(()),
        }
    }

    fn apply(&self, term: Term, command: Command) -> Result<()> {
        self.locks.leave_before(term);
        let (txn, ends_it) = match &command {
            // The locks that are held now are another term's.
            _ if command.is_void_in(term) => (None, false),
            Command::Prepare { intent, .. } => (Some(intent.txn.id), false),
            Command::Commit { intent, .. } => (Some(intent.txn.id), true),
            Command::Finish { txn, .. } => (Some(txn.id), true),
            _ => (None, false),
        };
        if let Command::Close { .. } = command {
            self.is_closing.store(true, Ordering::Relaxed);
        }
        let seals =
            matches!(command, Command::Seal(_) | Command::Move { entry: moving::Entry::Seal { .. }, .. });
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
        if let Some(txn) = txn.filter(|_| ends_it || reply.is_err()) {
            self.locks.release(txn);
        }
        if seals {
            self.archive.sealed.notify_one();
        }
        reply
    }

    fn image(&self) -> Arc<Replicated> {
        self.view()
    }

    fn save(image: &Arc<Replicated>, out: &mut RecordWriter) -> Result<()> {
        image.save(out)
    }

    fn restore(&self, input: &mut RecordReader) -> Result<()> {
        let state = Replicated::load(input)?;
        *self.state.write() = Arc::new(state);
        self.restores.fetch_add(1, Ordering::SeqCst);
        Ok(())
    }

    async fn holdings(&self) -> Result<Vec<u8>> {
        let held = self.archive.tiers.embedded.written_through(self.archive.shard).await?;
        Ok(held.unwrap_or(Timestamp::MIN).to_bytes())
    }

    fn parcels(&self, holdings: &[u8]) -> impl Stream<Item = Result<Vec<u8>>> + Send {
        let vouched_for = |held| if held > self.view().received_through { held } else { Timestamp::MIN };
        let export = move |held| {
            self.archive.tiers.embedded.export_after(self.archive.shard, move || vouched_for(held))
        };
        stream::once(future::ready(Timestamp::from_bytes(holdings).map(export))).try_flatten()
    }

    async fn accept(&self, parcel: &[u8]) -> Result<()> {
        let mut intake = self.archive.intake.lock().await;
        intake.awaits_snapshot = Some(self.restores());
        self.archive.tiers.embedded.import(self.archive.shard, parcel).await
    }
}
