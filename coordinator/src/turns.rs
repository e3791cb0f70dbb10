//! Keeping statements that run by themselves from conflicting over and over.
//!
//! This is for fairness and speed only; validation is what keeps them correct. Statements that change the
//! same object queue for it, and one that keeps losing runs while the others' commits are held back.

use tokio::sync::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
use yoredb_common::Gid;

/// Objects share queues, so that there is no table to keep up.
const QUEUES: usize = 4096;

pub(crate) struct Turns {
    queues: Box<[Mutex<()>]>,
    floor: RwLock<()>,
}

/// The head of one object's queue.
pub(crate) type Turn<'a> = MutexGuard<'a, ()>;

impl Turns {
    pub(crate) fn new() -> Self {
        Self { queues: (0..QUEUES).map(|_| Mutex::default()).collect(), floor: RwLock::default() }
    }

    /// The turn, if nobody has it or waits for it.
    pub(crate) fn try_take(&self, object: Gid) -> Option<Turn<'_>> {
        self.queue(object).try_lock().ok()
    }

    pub(crate) async fn take(&self, object: Gid) -> Turn<'_> {
        self.queue(object).lock().await
    }

    /// Held by every commit, together.
    pub(crate) async fn share_floor(&self) -> RwLockReadGuard<'_, ()> {
        self.floor.read().await
    }

    /// Holds back all other commits of this coordinator. Its holder must not wait for a turn.
    pub(crate) async fn take_floor(&self) -> RwLockWriteGuard<'_, ()> {
        self.floor.write().await
    }

    fn queue(&self, object: Gid) -> &Mutex<()> {
        &self.queues[object.serial() as usize % QUEUES]
    }
}
