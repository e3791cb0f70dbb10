//! Two real shards on disk, with the test as a coordinator that may stop at any step.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use async_trait::async_trait;
use futures_util::FutureExt;
use yoredb_common::{
    Epoch, ErrorCode, IndexId, Move, Object, Period, Result, ShardId, SlotMap, State, Timestamp,
};
use yoredb_consensus::{DataDir, DirOptions};
use yoredb_history::History;
use yoredb_proto::{
    ControlService, Grip, Intent, Layout, Outcome, Overview, Settings, ShardService, Shards, Txn, Validation,
    Verdict, Write,
};

use super::{DEADLINE, at, decision, gid, intent, set, state, txn};
use crate::shard::Shard;

/// A clock that the test sets, and what every coordinator says of its transaction.
#[derive(Default)]
struct Clock(AtomicI64, parking_lot::Mutex<Option<Timestamp>>);

#[async_trait]
impl ControlService for Clock {
    async fn closable(&self) -> Result<Timestamp> {
        Ok(at(self.0.load(Ordering::Relaxed)))
    }

    async fn committing_from(&self, _: Txn) -> Option<Timestamp> {
        *self.1.lock()
    }

    async fn overview(&self) -> Result<Overview> {
        let shards = vec![ShardId(0), ShardId(1)];
        Ok(Overview { owners: shards.clone(), shards, moving: None })
    }

    async fn settings(&self) -> Result<Settings> {
        Ok(Settings::default())
    }
}

pub(super) struct Pair {
    dir: DataDir,
    clock: Arc<Clock>,
    pub(super) home: Arc<Shard>,
    other: Arc<Shard>,
}

impl Pair {
    pub(super) async fn open(path: &Path) -> Self {
        let (dir, clock) =
            (DataDir::open_alone(path, DirOptions::default()).unwrap(), Arc::<Clock>::default());
        let history = History::open_embedded(&path.join("history"), dir.cluster(), Default::default());
        let history = crate::Tiers::new(history.unwrap(), dir.cluster(), Default::default());
        let open = async |id| {
            let shard = Shard::open(&dir, ShardId(id), history.clone(), clock.clone(), None).await.unwrap();
            // Each believes that it has the first slot, so that both can be given the same writes.
            let (slot, slots) = (gid(0).slot(), SlotMap::even(2));
            let order = Move { id: Epoch(0), from: ShardId(0), to: ShardId(1), first: slot, last: slot };
            let slots = if id == 0 { slots } else { slots.after(order, Timestamp::MIN) };
            shard.fence(Layout { slots, ..layout(0) }).await.unwrap();
            Arc::new(shard)
        };
        let (home, other) = (open(0).await, open(1).await);
        Self { dir, clock, home, other }
    }

    pub(super) async fn close(self) {
        self.home.group.shutdown().await;
        self.other.group.shutdown().await;
        self.dir.close().await;
    }

    /// Commits `writes` on the home alone, in a transaction that began just before `time`.
    pub(super) async fn write(&self, time: i64, writes: impl Into<Vec<Write>>) {
        let grip = self.home.lock(intent(time - 1, writes)).await.unwrap();
        assert_eq!(self.home.commit(txn(time - 1), grip, decision(time)).await.unwrap(), Verdict::Committed);
    }

    pub(super) async fn migrate(&self, through: i64) {
        self.clock.0.store(through, Ordering::Relaxed);
        self.home.migrate().await.unwrap();
    }

    fn peers(&self) -> Shards {
        [self.home.clone() as _, self.other.clone() as _].into_iter().collect()
    }

    /// Locks `vertex` on both shards, to give it the transaction's id for a value.
    async fn prepare(&self, began: i64, vertex: i64) -> Grip {
        self.other.lock(owned(began, set(vertex, began))).await.unwrap();
        self.home.lock(owned(began, set(vertex, began))).await.unwrap()
    }

    /// Commits on the home, and tells the other shard only the time.
    async fn decide(&self, began: i64, grip: Grip, time: i64) {
        for shard in [&self.home, &self.other] {
            let check = Validation {
                txn: txn(began).id,
                edition: Default::default(),
                since: at(began),
                time: at(time),
                reads: vec![],
            };
            shard.validate(&check).await.unwrap();
        }
        assert_eq!(self.home.commit(txn(began), grip, decision(time)).await.unwrap(), Verdict::Committed);
    }

    async fn finish(&self, began: i64, time: i64) {
        self.other.finish(txn(began), Outcome::Committed(at(time))).await.unwrap();
    }
}

fn layout(epoch: u64) -> Layout {
    Layout { epoch: Epoch(epoch), slots: SlotMap::even(2), indexes: Vec::new(), next_index: IndexId(0) }
}

fn owned(began: i64, write: Write) -> Arc<Intent> {
    intent(began, [write])
}

async fn read(shard: &Shard, vertex: i64, time: i64) -> Option<State> {
    let probe = (Object::Vertex(gid(vertex)), Period::at(at(time)));
    shard.versions(at(time), vec![probe]).await.unwrap().found.pop().map(|(_, version)| version.state)
}

#[tokio::test]
async fn prepared_transactions_outlive_a_checkpoint_and_end_as_their_home_says() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    for began in [1, 3] {
        let grip = pair.prepare(began, 1).await;
        pair.decide(began, grip, began + 1).await;
        pair.finish(began, began + 1).await;
    }
    let grip = pair.prepare(10, 1).await;
    pair.decide(10, grip, 20).await;
    pair.prepare(11, 2).await;
    let states = |pair: &Pair| format!("{:?}", [pair.home.machine.view(), pair.other.machine.view()]);
    let saved = states(&pair);
    pair.home.group.checkpoint().await.unwrap();
    pair.other.group.checkpoint().await.unwrap();
    pair.close().await;

    let pair = Pair::open(path.path()).await;
    assert_eq!(states(&pair), saved);
    for vertex in [1, 2] {
        assert!(read(&pair.other, vertex, 30).now_or_never().is_none(), "vertex {vertex} is not locked");
    }
    pair.other.recover(&pair.peers()).await.unwrap();
    for shard in [&pair.home, &pair.other] {
        assert_eq!(read(shard, 1, 19).await, Some(state(3)));
        assert_eq!(read(shard, 1, 20).await, Some(state(10)));
        assert_eq!(read(shard, 2, 30).await, None);
    }
    pair.close().await;
}

