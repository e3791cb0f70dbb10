//! The audit of a bank's history. It does no I/O, and takes O(n log n) time.
//!
//! The ledger is held to what each client was told, its times to the clients' clock, and every read to
//! the ledger. A transfer of unknown outcome may be in the ledger once, or not at all.

use std::collections::{BTreeMap, BTreeSet};

use super::{Entry, History, OPENING_BALANCE, Operation, Reply, Request};
use crate::client::format_time;
use crate::workload::{Anomaly, Verdict};

pub fn check(history: &History) -> Verdict {
    let mut ledger = history.ledger.clone();
    ledger.sort();
    let operations = history.operations.iter().map(|operation| (operation.id, operation)).collect();
    let mut audit = Audit { history, operations, ledger: &ledger, anomalies: Vec::new() };
    audit.outcomes();
    audit.entries();
    audit.real_time();
    audit.reads();
    audit.replay();
    let has_written = |operation: &Operation| matches!(operation.outcome, Ok(Reply::Committed { .. }));
    Verdict::new(&history.operations, has_written, audit.anomalies)
}

struct Audit<'a> {
    history: &'a History,
    operations: BTreeMap<usize, &'a Operation>,
    /// In the order of commit times.
    ledger: &'a [Entry],
    anomalies: Vec<Anomaly>,
}

