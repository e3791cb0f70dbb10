//! The transactions that are under way on this coordinator: how many statements may run, and ending one from outside.
//!
//! A transaction is either terminated or begins to commit, never both. So whoever is told that one has been
//! terminated knows that it commits nothing.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;
use yoredb_common::memory::overloaded;
use yoredb_common::{Error, ErrorCode, Result, Text};
use yoredb_cypher::Statement;

use crate::Limits;
use crate::access::{Caller, Need};
use crate::control::Role;

/// How much of a statement's text is shown and logged.
const SHOWN_BYTES: usize = 2048;
const LONGEST_AGE: Duration = Duration::from_secs(365 * 24 * 3600);

const OPEN: u8 = 0;
const COMMITTING: u8 = 1;
const TERMINATED: u8 = 2;

pub(crate) struct Activities {
    pub(crate) limits: Limits,
    /// It starts anywhere, so that an id from before a restart names nothing.
    next_serial: AtomicU64,
    all: Mutex<HashMap<u64, Weak<Activity>>>,
    running: Mutex<Running>,
}

/// How many statements run, in all and for each user.
#[derive(Default)]
struct Running {
    total: usize,
    by_user: HashMap<Text, usize>,
}

/// One transaction, which is listed until this is dropped.
pub(crate) struct Activity {
    list: Arc<Activities>,
    pub(crate) serial: u64,
    pub(crate) caller: Caller,
    pub(crate) started: Instant,
    state: AtomicU8,
    termination: Notify,
    query: Mutex<Option<String>>,
    /// The most that any of its statements has needed.
    need: Mutex<Need>,
}

/// A statement's place among those that run.
pub(crate) struct Place<'a>(&'a Activity);

impl Activities {
    pub(crate) fn new(limits: Limits) -> Arc<Self> {
        let (next_serial, (all, running)) = (u64::from(rand::random::<u32>()).into(), Default::default());
        Arc::new(Self { limits, next_serial, all, running })
    }

    pub(crate) fn open(self: &Arc<Self>, caller: &Caller) -> Arc<Activity> {
        let activity = Arc::new(Activity {
            list: self.clone(),
            serial: self.next_serial.fetch_add(1, Ordering::Relaxed),
            caller: caller.clone(),
            started: Instant::now(),
            state: OPEN.into(),
            termination: Notify::new(),
            query: Mutex::default(),
            need: Mutex::new(Need::READING),
        });
        self.all.lock().insert(activity.serial, Arc::downgrade(&activity));
        activity
    }

    pub(crate) fn running(&self) -> usize {
        self.running.lock().total
    }

    /// Those of one user, or all.
    pub(crate) fn of(&self, user: Option<&str>) -> impl Iterator<Item = Arc<Activity>> {
        // The last holder of one takes it off the list, so none may be dropped under the lock.
        let all: Vec<_> = self.all.lock().values().cloned().collect();
        let alive = all.into_iter().filter_map(|activity| activity.upgrade());
        alive.filter(move |activity| user.is_none() || activity.caller.name() == user)
    }
}

