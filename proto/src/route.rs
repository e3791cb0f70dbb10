//! The way to one group: finding its leader, and trying again when that changes.
//!
//! A call is repeated until it gets an answer that does not depend on who was asked, so it must be safe to
//! repeat. When a route gives up, it says `Unavailable`, and an earlier attempt may still have had its
//! effect: a caller to whom that matters must say so.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use parking_lot::RwLock;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout_at};
use yoredb_common::{Error, ErrorCode, GroupId, Result};

use crate::wire::Reply;
use crate::{Link, Peer, Standing};

/// How long a call goes on being tried after its first failure: several elections.
pub const PATIENCE: Duration = Duration::from_secs(10);
const LONG_CALL: Duration = Duration::from_secs(5);
const MOST_RENEWALS: u32 = 2;
const FIRST_BACKOFF: Duration = Duration::from_millis(2);
const LONGEST_BACKOFF: Duration = Duration::from_millis(100);

pub struct Route {
    pub group: GroupId,
    replicas: watch::Sender<Vec<Arc<Peer>>>,
    /// Who led when last seen. `None` after a call to it has failed.
    leader: RwLock<Option<Arc<Peer>>>,
    turn: AtomicUsize,
}

impl Route {
    pub(crate) fn new(group: GroupId) -> Self {
        Self {
            group,
            replicas: watch::Sender::default(),
            leader: RwLock::default(),
            turn: AtomicUsize::new(0),
        }
    }

    pub fn replicas(&self) -> Vec<Arc<Peer>> {
        self.replicas.borrow().clone()
    }

    pub(crate) fn set_replicas(&self, replicas: Vec<Arc<Peer>>) {
        self.replicas.send_replace(replicas);
    }

    /// Probes every replica.
    pub async fn survey(&self) {
        let replicas = self.replicas();
        join_all(replicas.iter().map(|replica| replica.probe(Duration::ZERO))).await;
        *self.leader.write() = replicas.into_iter().find(|replica| replica.standing().is_some_and(leads));
    }

    /// Fails if the group had no leader when last seen.
    pub fn check_led(&self) -> Result<()> {
        self.leader.read().as_ref().map(drop).ok_or_else(|| self.leaderless())
    }

    /// Calls the leader. One attempt may take up to `limit`, as long as that node goes on leading.
    pub async fn ask_leader<T, Call: Future<Output = Reply<T>>>(
        &self,
        limit: Duration,
        call: impl Fn(Link) -> Call,
    ) -> Result<T> {
        let (mut give_up, mut renewals, mut backoff) = (None, 0, Backoff::default());
        let from_now = || Instant::now() + PATIENCE;
        loop {
            let known = self.leader.read().clone();
            let leader = match known {
                Some(leader) => leader,
                None => {
                    let found =
                        timeout_at(*give_up.get_or_insert_with(from_now), Box::pin(self.find_leader())).await;
                    found.map_err(|_| self.leaderless())?
                }
            };
            let began = Instant::now();
            match leader.ask_while(leads, limit, call(leader.link())).await {
                Err(error) if depends_on_replica(&error) => {
                    self.leader.write().take_if(|known| known.node == leader.node);
                    // A long call that a change of leader cuts short gets fresh patience, once or twice.
                    if (LONG_CALL..limit).contains(&began.elapsed()) && renewals < MOST_RENEWALS {
                        (give_up, renewals) = (None, renewals + 1);
                    }
                    if Instant::now() >= *give_up.get_or_insert_with(from_now) {
                        return Err(error.recoded(ErrorCode::Unavailable).within(self.group));
                    }
                    metrics::counter!("yoredb_rpc_retries_total").increment(1);
                    backoff.wait().await;
                }
                result => return result,
            }
        }
    }

    /// Calls the replicas that are `able` in turn, and the leader if none of those answers.
    pub async fn ask_any<T, Call: Future<Output = Reply<T>>>(
        &self,
        able: impl Fn(Standing) -> bool,
        limit: Duration,
        call: impl Fn(Link) -> Call,
    ) -> Result<T> {
        let is_able = |replica: &&Arc<Peer>| replica.standing().is_some_and(&able);
        let mut replicas: Vec<_> = self.replicas.borrow().iter().filter(is_able).cloned().collect();
        if let Some(turn) = self.turn.fetch_add(1, Ordering::Relaxed).checked_rem(replicas.len()) {
            replicas.rotate_left(turn);
        }
        for replica in replicas {
            match replica.ask(limit, call(replica.link())).await {
                Err(error) if depends_on_replica(&error) => {}
                result => return result,
            }
        }
        self.ask_leader(limit, call).await
    }

    /// Probes each replica by itself, so that a silent one holds up nobody, until one leads.
    async fn find_leader(&self) -> Arc<Peer> {
        let watch = async |replica: Arc<Peer>| {
            let (mut backoff, mut max_age) = (Backoff::default(), Duration::ZERO);
            while !replica.probe(max_age).await.is_some_and(leads) {
                max_age = backoff.wait().await;
            }
            replica
        };
        let mut replicas = self.replicas.subscribe();
        loop {
            let mut watching: FuturesUnordered<_> =
                replicas.borrow_and_update().iter().cloned().map(watch).collect();
            tokio::select! {
                Some(leader) = watching.next() => return self.leader.write().insert(leader).clone(),
                _ = replicas.changed() => {}
            }
        }
    }

    fn leaderless(&self) -> Error {
        let replicas = self.replicas();
        let up = replicas.iter().filter(|replica| replica.standing().is_some()).count();
        ErrorCode::Unavailable.because(format!(
            "group {} has no leader: {up} of its {} known replicas answer, and it needs a majority",
            self.group,
            replicas.len()
        ))
    }
}

fn leads(standing: Standing) -> bool {
    standing.leads
}

/// Whether another replica, or the same one later, may answer otherwise.
fn depends_on_replica(error: &Error) -> bool {
    matches!(error.code(), ErrorCode::Unavailable | ErrorCode::OutcomeUnknown)
}

/// Pauses that double, each of a random length so that callers drift apart.
#[derive(Default)]
struct Backoff(Duration);

impl Backoff {
    async fn wait(&mut self) -> Duration {
        self.0 = (self.0 * 2).clamp(FIRST_BACKOFF, LONGEST_BACKOFF);
        let pause = self.0.mul_f64(rand::random_range(0.5..1.0));
        sleep(pause).await;
        pause
    }
}
