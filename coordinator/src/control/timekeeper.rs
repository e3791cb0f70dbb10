//! The leader's side of the clock: confirming that it leads, logging the bound, and issuing times.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, Notify};
use tokio::time::Instant;
use yoredb_common::{ErrorCode, Result, Term, Timestamp};

use super::clock::{HybridClock, Issue, Reading};
use super::command::Command;
use super::{Control, harmless};

#[derive(Default)]
pub(super) struct Timekeeper {
    clock: Mutex<Option<HybridClock>>,
    /// Held while a bound is on its way into the log.
    logging: AsyncMutex<()>,
    bound_runs_low: Notify,
    is_resigning: AtomicBool,
}

impl Control {
    /// The first of `count` consecutive times, all later than every one issued before the call began.
    pub(super) async fn issue(&self, count: u32) -> Result<Timestamp> {
        let term = self.group.confirm_leading().await?;
        loop {
            match self.with_clock(term, |clock, now| clock.issue(count, now))? {
                Issue::Times { first, runs_low } => {
                    if runs_low {
                        self.timekeeper.bound_runs_low.notify_one();
                    }
                    return Ok(first);
                }
                // Boxed, to keep the future small for the usual case.
                Issue::WaitUntil(then) => Box::pin(tokio::time::sleep_until(then)).await,
                Issue::RaiseBound => Box::pin(self.raise_bound(term)).await?,
            }
        }
    }

    /// Keeps the bound ahead of a busy clock, until the future is dropped.
    pub(super) async fn keep_time(&self, term: Term) {
        loop {
            self.timekeeper.bound_runs_low.notified().await;
            if let Err(error) = self.raise_bound(term).await {
                tracing::debug!(%error, "raising the clock's bound failed");
            }
        }
    }

    /// Hands the lead to another coordinator, if this one has it. The bound is first lowered to the last
    /// time issued, so that the next leader has nothing to wait out.
    pub async fn resign(&self) {
        let lowering = async {
            let (term, _alone) = (self.group.leading()?, self.timekeeper.logging.lock().await);
            self.timekeeper.is_resigning.store(true, Ordering::Release);
            let time = self.with_clock(term, |clock, _| clock.stop())?;
            self.group.propose(Command::SetBound { term, time }).await
        };
        // If that fails, the old bound stands.
        let _ = tokio::time::timeout(super::SURVEY_INTERVAL, lowering).await;
        self.group.resign().await;
        self.timekeeper.is_resigning.store(false, Ordering::Release);
    }

    async fn raise_bound(&self, term: Term) -> Result<()> {
        let _alone = self.timekeeper.logging.lock().await;
        if self.timekeeper.is_resigning.load(Ordering::Acquire) {
            return Err(ErrorCode::Unavailable.because("this coordinator is handing over the clock"));
        }
        if let Some(time) =
            self.with_clock(term, |clock, now| clock.runs_low(now).then(|| clock.next_bound(now)))?
        {
            self.group.propose(Command::SetBound { term, time }).await.map_err(harmless)??;
            self.with_clock(term, |clock, _| clock.bound_is_logged(time))?;
        }
        Ok(())
    }

    /// Uses the clock of a term in which this replica has led, and which it begins if that is new.
    fn with_clock<T>(&self, term: Term, act: impl FnOnce(&mut HybridClock, Reading) -> T) -> Result<T> {
        let now = Reading { wall: self.wall.now()?, monotonic: Instant::now() };
        let mut clock = self.timekeeper.clock.lock();
        clock.take_if(|clock| clock.term < term);
        let clock = clock.get_or_insert_with(|| HybridClock::new(term, self.machine.bound(), now));
        if clock.term != term {
            return Err(ErrorCode::Unavailable.because("the control group changed its leader"));
        }
        self.machine
            .look_up(|catalog| catalog.restored_time)
            .into_iter()
            .for_each(|time| clock.pass(time, now));
        Ok(act(clock, now))
    }
}