impl Activity {
    /// Lets a statement run. Past the limit there is still room for a user who has none running, and for an admin who
    /// looks for the cause.
    pub(crate) fn start(&self, query: &str) -> Result<Place<'_>> {
        self.check()?;
        let (most, mut running) = (self.list.limits.max_queries, self.list.running.lock());
        let Running { total, by_user } = &mut *running;
        let own = by_user.entry(self.caller.name().unwrap_or_default().into()).or_default();
        if *total >= most && *own > 0 && !(self.caller.role() == Role::Admin && oversees(query)) {
            let message =
                format!("{most} statements are running already. Try again, or raise --max-queries.");
            return Err(overloaded("max-queries", message));
        }
        (*total, *own) = (*total + 1, *own + 1);
        drop(running);
        *self.query.lock() = Some(shown(query).to_owned());
        Ok(Place(self))
    }

    /// Fails unless its caller, as they are now, may run `statement`.
    pub(crate) fn permit(&self, caller: &Caller, statement: &Statement) -> Result<()> {
        let (need, mut most) = (Need::of(statement), self.need.lock());
        caller.require(need).map(|()| *most = need.max(*most))
    }

    /// Fails unless they still may do all that it has done.
    pub(crate) fn permit_commit(&self, caller: &Caller) -> Result<()> {
        caller.require(*self.need.lock())
    }

    /// When it becomes too old.
    pub(crate) fn expiry(&self) -> Instant {
        self.started + self.list.limits.transaction_age.min(LONGEST_AGE)
    }

    /// Fails if it has been terminated, or has grown too old before it began to commit.
    pub(crate) fn check(&self) -> Result<()> {
        self.check_not_terminated()?;
        if Instant::now() < self.expiry() || self.state.load(Ordering::Relaxed) == COMMITTING {
            return Ok(());
        }
        Err(ErrorCode::LimitExceeded.because(format!(
            "the transaction has lasted {:?}, and was rolled back. Make it shorter, or raise --transaction-age.",
            self.list.limits.transaction_age
        )))
    }

    pub(crate) fn check_not_terminated(&self) -> Result<()> {
        if self.state.load(Ordering::Relaxed) == TERMINATED { Err(terminated()) } else { Ok(()) }
    }

    /// Resolves when it is terminated. One statement waits for this at a time.
    pub(crate) async fn termination(&self) -> Error {
        self.termination.notified().await;
        terminated()
    }

    /// From here it cannot be terminated, until it is [reopened](Self::reopen).
    pub(crate) fn start_committing(&self) -> Result<()> {
        self.shift(COMMITTING).then_some(()).ok_or_else(terminated)
    }

    /// For a statement whose commit has failed, and that runs again.
    pub(crate) fn reopen(&self) {
        let _ = self.state.compare_exchange(COMMITTING, OPEN, Ordering::AcqRel, Ordering::Acquire);
    }

    /// Says whether it was in time.
    pub(crate) fn terminate(&self) -> bool {
        self.shift(TERMINATED).then(|| self.termination.notify_one()).is_some()
    }

    fn shift(&self, state: u8) -> bool {
        let shifted = self.state.compare_exchange(OPEN, state, Ordering::AcqRel, Ordering::Acquire);
        shifted.is_ok() || shifted == Err(state)
    }

    /// Its status, and the statement that is running.
    pub(crate) fn describe(&self) -> (&'static str, Option<String>) {
        let query = self.query.lock().clone();
        let status = match self.state.load(Ordering::Relaxed) {
            COMMITTING => "committing",
            TERMINATED => "terminated",
            _ if query.is_some() => "running",
            _ => "idle",
        };
        (status, query)
    }
}

impl Drop for Activity {
    fn drop(&mut self) {
        self.list.all.lock().remove(&self.serial);
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let Activity { list, caller, query, .. } = self.0;
        *query.lock() = None;
        let mut running = list.running.lock();
        running.total -= 1;
        if let Some(own) = running.by_user.get_mut(caller.name().unwrap_or_default()) {
            *own -= 1;
        }
    }
}

pub(crate) fn shown(query: &str) -> &str {
    &query[..query.floor_char_boundary(SHOWN_BYTES)]
}

fn oversees(query: &str) -> bool {
    let first = query.split_whitespace().next().unwrap_or_default();
    ["SHOW", "TERMINATE"].iter().any(|word| first.eq_ignore_ascii_case(word))
}

fn terminated() -> Error {
    ErrorCode::Terminated.because("TERMINATE TRANSACTION has ended the transaction, and it changed nothing")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_transaction_is_never_both_terminated_and_committed() {
        let activity = Activities::new(Limits::within(1 << 30)).open(&Caller::default());
        activity.start_committing().unwrap();
        assert!(!activity.terminate());
        activity.reopen();
        assert!(activity.terminate());
        activity.reopen();
        assert_eq!(activity.start_committing().unwrap_err().code(), ErrorCode::Terminated);
    }
}
