//! `bank` and `append` at once, through all coordinators, while something is done to the cluster.

use std::cell::RefCell;
use std::time::Duration;

use rand::RngExt;
use yoredb_loadgen::workload::{Plan, Recorder};
use yoredb_loadgen::{append, bank};

use super::testbed::Testbed;
use crate::concurrency::{random, wait_until};
use crate::workloads::EXPECTED_ERRORS;

/// Of each workload: one for each coordinator.
const CLIENTS: usize = 3;
const ACCOUNTS: usize = 16;
const KEYS: u32 = 6;
/// More than `CLIENTS`, so that late answers from before a fault cannot make it up.
const COMMITS_PER_STEP: usize = 15;
/// Longer than an election, so that requests ride through those, and short enough to leave a frozen node.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(4);

pub struct Load {
    recorders: [Recorder; 2],
    expected_errors: RefCell<Vec<&'static str>>,
}

impl Load {
    /// Allows requests to fail with one more code.
    pub fn expect(&self, code: &'static str) {
        self.expected_errors.borrow_mut().push(code);
    }

    pub fn send_to(&self, urls: &[String]) {
        self.recorders.iter().for_each(|recorder| recorder.set_urls(urls).unwrap());
    }

    /// Waits until both workloads have committed some more, which takes every shard and the clock.
    pub async fn advance(&self, when: &str) {
        let (began, before) = (self.recorders[0].now(), self.recorders.each_ref().map(Recorder::commits));
        let has_advanced = async || {
            self.recorders.iter().zip(before).all(|(it, before)| it.commits() >= before + COMMITS_PER_STEP)
        };
        wait_until(&format!("commits go on {when}"), has_advanced).await;
        println!("{began:.1?} to {:.1?}: commits went on {when}", self.recorders[0].now());
    }
}

/// Runs `faults`, which must leave every node running. Then checks both histories, and audits the cluster.
pub async fn under_load(bed: &mut Testbed, faults: impl AsyncFnOnce(&mut Testbed, &Load)) {
    let plan = Plan {
        seed: random().random(),
        clients: CLIENTS,
        operations: None,
        duration: None,
        request_timeout: REQUEST_TIMEOUT,
        recovery_timeout: Duration::from_secs(120),
    };
    let load = Load {
        recorders: [plan.clone(), plan].map(Recorder::new),
        expected_errors: EXPECTED_ERRORS.to_vec().into(),
    };
    load.send_to(&bed.coordinator_urls());
    let injecting = async {
        load.advance("at the start").await;
        faults(bed, &load).await;
        load.advance("at the end").await;
        load.recorders.iter().for_each(Recorder::stop);
    };
    let (transfers, appends, ()) = tokio::join!(
        async { bank::record(&load.recorders[0], ACCOUNTS).await.unwrap() },
        async { append::record(&load.recorders[1], KEYS).await.unwrap() },
        injecting
    );
    for verdict in [bank::check(&transfers), append::check(&appends)] {
        println!("{verdict}");
        verdict.ensure_passed().unwrap();
        for code in verdict.failed.keys().chain(verdict.unknown.keys()) {
            assert!(load.expected_errors.borrow().contains(&code.as_str()), "a request ended with {code}");
        }
    }
    bed.audit().await;
}
