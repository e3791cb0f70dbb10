//! The checker on histories with one planted anomaly each, and on clean ones.

use std::collections::HashMap;
use std::time::Duration;

use rand::{RngExt, SeedableRng};

use super::Step::{Append, Read};
use super::*;
use crate::workload::{Fault, Outcome, Rng};

type Attempt = (Request, Outcome<Vec<List>>);

fn attempt(steps: &[Step], outcome: Outcome<Vec<List>>) -> Attempt {
    (Request { steps: steps.to_vec(), explicit: false }, outcome)
}

fn ok(steps: &[Step], lists: &[&[Element]]) -> Attempt {
    attempt(steps, Ok(lists.iter().map(|list| list.to_vec()).collect()))
}

fn append(key: Key, element: Element) -> Attempt {
    ok(&[Append(key, element)], &[])
}

fn read(key: Key, list: &[Element]) -> Attempt {
    ok(&[Read(key)], &[list])
}

fn failed(steps: &[Step]) -> Attempt {
    attempt(steps, Err(Fault::Failed("Conflict".to_owned())))
}

fn unknown(steps: &[Step]) -> Attempt {
    attempt(steps, Err(Fault::Unknown("Interrupted".to_owned())))
}

/// A history in which all operations overlap, so that real time orders none of them.
fn at_once<const N: usize>(attempts: [Attempt; N]) -> Vec<Operation> {
    let overlap = |operation| Operation { invoked: Duration::ZERO, ..operation };
    Operation::in_turn(attempts).into_iter().map(overlap).collect()
}

#[track_caller]
fn assert_finds(history: Vec<Operation>, kind: &str, involved: &[usize]) {
    let verdict = check(&history);
    let anomaly = verdict.anomalies.iter().find(|anomaly| anomaly.kind == kind);
    let mut named = anomaly.unwrap_or_else(|| panic!("no {kind} in:\n{verdict}")).transactions.clone();
    named.sort();
    assert_eq!(named, Vec::from_iter(involved.iter().map(|id| history[*id].to_string())), "{verdict}");
    assert!(verdict.ensure_passed().is_err());
}

#[test]
fn finds_lost_duplicate_and_foreign_elements() {
    assert_finds(Operation::in_turn([append(0, 1), append(0, 2), read(0, &[2])]), "lost-append", &[0, 2]);
    assert_finds(Operation::in_turn([append(0, 1), read(0, &[1]), read(0, &[])]), "lost-append", &[0, 2]);
    assert_finds(at_once([append(0, 1), read(0, &[1, 1])]), "duplicate-elements", &[1]);
    assert_finds(at_once([append(0, 1), append(1, 2), read(0, &[1, 2])]), "foreign-element", &[2]);
}

#[test]
fn finds_orders_that_cannot_be() {
    let history = at_once([append(0, 1), append(0, 2), read(0, &[1, 2]), read(0, &[2, 1])]);
    assert_finds(history, "incompatible-order", &[2, 3]);
    let history = at_once([ok(&[Append(0, 1), Append(0, 2)], &[]), append(0, 3), read(0, &[2, 1, 3])]);
    assert_finds(history, "torn-appends", &[0, 2]);
}

#[test]
fn finds_aborted_and_intermediate_reads() {
    assert_finds(at_once([failed(&[Append(0, 1)]), read(0, &[1])]), "G1a", &[0, 1]);
    assert_finds(at_once([ok(&[Append(0, 1), Append(0, 2)], &[]), read(0, &[1])]), "G1b", &[0, 1]);
}

#[test]
fn finds_a_transaction_that_contradicts_itself() {
    assert_finds(at_once([ok(&[Append(0, 1), Read(0)], &[&[]])]), "internal", &[0]);
    assert_finds(at_once([append(0, 1), ok(&[Read(0), Read(0)], &[&[], &[1]])]), "internal", &[1]);
    assert_finds(at_once([ok(&[Read(0), Append(0, 1)], &[&[1]])]), "future-read", &[0]);
}

#[test]
fn finds_dependency_cycles() {
    let both = |element| ok(&[Append(0, element), Append(1, element)], &[]);
    assert_finds(at_once([both(1), both(2), read(0, &[1, 2]), read(1, &[2, 1])]), "G0", &[0, 1]);

    let crosswise = |seen| [0, 1].map(|key| ok(&[Append(key, 1), Read(1 - key)], &[seen]));
    assert_finds(at_once(crosswise(&[1])), "G1c", &[0, 1]);
    assert_finds(at_once(crosswise(&[])), "G2-item", &[0, 1]);

    let skewed = || ok(&[Read(0), Read(1)], &[&[1], &[]]);
    assert_finds(at_once([both(1), skewed()]), "G-single-item", &[0, 1]);
    assert_finds(at_once([unknown(&[Append(0, 1), Append(1, 1)]), skewed()]), "G-single-item", &[0, 1]);
}

#[test]
fn finds_what_only_real_time_forbids() {
    let stale = || [append(0, 1), read(0, &[]), read(0, &[1])];
    check(&at_once(stale())).ensure_passed().unwrap();
    assert_finds(Operation::in_turn(stale()), "G-single-item-realtime", &[0, 1]);

    let mut touching = Operation::in_turn(stale());
    touching[1].invoked = touching[0].completed;
    check(&touching).ensure_passed().unwrap();

    let reversed = [append(0, 1), append(0, 2), read(0, &[2, 1])];
    assert_finds(Operation::in_turn(reversed), "G0-realtime", &[0, 1]);
}

#[test]
fn an_unknown_outcome_may_take_effect_late_or_never() {
    let verdict = check(&Operation::in_turn([
        unknown(&[Append(0, 1), Read(0)]),
        unknown(&[Append(0, 2), Append(1, 1)]),
        failed(&[Append(0, 3)]),
        append(0, 4),
        read(0, &[4]),
        ok(&[Read(0), Read(1)], &[&[4, 1], &[]]),
    ]));
    verdict.ensure_passed().unwrap();
    assert_eq!((verdict.ok, verdict.failed["Conflict"], verdict.unknown["Interrupted"]), (3, 1, 2));
}

#[test]
fn a_history_without_a_successful_write_does_not_pass() {
    let verdict = check(&Operation::in_turn([failed(&[Append(0, 1)]), read(0, &[])]));
    assert!(verdict.anomalies.is_empty() && verdict.ensure_passed().is_err(), "{verdict}");
}

#[test]
fn accepts_a_long_serial_execution_whose_operations_overlap() {
    let (rng, mut state) = (&mut Rng::seed_from_u64(1), HashMap::<Key, List>::new());
    let mut history = Operation::in_turn((0..3_000).map(|turn| {
        let step = |no| {
            let key = turn / 10 + rng.random_range(0..3);
            if rng.random() { Read(key) } else { Append(key, 4 * turn + no) }
        };
        let steps: Vec<Step> = (0..4).map(step).collect();
        let fate = rng.random_range(0..10);
        let mut lists = Vec::new();
        for step in steps.iter().filter(|_| fate > 1) {
            match *step {
                Append(key, element) => state.entry(key).or_default().push(element),
                Read(key) => lists.push(state.entry(key).or_default().clone()),
            }
        }
        match fate {
            0 => failed(&steps),
            1 | 2 => unknown(&steps),
            _ => attempt(&steps, Ok(lists)),
        }
    }));
    for operation in &mut history {
        operation.completed += Duration::from_secs(rng.random_range(0..20));
    }
    let verdict = check(&history);
    assert!(verdict.ensure_passed().is_ok(), "{verdict}");
}