#[tokio::test]
async fn a_home_that_has_answered_aborted_never_commits() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    let grip = pair.prepare(10, 1).await;
    assert_eq!(pair.home.resolve(txn(10)).await.unwrap(), None);

    assert_eq!(pair.home.resolve(txn(11)).await.unwrap(), Some(Outcome::Aborted));
    assert_eq!(pair.home.lock(owned(11, set(2, 11))).await.unwrap_err().code(), ErrorCode::Conflict);
    let late = pair.home.commit(txn(11), grip, decision(20)).await;
    assert_eq!(late.unwrap_err().code(), ErrorCode::Conflict);
    assert_eq!(read(&pair.home, 2, 30).await, None);
    pair.close().await;
}

#[tokio::test]
async fn a_decision_sent_again_to_the_next_leader_learns_whether_it_committed() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    let (decided, undecided) = (pair.prepare(10, 1).await, pair.prepare(11, 2).await);
    pair.decide(10, decided, 20).await;
    pair.close().await;

    let pair = Pair::open(path.path()).await;
    assert_eq!(pair.home.commit(txn(10), decided, decision(20)).await.unwrap(), Verdict::Committed);
    // The locks are back, but a reader may have passed them since the commit time was taken.
    let again = pair.prepare(11, 2).await;
    assert_eq!(pair.home.commit(txn(11), undecided, decision(21)).await.unwrap(), Verdict::LocksLost);
    pair.decide(11, again, 30).await;
    assert_eq!([read(&pair.home, 2, 29).await, read(&pair.home, 2, 30).await], [None, Some(state(11))]);

    let from_a_later_leader = Grip { term: yoredb_common::Term(again.term.0 + 1), ..again };
    let refused = pair.home.commit(txn(12), from_a_later_leader, decision(40)).await;
    assert_eq!(refused.unwrap_err().code(), ErrorCode::Unavailable);
    pair.close().await;
}

#[tokio::test]
async fn a_new_leader_learns_the_commit_time_of_a_lock_that_it_inherits() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    pair.prepare(10, 1).await;
    pair.close().await;

    let pair = Pair::open(path.path()).await;
    *pair.clock.1.lock() = Some(at(20));
    assert!(read(&pair.other, 1, 19).now_or_never().is_none());
    pair.other.recover(&pair.peers()).await.unwrap();
    assert_eq!([19, 20].map(|time| read(&pair.other, 1, time).now_or_never()), [Some(None), None]);
    pair.close().await;
}

#[tokio::test]
async fn a_home_keeps_an_outcome_until_the_other_shard_has_it() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    let grip = pair.prepare(10, 1).await;
    pair.decide(10, grip, 20).await;
    pair.clock.0.store(DEADLINE + 1, Ordering::Relaxed);

    pair.home.forget_endings(&pair.peers()).await.unwrap();
    assert_eq!(pair.home.resolve(txn(10)).await.unwrap(), Some(Outcome::Committed(at(20))));
    pair.finish(10, 20).await;
    pair.home.forget_endings(&pair.peers()).await.unwrap();
    assert!(pair.home.machine.view().endings.is_empty());
    pair.close().await;
}

#[tokio::test]
async fn migration_waits_for_a_commit_that_is_decided_and_not_applied() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    let grip = pair.prepare(1, 1).await;
    pair.decide(1, grip, 2).await;
    pair.finish(1, 2).await;
    let grip = pair.prepare(10, 1).await;
    pair.decide(10, grip, 20).await;
    pair.clock.0.store(30, Ordering::Relaxed);

    let (migrated, ()) = tokio::join!(biased; pair.other.migrate(), pair.finish(10, 20));
    assert_eq!(migrated.unwrap(), 1);
    assert_eq!(read(&pair.other, 1, 19).await, Some(state(1)));
    pair.close().await;
}

#[tokio::test]
async fn a_fence_waits_for_older_epochs_and_then_refuses_them() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    let grip = pair.prepare(10, 1).await;
    let fencing = async {
        pair.other.fence(layout(1)).await.unwrap();
        assert!(pair.other.machine.view().prepared.is_empty());
    };
    let committing = async {
        pair.decide(10, grip, 20).await;
        pair.finish(10, 20).await;
    };
    tokio::join!(biased; fencing, committing);

    assert_eq!(pair.other.lock(owned(30, set(1, 0))).await.unwrap_err().code(), ErrorCode::Conflict);
    pair.other
        .lock(Arc::new(Intent { txn: txn(31), epoch: Epoch(1), writes: vec![set(1, 0)] }))
        .await
        .unwrap();
    pair.close().await;
}

#[tokio::test]
async fn a_lock_conflicts_with_a_concurrent_commit_but_not_with_an_acknowledged_one() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    let grip = pair.prepare(10, 1).await;
    pair.decide(10, grip, 20).await;
    assert_eq!(pair.other.lock(owned(19, set(1, 0))).await.unwrap_err().code(), ErrorCode::Conflict);

    let (locked, ()) = tokio::join!(biased; pair.other.lock(owned(21, set(1, 0))), pair.finish(10, 20));
    locked.unwrap();
    pair.close().await;
}
