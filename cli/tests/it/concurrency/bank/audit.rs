//! The audit: the database's whole past must be the transfers that have receipts, done one after another
//! in the order of their commit times.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time, parse_time};

use super::{
    ACCOUNTS, BALANCES, Bank, Fate, NUMBERS, OPENING_BALANCE, OVERVIEW, RECEIPTS, Rows, Transfer,
    assert_total,
};
use crate::concurrency::agreement::assert_edges_agree;
use crate::concurrency::statements::{integer, read_time, run};

/// How many moments get the dearer checks.
const SAMPLES: usize = 4;

/// What became of the transfers whose clients did not learn it, by serial number.
pub struct Findings {
    pub committed: Vec<usize>,
    pub lost: Vec<usize>,
}

impl Bank {
    /// Checks everything up to now. No client may be running.
    pub async fn audit(&self, client: &mut Client) -> Findings {
        let (transfers, looks) = {
            let books = self.books();
            (books.transfers.clone(), books.overviews.clone())
        };
        let receipts = receipts(client).await;
        let findings = check_fates(&transfers, &receipts);

        let past = self.replay(&transfers, &receipts);
        let expected = |time: i64| past.range(..=time).next_back().unwrap().1;
        for (time, seen) in &looks {
            assert_eq!(seen, expected(*time), "read live at {}", format_time(*time));
        }
        let commits: Vec<i64> = past.keys().copied().collect();
        let eves = sample(&commits[1..]).map(|time| time - 1);
        let reads: Vec<i64> = looks.into_keys().collect();
        for time in commits.iter().copied().chain(eves).chain(sample(&reads)) {
            let overview = run(client, Query::new(OVERVIEW).as_of(format_time(time))).await.rows;
            assert_total(&overview);
            assert_eq!(&overview, expected(time), "as of {}", format_time(time));
        }

        let balances: BTreeSet<i64> = past.values().flatten().map(|row| integer(&row[1])).collect();
        let indexes = [
            (NUMBERS, (0..ACCOUNTS as i64).collect::<Vec<_>>()),
            (BALANCES, balances.into_iter().collect()),
            (RECEIPTS, (0..transfers.len() as i64).collect()),
        ];
        for time in sample(&commits) {
            assert_edges_agree(client, time).await;
            for (index, keys) in &indexes {
                index.assert_agrees(client, keys, time).await;
            }
        }
        findings
    }

    /// The overview from each commit time on.
    fn replay(&self, transfers: &[(Transfer, Fate)], receipts: &BTreeMap<usize, i64>) -> BTreeMap<i64, Rows> {
        let order: BTreeMap<i64, usize> = receipts.iter().map(|(serial, time)| (*time, *serial)).collect();
        assert_eq!(order.len(), receipts.len(), "two transfers share a commit time");
        let opening = |no| vec![json!(no), json!(OPENING_BALANCE), Value::Null, Value::Null];
        let mut rows: Rows = (0..ACCOUNTS).map(opening).collect();
        let mut past = BTreeMap::from([(self.opened, rows.clone())]);
        for (time, serial) in order {
            let Transfer { from, to, amount } = transfers[serial].0;
            rows[from] = vec![json!(from), json!(integer(&rows[from][1]) - amount), json!(serial), json!(to)];
            rows[to][1] = json!(integer(&rows[to][1]) + amount);
            past.insert(time, rows.clone());
        }
        past
    }
}

/// The commit time of each serial number that has ever had a receipt.
async fn receipts(client: &mut Client) -> BTreeMap<usize, i64> {
    let answer = run(client, "MATCH (r:Receipt) FOR TT ALL RETURN r.serial, r").await;
    let receipt = |row: &Vec<Value>| {
        (integer(&row[0]) as usize, parse_time(row[1]["tt"]["from"].as_str().unwrap()).unwrap())
    };
    let receipts: BTreeMap<usize, i64> = answer.rows.iter().map(receipt).collect();
    assert_eq!(receipts.len(), answer.rows.len(), "a transfer was made twice");
    assert!(receipts.values().all(|time| *time < read_time(&answer)));
    receipts
}

/// Holds the database to what it told each client.
fn check_fates(transfers: &[(Transfer, Fate)], receipts: &BTreeMap<usize, i64>) -> Findings {
    let mut findings = Findings { committed: Vec::new(), lost: Vec::new() };
    for (serial, (transfer, fate)) in transfers.iter().enumerate() {
        match (*fate, receipts.get(&serial).copied()) {
            (Fate::Unknown, Some(_)) => findings.committed.push(serial),
            (Fate::Unknown, None) => findings.lost.push(serial),
            (Fate::Refused, found) => assert_eq!(found, None, "{transfer:?} was refused"),
            (Fate::Committed(time), found) => assert_eq!(found, Some(time), "{transfer:?} was acknowledged"),
        }
    }
    findings
}

/// Some of `times`, evenly spread, and always the last.
fn sample(times: &[i64]) -> impl Iterator<Item = i64> {
    times.iter().rev().step_by(times.len().div_ceil(SAMPLES).max(1)).copied()
}
