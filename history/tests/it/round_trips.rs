//! What TiKV is asked for, counted in requests and in waves of them.

use std::time::Duration;

use yoredb_common::{AnchorInterval, Period, SlotMap, State};
use yoredb_history::{Batch, SpellProbe};
use yoredb_tikv_double::{Config, Double, Traffic};

use crate::fixture::{PATIENT, Place, SHARD, Tier, batch, every, time};
use crate::ticker::Ticker;

/// The traffic of `read` on a connected client with an empty cache. A stall of the machine can only add
/// waves, so this is the best of a few tries.
async fn cold(double: &Double, read: impl AsyncFn(&Tier)) -> Traffic {
    let mut traffic = Traffic::default();
    for _ in 0..5 {
        let tier = Tier::at(Place::at(double, PATIENT));
        tier.written_through(SHARD).await.unwrap();
        double.gather(Duration::from_millis(200));
        double.take_traffic();
        read(&tier).await;
        traffic = double.take_traffic();
        double.gather(Duration::ZERO);

        read(&tier).await;
        assert_eq!(double.take_traffic().requests, 0, "a warm read asks for nothing");
        if traffic.waves == 1 {
            break;
        }
    }
    traffic
}

#[tokio::test]
async fn an_as_of_read_is_one_round_trip_though_nothing_is_repacked() {
    let (double, ticker) = (Double::start(Config::default()), Ticker(1));
    let writer = Tier::uncached(&double, PATIENT);
    for n in 0..60 {
        writer.write(ticker.batch(n..n + 1, AnchorInterval::Adaptive)).await.unwrap();
    }
    // The version right after an anchor is the farthest from the next.
    let read = async |tier: &Tier| {
        assert_eq!(tier.probe(ticker.probe(Period::at(time(165)), 60)).await.unwrap(), [Ticker::version(16)]);
    };
    let traffic = cold(&double, read).await;
    // The records, the stamp and the mark.
    assert_eq!((traffic.waves, traffic.requests), (1, 3));
}

#[tokio::test]
async fn a_hundred_misses_are_one_wave() {
    let (double, tickers) = (Double::start(Config::default()), (0..100).map(Ticker));
    let mut all = batch(30);
    for Batch { runs, spells, .. } in tickers.clone().map(|ticker| ticker.full_batch(0..3)) {
        all.runs.extend(runs);
        all.spells.extend(spells);
    }
    Tier::uncached(&double, PATIENT).write(all).await.unwrap();
    double.contents().iter().step_by(25).for_each(|(key, _)| double.split_at(key));

    let window = Period::at(time(15));
    let versions = async |tier: &Tier| {
        let probes: Vec<_> = tickers.clone().map(|ticker| ticker.probe(window, 3)).collect();
        assert_eq!(tier.versions(SHARD, &probes).await.unwrap(), vec![Ticker::versions(1..2); 100]);
    };
    let spells = async |tier: &Tier| {
        let probe = |ticker: Ticker| SpellProbe { set: ticker.edges(), window, through: time(30) };
        let probes: Vec<_> = tickers.clone().map(probe).collect();
        let found = tier.spells(SHARD, &SlotMap::even(1), &probes).await.unwrap();
        assert!(found.iter().all(|spells| spells.len() == 1));
    };
    for traffic in [cold(&double, versions).await, cold(&double, spells).await] {
        assert!(traffic.waves == 1 && traffic.requests <= 112, "{traffic:?}");
    }
}

#[tokio::test]
async fn a_long_scan_does_not_ask_every_region_for_every_page() {
    let (double, ticker) = (Double::start(Config::default()), Ticker(1));
    let tier = Tier::uncached(&double, PATIENT);
    tier.write(ticker.batch(0..9_000, every(1))).await.unwrap();
    double.contents().iter().step_by(300).for_each(|(key, _)| double.split_at(key));
    double.take_traffic();
    assert_eq!(tier.probe(ticker.probe(Period::ALWAYS, 9_000)).await.unwrap(), Ticker::versions(0..9_000));
    assert!(double.traffic().keys_scanned < 3 * 9_000, "{:?}", double.traffic());
}

#[tokio::test]
async fn the_size_is_that_of_the_keys_and_values_and_falls_with_them() {
    let (double, ticker) = (Double::start(Config::default()), Ticker(1));
    let (leader, follower) = (Tier::uncached(&double, PATIENT), Tier::uncached(&double, PATIENT));
    let mut batch = ticker.full_batch(0..1_000);
    let version = &mut batch.runs[0].versions[15];
    let slice = &version.state.slices()[0];
    let properties = slice.properties.with([("text", &"x".repeat(1 << 20).into())]).unwrap();
    version.state = State::timeless(slice.labels.clone(), properties);
    for _ in 0..2 {
        leader.write(batch.clone()).await.unwrap();
    }
    for (horizon, sizes) in [(0, 1 << 20..2 << 20), (5_000, 5_000..20_000), (20_000, 0..1)] {
        if horizon > 0 {
            leader.expire(time(horizon)).await.unwrap();
        }
        assert!(!follower.maintain_if_due(&[], &SlotMap::even(1), time(horizon)).await.unwrap());
        let (size, stored) = (follower.size_bytes(), double.stored_bytes());
        assert!(sizes.contains(&size) && size == leader.size_bytes(), "{size} at {horizon}");
        assert!(size < stored && stored < size + 1_000, "{size} of {stored}");
    }
}
