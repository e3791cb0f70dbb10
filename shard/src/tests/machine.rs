//! The state machine, given entries that come late, twice, or from a deposed leader.

use std::sync::Arc;

use futures_util::TryStreamExt;
use yoredb_common::codec::Encoder;
use yoredb_common::{
    AnchorInterval, ClusterId, Epoch, ErrorCode, Move, Period, ShardId, Slot, SlotMap, Term, Timestamp,
};
use yoredb_consensus::Machine;
use yoredb_history::History;
use yoredb_proto::{Backfill, Decision, Layout, Outcome, Parcel, PastCommit, TxnId};

use super::{DEADLINE, at, decision, intent, set, state, txn, versions};
use crate::Tiers;
use crate::archive::Archive;
use crate::command::{Command, Seal};
use crate::machine::ShardMachine;
use crate::moving::Entry;

const TERM: Term = Term(2);

struct Replica {
    machine: ShardMachine,
    _dir: tempfile::TempDir,
}

impl std::ops::Deref for Replica {
    type Target = ShardMachine;

    fn deref(&self) -> &ShardMachine {
        &self.machine
    }
}

fn applied(commands: impl IntoIterator<Item = Command>) -> Replica {
    let dir = tempfile::tempdir().unwrap();
    let history = History::open_embedded(dir.path(), ClusterId(1), Default::default()).unwrap();
    let machine =
        ShardMachine::new(Archive::new(ShardId(0), Tiers::new(history, ClusterId(1), Default::default())));
    apply(&machine, commands);
    Replica { machine, _dir: dir }
}

fn apply(machine: &ShardMachine, commands: impl IntoIterator<Item = Command>) {
    commands.into_iter().for_each(|command| machine.apply(TERM, command).unwrap());
}

fn refusal(machine: &ShardMachine, logged: Term, command: Command) -> ErrorCode {
    let data = || format!("{:?}", (&machine.view().store, &machine.view().prepared, machine.view().closed));
    let before = data();
    let code = machine.apply(logged, command).unwrap_err().code();
    assert_eq!(data(), before);
    code
}

fn assert_refused(machine: &ShardMachine, command: Command) {
    assert_eq!(refusal(machine, TERM, command), ErrorCode::Conflict);
}

fn forget(before: i64, expired: i64) -> Command {
    Command::Forget { before: TxnId(at(before)), expired: at(expired) }
}

/// Each transaction gives vertex 1 its own id for a value.
fn prepare(began: i64) -> Command {
    Command::Prepare { term: TERM, intent: intent(began, [set(1, began)]) }
}

fn commit(began: i64, time: i64) -> Command {
    Command::Commit { term: TERM, intent: intent(began, [set(1, began)]), decision: decision(time) }
}

fn finish(began: i64, outcome: Outcome) -> Command {
    Command::Finish { txn: txn(began), outcome }
}

fn close(time: i64) -> Command {
    Command::Close { term: TERM, time: at(time) }
}

fn release(through: i64) -> Command {
    Command::Release { through: at(through), moves: 0 }
}

fn seal(through: i64) -> Command {
    Command::Seal(Seal { through: at(through), anchors: AnchorInterval::Adaptive })
}

#[test]
fn entries_that_rely_on_locks_are_void_in_another_term() {
    let machine = applied([]);
    machine.locks.enter(Term(3), || vec![intent(10, [set(1, 10)])]);
    for command in [prepare(10), commit(10, 20), close(30)] {
        assert_eq!(refusal(&machine, Term(3), command), ErrorCode::Unavailable);
    }
    assert!(machine.locks.is_held_by(txn(10).id), "the new term's locks were released");
}

#[test]
fn a_commit_lies_after_the_closed_time_and_within_its_deadline() {
    let machine = applied([close(50), close(40)]);
    for (began, time) in [(1, 45), (2, 50), (3, DEADLINE + 1)] {
        assert_refused(&machine, commit(began, time));
        // Its locks are gone, so no later entry may commit it.
        assert_refused(&machine, commit(began, 51));
    }
    apply(&machine, [commit(10, 51), commit(60, DEADLINE)]);
    assert_eq!(versions(&machine.view(), 1), [(51, state(10)), (DEADLINE, state(60))]);
}

