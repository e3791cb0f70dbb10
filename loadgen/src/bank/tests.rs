//! The audit on a clean history, and on that history with one anomaly planted at a time.

use super::*;
use crate::workload::{Fault, Outcome};

fn transfer(from: usize, to: usize, amount: i64, outcome: Outcome<Reply>) -> (Request, Outcome<Reply>) {
    (Request::Transfer { transfer: Transfer { from, to, amount }, explicit: false }, outcome)
}

fn seen(time: i64, balances: [i64; 2]) -> Outcome<Reply> {
    Ok(Reply::Balances { time, balances: balances.to_vec() })
}

/// T2 commits long after its client has given up, and T3 never does.
fn clean() -> History {
    let unknown = || Err(Fault::Unknown("Interrupted".to_owned()));
    let operations = Operation::in_turn([
        transfer(0, 1, 60, Ok(Reply::Committed { time: 10 })),
        transfer(0, 1, 50, Ok(Reply::Declined { time: 15 })),
        transfer(1, 0, 5, unknown()),
        transfer(1, 0, 7, unknown()),
        transfer(1, 0, 9, Err(Fault::Failed("Conflict".to_owned()))),
        (Request::Read { explicit: true }, seen(20, [40, 160])),
        transfer(1, 0, 20, Ok(Reply::Committed { time: 30 })),
        (Request::ReadPast { time: 9 }, seen(9, [100, 100])),
        (Request::ReadPast { time: 10 }, seen(10, [40, 160])),
        (Request::Read { explicit: false }, seen(50, [65, 135])),
    ]);
    let mut history =
        History { accounts: 2, operations, ledger: Vec::new(), incoming: Vec::new(), asked_again: [].into() };
    for (id, time) in [(2, 40), (0, 10), (6, 30)] {
        history.enter(id, time);
    }
    for id in [5, 7, 8, 9] {
        history.answer(id, history.operations[id].outcome.clone());
    }
    history
}

impl History {
    fn enter(&mut self, id: usize, time: i64) {
        let Request::Transfer { transfer, .. } = self.operations[id].request else {
            panic!("T{id} is a read")
        };
        self.ledger.push(Entry { time, id, transfer });
        self.incoming.push(Entry { time, id, transfer });
    }

    fn strike(&mut self, id: usize) {
        self.ledger.retain(|entry| entry.id != id);
        self.incoming.retain(|entry| entry.id != id);
    }

    /// A read gets the same answer when it is asked again.
    fn answer(&mut self, id: usize, outcome: Outcome<Reply>) {
        if let Ok(Reply::Balances { time, balances }) = &outcome {
            self.asked_again.insert(*time, balances.clone());
        }
        self.operations[id].outcome = outcome;
    }

    fn redate(&mut self, id: usize, time: i64) {
        self.strike(id);
        self.enter(id, time);
    }
}

/// Planting must bring about exactly `kinds`, the first of them with `culprit` involved.
#[track_caller]
fn assert_finds(kinds: &[&str], culprit: usize, plant: impl FnOnce(&mut History)) {
    let mut history = clean();
    plant(&mut history);
    let verdict = check(&history);
    assert_eq!(verdict.kinds(), kinds, "{verdict}");
    assert!(
        verdict.anomalies[0].transactions.contains(&history.operations[culprit].to_string()),
        "{verdict}"
    );
    assert!(verdict.ensure_passed().is_err());
}

#[test]
fn accepts_unknown_outcomes_that_commit_late_or_never() {
    let verdict = check(&clean());
    verdict.ensure_passed().unwrap();
    let report = "ok               7  (2 writes)\n\
                  failed           1  (1 Conflict)\n\
                  unknown          2  (2 Interrupted)\n\
                  anomalies        0";
    assert_eq!(verdict.to_string(), report);
}

#[test]
fn holds_the_ledger_to_what_the_clients_were_told() {
    assert_finds(&["lost-transfer", "wrong-balances"], 6, |history| history.strike(6));
    assert_finds(&["duplicate-transfer", "wrong-balances"], 6, |history| history.enter(6, 31));
    assert_finds(&["duplicate-transfer", "wrong-balances"], 2, |history| history.enter(2, 41));
    assert_finds(&["failed-transfer-applied", "wrong-balances"], 4, |history| history.enter(4, 41));
    assert_finds(&["failed-transfer-applied", "wrong-balances"], 1, |history| history.enter(1, 41));
    assert_finds(&["moved-transfer"], 6, |history| history.redate(6, 31));
}

#[test]
fn finds_edges_that_are_foreign_or_halved() {
    assert_finds(&["half-edge"], 6, |history| history.incoming.retain(|entry| entry.id != 6));
    assert_finds(&["foreign-transfer"], 6, |history| {
        history.operations[6].request = history.operations[4].request
    });
}

#[test]
fn finds_times_that_repeat_or_run_against_real_time() {
    assert_finds(&["shared-commit-time"], 2, |history| history.redate(2, 30));
    assert_finds(&["real-time"], 5, |history| history.answer(5, seen(9, [100, 100])));
    assert_finds(&["real-time"], 6, |history| {
        history.answer(6, Ok(Reply::Committed { time: 25 }));
        history.redate(6, 25);
        history.answer(5, seen(25, [60, 140]));
    });

    let mut overlapping = clean();
    overlapping.answer(5, seen(9, [100, 100]));
    overlapping.operations[5].invoked = overlapping.operations[0].completed;
    check(&overlapping).ensure_passed().unwrap();
}

#[test]
fn finds_wrong_reads_of_the_present_and_the_past() {
    assert_finds(&["wrong-balances", "wrong-total"], 5, |history| history.answer(5, seen(20, [40, 100])));
    assert_finds(&["negative-balance", "wrong-balances"], 7, |history| history.answer(7, seen(9, [-1, 201])));
    assert_finds(&["wrong-balances"], 8, |history| history.answer(8, seen(10, [100, 100])));
    assert_finds(&["changed-past"], 7, |history| history.asked_again.extend([(9, vec![40, 160])]));
    assert_finds(&["garbled-answer"], 5, |history| history.answer(5, Err(Fault::Garbled("[]".to_owned()))));
}

#[test]
fn finds_an_overdraft_that_no_read_saw_and_a_needless_refusal() {
    assert_finds(&["overdraft"], 1, |history| {
        history.answer(1, Ok(Reply::Committed { time: 15 }));
        history.enter(1, 15);
        history.answer(5, Err(Fault::Failed("Timeout".to_owned())));
        history.answer(9, seen(50, [15, 185]));
    });
    assert_finds(&["wrongly-declined"], 4, |history| history.answer(4, Ok(Reply::Declined { time: 16 })));
}
