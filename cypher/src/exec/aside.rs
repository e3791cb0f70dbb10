//! Keeping an expression that computes on and on from holding up the other tasks of its thread.
//!
//! It cannot pause, so another thread takes those tasks over, and it goes on alone until its own task next waits.

use std::time::Duration;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{Semaphore, SemaphorePermit};
use yoredb_common::Result;
use yoredb_common::memory::overloaded;

/// Far fewer than the runtime's spare threads, which the log needs too.
const MOST_THREADS: usize = 64;

static THREADS: Semaphore = Semaphore::const_new(MOST_THREADS);

/// A query's right to a thread of its own, if it has needed one.
#[derive(Default)]
pub(super) struct Aside(Option<SemaphorePermit<'static>>);

impl Aside {
    pub(super) fn step(&mut self) -> Result<()> {
        if !Handle::try_current().is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread)
        {
            return Ok(());
        }
        if self.0.is_none() {
            let crowded = |_| {
                let message = format!(
                    "{MOST_THREADS} statements are each deep in one long expression already. No more of those \
                     run at once, however high --max-queries is. Try again."
                );
                overloaded("max-queries", message)
            };
            self.0 = Some(THREADS.try_acquire().map_err(crowded)?);
        }
        // The other thread must have started by the end of this, or the tasks come back.
        tokio::task::block_in_place(|| std::thread::sleep(Duration::from_micros(200)));
        Ok(())
    }
}