#[test]
fn a_refused_commit_releases_its_locks() {
    let machine = applied([close(50)]);
    machine.locks.enter(TERM, Vec::new);
    machine.locks.acquire(TERM, &intent(10, [set(1, 10)]), true, || Ok(())).unwrap();
    assert_refused(&machine, commit(10, 20));
    assert!(!machine.locks.is_held_by(txn(10).id));
}

#[test]
fn an_abort_refuses_a_late_prepare_or_commit_even_once_it_is_forgotten() {
    let machine = applied([finish(10, Outcome::Aborted)]);
    assert_refused(&machine, prepare(10));
    assert_refused(&machine, commit(10, 20));

    apply(&machine, [close(DEADLINE), forget(11, DEADLINE)]);
    assert!(machine.view().endings.is_empty());
    assert_refused(&machine, prepare(10));
    assert_eq!(refusal(&machine, TERM, commit(10, 20)), ErrorCode::OutcomeUnknown);
}

#[test]
fn a_commit_stands_against_a_late_abort_and_is_applied_once() {
    let machine = applied([commit(10, 20), finish(10, Outcome::Aborted), commit(10, 20), commit(10, 21)]);
    assert_eq!(machine.view().endings.get(&txn(10).id).unwrap().outcome, Outcome::Committed(at(20)));
    assert_eq!(versions(&machine.view(), 1), [(20, state(10))]);

    apply(&machine, [close(DEADLINE), forget(11, DEADLINE), finish(10, Outcome::Aborted)]);
    assert_eq!(refusal(&machine, TERM, commit(10, 20)), ErrorCode::OutcomeUnknown);
}

#[test]
fn a_prepare_that_comes_again_keeps_its_locks() {
    let machine = applied([prepare(10), close(DEADLINE)]);
    machine.locks.enter(TERM, || vec![intent(10, [set(1, 10)])]);
    apply(&machine, [prepare(10)]);
    assert!(machine.locks.is_held_by(txn(10).id));
}

#[test]
fn prepared_writes_show_only_when_committed_and_only_once() {
    let machine = applied([prepare(5), finish(5, Outcome::Aborted), prepare(10)]);
    assert_eq!(versions(&machine.view(), 1), []);

    let committed = || finish(10, Outcome::Committed(at(20)));
    apply(&machine, [committed(), commit(30, 40), committed()]);
    assert_eq!(versions(&machine.view(), 1), [(20, state(10)), (40, state(30))]);
    assert!(machine.view().prepared.is_empty());
}

#[test]
fn an_outcome_is_kept_while_its_deadline_is_open_or_a_shard_may_ask() {
    let decision = Decision { shared: false, ..decision(60) };
    let unshared = Command::Commit { term: TERM, intent: intent(50, [set(1, 50)]), decision };
    let machine = applied([commit(10, 20), commit(30, 40), unshared]);
    let kept_after = |before, expired| {
        apply(&machine, [forget(before, expired)]);
        machine.view().endings.keys().map(|id| id.0.micros()).collect::<Vec<_>>()
    };
    assert_eq!(kept_after(99, DEADLINE - 1), [10, 30, 50]);
    assert_eq!(kept_after(30, DEADLINE), [30]);
}

#[tokio::test]
async fn a_follower_writes_a_batch_before_it_releases_it_and_passes_it_on() {
    let follower = applied([commit(1, 10), commit(11, 20), close(25), seal(25)]);
    follower.prepare(&release(25)).await.unwrap();
    apply(&follower, [release(25)]);
    follower.archive.check_own(&follower.view()).await.unwrap();

    let newcomer = applied([]);
    assert_eq!(
        newcomer.archive.check_own(&follower.view()).await.unwrap_err().code(),
        ErrorCode::DataCorrupt
    );
    let holdings = newcomer.holdings().await.unwrap();
    follower.parcels(&holdings).try_for_each(async |parcel| newcomer.accept(&parcel).await).await.unwrap();
    newcomer.archive.check_own(&follower.view()).await.unwrap();
}

