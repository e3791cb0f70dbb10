//! The control group: the Raft group that keeps the clock, the ids, and the catalog.

mod catalog;
mod clock;
mod machine;

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, Notify};
use yoredb_common::{Epoch, ErrorCode, Result, ShardId, SlotMap, Timestamp};
use yoredb_consensus::{DataDir, Group, GroupId};
use yoredb_proto::{ControlService, Settings};

pub(crate) use self::catalog::{Catalog, Staged};
use self::clock::HybridClock;
pub use self::clock::{SystemClock, WallClock};
pub(crate) use self::machine::Amendment;
use self::machine::{Command, ControlMachine};

/// How many ids one log entry reserves. A restart skips the unused ones.
const SERIALS_PER_BLOCK: u64 = 1 << 14;

/// This coordinator's member of the control group.
pub struct Control {
    machine: Arc<ControlMachine>,
    group: Group<ControlMachine>,
    wall: Arc<dyn WallClock>,
    clock: Mutex<HybridClock>,
    raising: AsyncMutex<()>,
    bound_runs_low: Notify,
    serials: AsyncMutex<Range<u64>>,
}

impl Control {
    /// Opens the group as its only voter. A new one founds a cluster of `shards` shards.
    pub async fn open_alone(dir: &DataDir, shards: u16, wall: Arc<dyn WallClock>) -> Result<Self> {
        let machine = Arc::new(ControlMachine::new());
        let group = Group::open_alone(dir, GroupId::Control, machine.clone()).await?;
        if machine.catalog().is_none() {
            group.propose(Command::Found(SlotMap::even(shards))).await??;
        }
        // Waiting out the old bound keeps commit times from running ahead of clients' clocks.
        let ahead = machine.bound().since(wall.now());
        if ahead <= clock::LEAD {
            tokio::time::sleep(ahead).await;
        } else {
            tracing::warn!(
                ?ahead,
                "the wall clock has gone back; commit times stay ahead until it catches up"
            );
        }
        Ok(Self {
            machine,
            group,
            wall,
            clock: Mutex::new(HybridClock::new()),
            raising: AsyncMutex::default(),
            bound_runs_low: Notify::new(),
            serials: AsyncMutex::new(0..0),
        })
    }

    pub fn shards(&self) -> Vec<ShardId> {
        self.catalog().slots.shards().to_vec()
    }

    /// Changes the settings for the whole cluster.
    pub async fn tune(&self, settings: Settings) -> Result<()> {
        let catalog = self.catalog();
        if catalog.settings != settings {
            self.amend(catalog.epoch, Amendment::Tune(settings)).await?;
        }
        Ok(())
    }

    /// Keeps the clock's bound ahead of a busy clock, until the future is dropped.
    pub async fn maintain(&self) {
        loop {
            self.bound_runs_low.notified().await;
            let bound = self.machine.bound();
            if clock::runs_low(self.wall.now(), bound)
                && let Err(error) = self.raise_bound(bound).await
            {
                tracing::warn!(%error, "raising the clock's bound failed");
            }
        }
    }

    pub async fn shutdown(&self) {
        self.group.shutdown().await;
    }

    /// A time later than every one issued before the call began.
    pub(crate) async fn tick(&self) -> Result<Timestamp> {
        loop {
            let term = self.group.confirm_leading().await?;
            let (wall, bound) = (self.wall.now(), self.machine.bound());
            let issued = self.clock.lock().issue(term, wall, bound);
            if let Some(time) = issued {
                if clock::runs_low(wall, bound) {
                    self.bound_runs_low.notify_one();
                }
                return Ok(time);
            }
            self.raise_bound(bound).await?;
        }
    }

    /// The catalog. Taken after a tick, it is at least as new as that time.
    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.machine.catalog().expect("the cluster is founded before the group is handed out")
    }

    /// Changes the catalog of `epoch` and returns the new one, or fails with `Conflict` if it is outdated.
    pub(crate) async fn amend(&self, epoch: Epoch, amendment: Amendment) -> Result<Arc<Catalog>> {
        let state = self.group.propose(Command::Amend { epoch, amendment }).await??;
        state.catalog.ok_or_else(|| ErrorCode::Internal.because("an amendment left no catalog"))
    }

    /// A serial number that no other object has had.
    pub(crate) async fn serial(&self) -> Result<u64> {
        let mut serials = self.serials.lock().await;
        if serials.is_empty() {
            let reserved = self.group.propose(Command::ReserveSerials(SERIALS_PER_BLOCK)).await;
            let end = reserved.map_err(harmless)??.next_serial;
            *serials = end - SERIALS_PER_BLOCK..end;
        }
        serials.start += 1;
        Ok(serials.start - 1)
    }

    pub(crate) fn is_leading(&self) -> bool {
        self.group.leading().is_ok()
    }

    pub(crate) async fn checkpoint(&self) -> Result<()> {
        self.group.checkpoint().await
    }

    /// Raises the bound, unless someone else has since it was `seen`.
    async fn raise_bound(&self, seen: Timestamp) -> Result<()> {
        let _alone = self.raising.lock().await;
        if self.machine.bound() == seen {
            let bound = self.clock.lock().next_bound(self.wall.now());
            self.group.propose(Command::RaiseBound(bound)).await.map_err(harmless)??;
        }
        Ok(())
    }
}

/// The failure of an entry that commits nothing of a client's, whether or not it reached the log.
pub(crate) fn harmless(error: yoredb_common::Error) -> yoredb_common::Error {
    match error.code() {
        ErrorCode::OutcomeUnknown => ErrorCode::Unavailable.because(error.message()),
        _ => error,
    }
}

#[async_trait]
impl ControlService for Control {
    async fn now(&self) -> Result<Timestamp> {
        self.tick().await
    }

    async fn closable(&self) -> Result<Timestamp> {
        let now = self.tick().await?;
        Ok(self.catalog().visible(now))
    }

    async fn settings(&self) -> Result<Settings> {
        Ok(self.catalog().settings)
    }
}
