//! Several processes read, write and maintain the same keys in TiKV at once.

use std::cell::Cell;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use tokio::sync::watch;
use yoredb_common::Period;
use yoredb_history::Patience;
use yoredb_tikv_double::{Config, Double};

use crate::fixture::{PATIENT, Place, Tier, every, period, records_of_type, seed, time};
use crate::model::{SHARDS, check};
use crate::ticker::Ticker;
use crate::world::World;

/// The usual timing, except that a call may go on trying.
fn usual() -> Patience {
    Patience { call: PATIENT.call, ..Patience::default() }
}

#[tokio::test]
async fn a_scan_that_reaches_its_regions_out_of_order_misses_nothing() {
    let (double, ticker) = (Double::start(Config::default()), Ticker(1));
    let (reader, repacker) = (Tier::at(Place::at(&double, usual())), Tier::uncached(&double, usual()));
    for n in 0..4 {
        repacker.write(ticker.full_batch(n..n + 1)).await.unwrap();
    }
    // The set's records lie in a slow region, and the one that replaces them will lie in a quick one.
    let spell_keys = || {
        double.contents().into_iter().map(|(key, _)| key).filter(|key| key.starts_with(&records_of_type(3)))
    };
    let last = spell_keys().next_back().unwrap();
    double.split_at(&last);
    assert_eq!(reader.lost(&ticker.edges(), Period::ALWAYS, 10).await.unwrap(), [0]);
    let slow = double.leader_of(&last[..last.len() - 8]);
    assert_ne!(slow, double.leader_of(&last));

    let read = async { reader.lost(&ticker.edges(), Period::ALWAYS, 40).await };
    let repack = async {
        // Only the scan is slow: its requests are on their way before the repacking begins.
        while double.traffic().requests < 4 {
            tokio::task::yield_now().await;
        }
        double.set_store_latency(slow, Duration::ZERO);
        repacker.repack().await.unwrap();
    };
    double.set_store_latency(slow, Duration::from_secs(1));
    double.take_traffic();
    assert_eq!(tokio::join!(read, repack).0.unwrap(), [0, 1, 2, 3]);
    assert_eq!(spell_keys().count(), 1);
}

/// Otherwise two passes with different horizons could each delete the record that the other has kept.
#[tokio::test]
async fn a_record_never_gives_way_to_one_with_a_smaller_key() {
    let (double, ticker) = (Double::start(Config::default()), Ticker(1));
    let tier = Tier::uncached(&double, PATIENT);
    let greatest_key = |tag| {
        double.contents().into_iter().map(|(key, _)| key).rfind(|key| key.starts_with(&records_of_type(tag)))
    };
    for first in [0, 5] {
        tier.write(ticker.full_batch(first..first + 5)).await.unwrap();
    }
    tier.repack().await.unwrap();
    let repacked = [1, 3].map(greatest_key);
    tier.write(ticker.full_batch(5..10)).await.unwrap();
    tier.expire(time(30)).await.unwrap();
    assert_eq!([1, 3].map(greatest_key), repacked);
    ticker.assert_held(&tier, 3..10).await;
}

#[tokio::test]
async fn maintainers_with_different_horizons_lose_nothing_and_fail_no_reader() {
    const BATCHES: i64 = 24;
    let (double, seed) = (Double::start(Config::default()), seed());
    let _turmoil = double.disturb(seed, 25);
    let rng = &mut StdRng::seed_from_u64(seed);
    let world = World::random(rng, 700);
    let (start, end) = world.span;
    let marks: Vec<_> = (0..=BATCHES).map(|n| time(start + (end - start) * n / BATCHES)).collect();
    let (written, maintainers) = (watch::Sender::new(0_usize), Cell::new(3));
    let horizon = |lag: usize| marks[(*written.borrow() / 2).saturating_sub(lag)];

    let write = async {
        let tier = Tier::uncached(&double, usual());
        for pair in marks.windows(2) {
            for shard in SHARDS {
                let ended = period(pair[0].micros() + 1, pair[1].micros() + 1);
                tier.write(world.batch(rng, shard, ended, every(50))).await.unwrap();
            }
            written.send_modify(|written| *written += 1);
        }
    };
    // The passes overlap, because each waits before it deletes.
    let maintain = async |first_batches: usize, lag: usize| {
        let tier = Tier::uncached(&double, usual());
        for batches in [first_batches, BATCHES as usize] {
            written.subscribe().wait_for(|written| *written >= batches).await.unwrap();
            tier.compact(&SHARDS, &world.slots, horizon(lag)).await.unwrap();
        }
        maintainers.set(maintainers.get() - 1);
    };
    let read = async {
        let (tier, rng) = (Tier::uncached(&double, usual()), &mut StdRng::seed_from_u64(seed + 1));
        let mut is_last = false;
        while !is_last {
            is_last = maintainers.get() == 0;
            // No horizon will get further than this, however long the reads take.
            let (views, horizon) = (&marks[..=*written.borrow()], marks[BATCHES as usize / 2]);
            check(rng, &world, &tier, views, horizon).await;
            tokio::task::yield_now().await;
        }
    };
    tokio::join!(write, maintain(14, 0), maintain(14, 3), maintain(18, 1), read);
    assert!(double.traffic().refusals > 0);
}