#[test]
fn a_backfill_is_applied_once_and_closes_its_times() {
    let backfill = |epoch, time| {
        let commits =
            Arc::new(vec![PastCommit { time: at(time), writes: vec![set(1, time)], provenance: None }]);
        Command::Backfill(Backfill { epoch: Epoch(epoch), through: at(time + 5), commits, is_logged: true })
    };
    let machine = applied([backfill(1, 10), backfill(1, 10), backfill(3, 20), backfill(1, 10)]);
    assert_eq!(versions(&machine.view(), 1), [(10, state(10)), (20, state(20))]);
    assert_eq!(machine.view().closed, at(25));
}

#[test]
fn only_a_closed_time_is_sealed_and_only_the_sealed_time_is_released() {
    let machine = applied([commit(1, 10), commit(11, 20), commit(21, 30), close(25)]);
    let after = |command| {
        apply(&machine, [command]);
        let view = machine.view();
        (view.sealed.map(|seal| seal.through.micros()), view.store.unmigrated_versions())
    };
    assert_eq!(after(release(25)), (None, 2));
    assert_eq!(after(seal(26)), (None, 2));
    assert_eq!(after(seal(20)), (Some(20), 2));
    assert_eq!(after(seal(25)), (Some(20), 2));
    assert_eq!(after(release(25)), (Some(20), 2));
    assert_eq!(after(release(20)), (None, 1));
    assert_eq!(after(seal(20)), (None, 1));
    assert_eq!(after(seal(25)), (Some(25), 1));
    assert_eq!(after(release(20)), (Some(25), 1));
}

#[test]
fn a_sealed_batch_is_not_changed_by_later_commits() {
    let machine = applied([commit(1, 10), commit(11, 20), close(25), seal(25)]);
    let batch = || format!("{:?}", machine.view().store.batch(txn(1).home, at(25), AnchorInterval::Adaptive));
    let first = batch();
    apply(&machine, [commit(21, 30), commit(31, 40)]);
    assert_eq!(batch(), first);
}

#[test]
fn a_move_and_a_release_that_cross_do_not_both_count() {
    let relocate =
        || Command::Relocate { location: "tikv://pd:1".parse().unwrap(), moves: 0, released: Timestamp::MIN };
    let sealed = || applied([commit(1, 10), commit(11, 20), close(25), seal(25)]);
    for [first, second] in [[relocate(), release(25)], [release(25), relocate()]] {
        let machine = sealed();
        apply(&machine, [first]);
        assert_eq!(refusal(&machine, TERM, second), ErrorCode::Unavailable);
        assert_eq!(machine.view().sealed.is_some(), machine.view().history.moves == 1);
    }
}

#[test]
fn a_commit_keeps_the_share_that_was_inherited_before_its_own_was_finished() {
    let (slots, all) = (SlotMap::even(2), Slot::all().collect::<Vec<_>>());
    let order = Move { id: Epoch(1), from: ShardId(1), to: ShardId(0), first: all[512], last: all[1023] };
    let step = |entry| Command::Move { order, entry };
    let layout =
        Layout { epoch: Epoch(0), slots: slots.clone(), indexes: Vec::new(), next_index: Default::default() };
    let theirs = intent(10, [set(order.first.ids().start().number(), 1)]);
    let source = applied([Command::Commit { term: TERM, intent: theirs, decision: decision(20) }]).view();
    let mut parcel = Encoder::default();
    source.store.facts(order, None, |fact| _ = parcel.put(&fact));
    source.store.log_facts(|fact| _ = parcel.put(&fact));

    let target = applied([
        step(Entry::Begin { layout }),
        Command::Prepare { term: TERM, intent: intent(10, [set(1, 1)]) },
        step(Entry::Facts { number: 0, parcel: Parcel(parcel.into_bytes().into()) }),
        step(Entry::Switch { slots: slots.after(order, Timestamp::MIN), horizon: Timestamp::MIN }),
        Command::Finish { txn: txn(10), outcome: Outcome::Committed(at(20)) },
    ])
    .view();
    let changes: Vec<_> = target.store.commits(Period::ALWAYS).map(|commit| commit.changes.len()).collect();
    assert_eq!((changes, target.store.vertex_count()), (vec![2], 2));
}