impl Audit<'_> {
    fn report(&mut self, kind: &str, explanation: impl Into<String>, ids: &[usize]) {
        let involved = ids.iter().filter_map(|id| self.operations.get(id).copied());
        self.anomalies.push(Anomaly::new(kind, explanation, involved));
    }

    /// Each transfer is in the ledger as often as its client was told, and at that time.
    fn outcomes(&mut self) {
        let mut applied = BTreeMap::<usize, Vec<i64>>::new();
        for entry in self.ledger {
            applied.entry(entry.id).or_default().push(entry.time);
        }
        for operation in &self.history.operations {
            let times = applied.remove(&operation.id).unwrap_or_default();
            let is_refused =
                operation.has_failed() || matches!(operation.outcome, Ok(Reply::Declined { .. }));
            let kind = match (&operation.outcome, times.as_slice()) {
                (_, [_, _, ..]) => "duplicate-transfer",
                (_, [_]) if is_refused => "failed-transfer-applied",
                (Ok(Reply::Committed { .. }), []) => "lost-transfer",
                (Ok(Reply::Committed { time }), [found]) if time != found => "moved-transfer",
                _ => continue,
            };
            self.report(kind, format!("the ledger has it at the times {times:?}"), &[operation.id]);
        }
    }

    /// Each entry was asked for, has both halves, and has a commit time of its own.
    fn entries(&mut self) {
        for entry in self.ledger {
            let request = self.operations.get(&entry.id).map(|operation| operation.request);
            if !matches!(request, Some(Request::Transfer { transfer, .. }) if transfer == entry.transfer) {
                self.report("foreign-transfer", format!("nobody asked for {entry:?}"), &[entry.id]);
            }
        }
        let outgoing = BTreeSet::from_iter(self.ledger);
        for entry in outgoing.symmetric_difference(&self.history.incoming.iter().collect()) {
            self.report("half-edge", format!("only one of its accounts has {entry:?}"), &[entry.id]);
        }
        for same in self.ledger.chunk_by(|a, b| a.time == b.time).filter(|same| same.len() > 1) {
            let ids: Vec<usize> = same.iter().map(|entry| entry.id).collect();
            self.report(
                "shared-commit-time",
                format!("all committed at {}", format_time(same[0].time)),
                &ids,
            );
        }
    }

    /// A commit is later, and a live read no earlier, than every time answered before it was invoked.
    fn real_time(&mut self) {
        let is_live = |operation: &&Operation| !matches!(operation.request, Request::ReadPast { .. });
        let live = self.history.operations.iter().filter(is_live);
        let mut answered: Vec<_> = live.filter_map(|operation| Some((operation, time(operation)?))).collect();
        answered.sort_by_key(|(operation, _)| operation.completed);

        let commits =
            self.ledger.iter().filter_map(|entry| Some((*self.operations.get(&entry.id)?, entry.time)));
        let reads = answered.iter().filter(|(read, _)| !matches!(read.outcome, Ok(Reply::Committed { .. })));
        // Each operation, with the latest time that may have been answered before it.
        let mut limits: Vec<_> =
            commits.map(|(commit, time)| (commit, time - 1)).chain(reads.copied()).collect();
        limits.sort_by_key(|(operation, _)| operation.invoked);

        let (mut ended, mut latest) = (answered.iter().peekable(), None);
        for (operation, limit) in limits {
            while let Some((earlier, time)) =
                ended.next_if(|(earlier, _)| earlier.completed < operation.invoked)
            {
                latest = latest.max(Some((*time, earlier.id)));
            }
            if let Some((_, earlier)) = latest.filter(|(time, _)| *time > limit) {
                let later = operation.id;
                let explanation =
                    format!("T{later} began after T{earlier} ended, but is not ordered after it");
                self.report("real-time", explanation, &[earlier, later]);
            }
        }
    }

    /// What must hold of each read whatever the ledger says.
    fn reads(&mut self) {
        let total = self.history.accounts as i128 * i128::from(OPENING_BALANCE);
        for operation in &self.history.operations {
            let Ok(Reply::Balances { time, balances }) = &operation.outcome else { continue };
            let sum: i128 = balances.iter().copied().map(i128::from).sum();
            if sum != total {
                self.report("wrong-total", format!("the sum is {sum}, not {total}"), &[operation.id]);
            }
            if balances.iter().any(|balance| *balance < 0) {
                self.report("negative-balance", "an account is overdrawn", &[operation.id]);
            }
            let again = self.history.asked_again.get(time);
            if again != Some(balances) {
                let explanation =
                    format!("asked again as of {}, the answer is {again:?}", format_time(*time));
                self.report("changed-past", explanation, &[operation.id]);
            }
        }
    }

    /// The ledger overdraws nobody, and gives at each read time what was read.
    fn replay(&mut self) {
        enum Event<'a> {
            Commit(&'a Entry),
            Answer(&'a Operation),
        }
        let commits = self.ledger.iter().map(|entry| (entry.time, Event::Commit(entry)));
        let answers =
            self.history.operations.iter().filter_map(|read| Some((time(read)?, Event::Answer(read))));
        // The sort is stable, so a read at a commit's own time comes after that commit.
        let mut events: Vec<_> = commits.chain(answers).collect();
        events.sort_by_key(|(time, _)| *time);

        let mut expected = vec![OPENING_BALANCE; self.history.accounts];
        for (_, event) in events {
            let (kind, id) = match event {
                Event::Commit(Entry { id, transfer, .. }) => {
                    // An entry between accounts that do not exist has been reported as foreign.
                    let Ok([payer, payee]) = expected.get_disjoint_mut([transfer.from, transfer.to]) else {
                        continue;
                    };
                    *payer = payer.saturating_sub(transfer.amount);
                    *payee = payee.saturating_add(transfer.amount);
                    if *payer >= 0 {
                        continue;
                    }
                    ("overdraft", *id)
                }
                Event::Answer(Operation { id, request, outcome, .. }) => match (request, outcome) {
                    (_, Ok(Reply::Balances { balances, .. })) if *balances != expected => {
                        ("wrong-balances", *id)
                    }
                    (Request::Transfer { transfer, .. }, Ok(Reply::Declined { .. }))
                        if expected[transfer.from] >= transfer.amount =>
                    {
                        ("wrongly-declined", *id)
                    }
                    _ => continue,
                },
            };
            self.report(kind, format!("the ledger gives {expected:?} at its time"), &[id]);
        }
    }
}

/// The commit time or read time that an operation was answered with.
fn time(operation: &Operation) -> Option<i64> {
    let (Reply::Committed { time } | Reply::Declined { time } | Reply::Balances { time, .. }) =
        operation.outcome.as_ref().ok()?;
    Some(*time)
}
