//! The lock table: who is refused, who waits, and what a new term keeps.

use futures_util::FutureExt;
use yoredb_common::{ErrorCode, Object, Result, Set, Term};
use yoredb_proto::{Grip, Write};

use super::{at, gid, intent, set, txn};
use crate::locks::Locks;

const TERM: Term = Term(2);

fn table() -> Locks {
    let locks = Locks::default();
    locks.enter(TERM, Vec::new);
    locks
}

fn acquire(locks: &Locks, term: Term, began: i64, writes: impl Into<Vec<Write>>) -> Result<Grip> {
    locks.acquire(term, &intent(began, writes), false, || Ok(()))
}

fn holds_up(locks: &Locks, reader: i64) -> bool {
    locks.wait_past(at(reader)).now_or_never().is_none()
}

#[test]
fn keys_are_taken_all_or_none() {
    let locks = table();
    acquire(&locks, TERM, 10, [set(1, 0)]).unwrap();
    let refused = acquire(&locks, TERM, 11, [set(2, 0), set(1, 0)]);
    assert_eq!(refused.unwrap_err().code(), ErrorCode::Conflict);
    acquire(&locks, TERM, 12, [set(2, 0)]).unwrap();

    locks.release(txn(11).id);
    let holders = |vertex| locks.holders_of_objects([Object::Vertex(gid(vertex))].into_iter()).len();
    assert_eq!([holders(1), holders(2), holders(3)], [1, 1, 0]);
    assert_eq!(locks.holders_of_sets([&Set::Vertices].into_iter()).len(), 2);
    assert!(locks.holders_of_sets([&Set::Label("A".into())].into_iter()).is_empty());
}

#[test]
fn a_reader_waits_only_for_what_may_commit_at_or_before_its_time() {
    let locks = table();
    acquire(&locks, TERM, 10, [set(1, 0)]).unwrap();
    assert_eq!([10, 11, 19, 20].map(|reader| holds_up(&locks, reader)), [false, true, true, true]);
    locks.stamp(txn(10).id, at(20));
    locks.stamp(txn(10).id, at(15));
    assert_eq!([10, 11, 19, 20].map(|reader| holds_up(&locks, reader)), [false, false, false, true]);

    let mut waiting = Box::pin(locks.wait_past(at(20)));
    assert!((&mut waiting).now_or_never().is_none());
    locks.release(txn(10).id);
    assert!(waiting.now_or_never().is_some());
}

#[test]
fn a_commit_is_either_logged_or_dropped() {
    let locks = table();
    let grip = acquire(&locks, TERM, 10, [set(1, 0)]).unwrap();
    assert!(locks.start_logging(txn(10).id, grip).is_some());
    assert!(!locks.release_unlogged(txn(10).id));

    let grip = acquire(&locks, TERM, 11, [set(2, 0)]).unwrap();
    assert!(locks.release_unlogged(txn(11).id));
    assert!(locks.start_logging(txn(11).id, grip).is_none());
}

#[test]
fn a_grip_is_good_only_while_its_locks_are_held_without_a_break() {
    let locks = table();
    let first = acquire(&locks, TERM, 10, [set(1, 0)]).unwrap();
    assert_eq!(acquire(&locks, TERM, 10, [set(1, 0)]).unwrap(), first);
    locks.release(txn(10).id);
    let second = acquire(&locks, TERM, 10, [set(1, 0)]).unwrap();
    assert!(locks.start_logging(txn(10).id, first).is_none());

    locks.leave(TERM);
    locks.enter(TERM, Vec::new);
    assert!(locks.start_logging(txn(10).id, second).is_none());
    assert_eq!(acquire(&locks, TERM, 10, [set(1, 0)]).unwrap_err().code(), ErrorCode::Unavailable);
}

#[test]
fn a_new_term_keeps_only_prepared_locks() {
    let locks = table();
    let grip = acquire(&locks, TERM, 10, [set(1, 0)]).unwrap();
    let lost = locks.holders().pop().unwrap();

    locks.enter(Term(3), || vec![intent(11, [set(2, 0)])]);
    locks.enter(TERM, Vec::new);
    assert!(lost.wait_for_end().now_or_never().is_some());
    assert!(locks.start_logging(txn(10).id, grip).is_none());
    assert!(acquire(&locks, TERM, 12, [set(1, 0)]).is_err());
    assert!(acquire(&locks, Term(3), 12, [set(2, 0)]).is_err());
    acquire(&locks, Term(3), 12, [set(1, 0)]).unwrap();
}
