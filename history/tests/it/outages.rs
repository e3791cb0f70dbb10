//! The trouble of a working TiKV is ridden out. One that is down fails calls soon, and only while it is.

use std::time::{Duration, Instant};

use futures_util::future::join4;
use yoredb_common::{ErrorCode, Period, Result, Timestamp};
use yoredb_history::Patience;
use yoredb_tikv_double::{Config, Double, Fault, Health, NODES};

use crate::fixture::{PATIENT, SHARD, Tier, records_of_type};
use crate::ticker::Ticker;

const TICKER: Ticker = Ticker(1);
/// Several times the deadline, for a loaded machine.
const SOON: Duration = Duration::from_secs(15);

/// Repeats `call` for as long as the tier is unavailable.
async fn eventually<T>(call: impl AsyncFn() -> Result<T>) -> T {
    let began = Instant::now();
    loop {
        match call().await {
            Err(error) if error.code() == ErrorCode::HistoryUnavailable && began.elapsed() < 4 * SOON => {}
            outcome => return outcome.unwrap(),
        }
    }
}

#[tokio::test]
async fn every_fault_is_ridden_out_by_every_call() {
    for fault in Fault::ALL {
        let double = Double::start(Config::default());
        let tier = Tier::uncached(&double, PATIENT);
        for (first, faults) in [(0, 1), (20, 3), (40, 7)] {
            double.inject(vec![fault; faults]);
            tier.write(TICKER.full_batch(first..first + 20)).await.unwrap();
        }
        double.inject([fault; 3]);
        tier.repack().await.unwrap();
        double.inject([fault; 3]);
        TICKER.assert_held(&tier, 0..60).await;
        assert!(double.traffic().refusals >= 3, "{fault:?}");
    }
}

#[tokio::test]
async fn a_write_for_which_pd_names_no_region_is_not_lost() {
    let double = Double::start(Config::default());
    // The client learns the region of the marks and the stamp, and not that of the other records.
    double.split_at(&records_of_type(6));
    let tier = Tier::uncached(&double, PATIENT);
    tier.written_through(SHARD).await.unwrap();
    // The client asks ten times.
    double.fail_lookups(10);
    tier.write(TICKER.full_batch(0..100)).await.unwrap();
    TICKER.assert_held(&tier, 0..100).await;
}

#[tokio::test]
async fn any_one_store_or_pd_member_may_die() {
    let double = Double::start(Config::default());
    let tier = Tier::uncached(&double, PATIENT);
    for (node, first) in (0..NODES).zip((0..).step_by(20)) {
        double.set_store_health(node, Health::Down);
        double.set_pd_health(node, Health::Down);
        tier.write(TICKER.full_batch(first..first + 20)).await.unwrap();
        double.set_store_health(node, Health::Up);
        double.set_pd_health(node, Health::Up);

        double.move_pd_leader();
        double.contents().iter().step_by(3).for_each(|(key, _)| double.split_at(key));
        TICKER.assert_held(&tier, 0..first + 20).await;
    }
}

#[tokio::test]
async fn a_silent_store_and_a_silent_pd_member_are_passed_over() {
    let double = Double::start(Config::default());
    let tier = Tier::uncached(&double, Patience::default());
    eventually(async || tier.write(TICKER.full_batch(0..5)).await).await;
    double.set_store_health(double.leader_of(b""), Health::Silent);
    double.set_pd_health(NODES - 1, Health::Silent);
    let found = eventually(async || tier.probe(TICKER.probe(Period::ALWAYS, 5)).await).await;
    assert_eq!(found, Ticker::versions(0..5));
}

#[tokio::test]
async fn calls_fail_soon_while_the_tier_is_down_and_succeed_once_it_is_back() {
    outage(Health::Down).await;
}

#[tokio::test]
async fn calls_fail_soon_while_the_tier_is_silent_and_succeed_once_it_is_back() {
    outage(Health::Silent).await;
}

async fn outage(health: Health) {
    let double = Double::start(Config::default());
    let connected = Tier::uncached(&double, Patience::default());
    eventually(async || connected.write(TICKER.full_batch(0..5)).await).await;
    double.set_health(health);
    let began = Instant::now();
    let new = Tier::uncached(&double, Patience::default());

    let fail = async |tier: &Tier| {
        let (write, versions, spells, repack) = join4(
            tier.write(TICKER.full_batch(5..10)),
            tier.probe(TICKER.probe(Period::ALWAYS, 5)),
            tier.lost(&Ticker(2).edges(), Period::ALWAYS, 50),
            tier.expire(Timestamp::MIN),
        )
        .await;
        for error in [write.unwrap_err(), versions.unwrap_err(), spells.unwrap_err(), repack.unwrap_err()] {
            assert_eq!(error.code(), ErrorCode::HistoryUnavailable);
            assert!(error.message().contains(&double.endpoints()), "{error}");
        }
        assert!(tier.take("request_errors") >= 4 && tier.take("request_seconds") >= 4);
    };
    tokio::join!(fail(&connected), fail(&new));
    assert!(began.elapsed() < SOON);

    double.set_health(Health::Up);
    eventually(async || connected.write(TICKER.full_batch(5..10)).await).await;
    assert_eq!(eventually(async || new.written_through(SHARD).await).await, Some(Ticker::version(9).tt.to));
}
