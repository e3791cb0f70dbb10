//! Embedded history is copied to TiKV, a shard at a time, in steps, and from any replica.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use futures_util::FutureExt;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use yoredb_common::{ErrorCode, Period, Result, ShardId, SlotMap, Timestamp};
use yoredb_history::{Batch, History, Options, Page, Record, SpellProbe, Store};
use yoredb_tikv_double::{Config, Double};

use crate::fixture::{
    CLUSTER, COPIED_UNMARKED, HALF_WRITTEN, PATIENT, Place, SHARD, Tier, crash_at, every, gid, period, seed,
    time,
};
use crate::model::{SHARDS, check};
use crate::ticker::Ticker;
use crate::world::World;

#[tokio::test]
async fn copies_that_break_off_are_finished_from_a_replica_that_is_packed_otherwise() {
    let rng = &mut StdRng::seed_from_u64(seed());
    let (world, replicas, target) =
        (World::random(rng, 800), [Tier::new(), Tier::new()], Tier::at(Place::tikv()));
    let (start, end) = world.span;
    let marks: Vec<Timestamp> = (0..=8).map(|step| time(start + (end - start) * step / 8)).collect();
    let batch = |rng: &mut StdRng, shard, step: usize| {
        world.batch(rng, shard, period(marks[step - 1].micros() + 1, marks[step].micros() + 1), every(5))
    };
    for (step, mark) in (1..8).zip(&marks[1..]) {
        for shard in SHARDS {
            for replica in &replicas {
                replica.write(batch(rng, shard, step)).await.unwrap();
                // The source is ahead of its mark, and may repack across it.
                crash_at(HALF_WRITTEN, replica.write(batch(rng, shard, step + 1))).await;
            }
        }
        replicas[rng.random_range(0..2)].repack().await.unwrap();
        for shard in SHARDS.into_iter().filter(|_| step % 2 == 1) {
            let (first, held) = (rng.random_range(0..2), target.written_through(shard).await.unwrap());
            let broken = async { replicas[first].copy_to(&target, shard, &world.slots).await.map(drop) };
            assert!(crash_at(COPIED_UNMARKED, broken).await);
            assert_eq!(target.written_through(shard).await.unwrap(), held);
            let source = &replicas[1 - first];
            let (copied, repacked) =
                tokio::join!(source.copy_to(&target, shard, &world.slots), source.repack());
            assert_eq!((copied, repacked), (Ok(Some(*mark)), Ok(())));
        }
    }
    check(rng, &world, &target, &marks[..8], Timestamp::MIN).await;

    // The cluster has switched.
    for shard in SHARDS {
        target.write(batch(rng, shard, 8)).await.unwrap();
    }
    target.repack().await.unwrap();
    let target = target.reopen();
    check(rng, &world, &target, &marks, Timestamp::MIN).await;
    for object in &world.objects {
        let (probe, expected) = world.versions(*object, Period::ALWAYS, marks[8]);
        assert_eq!(target.probe(probe).await.unwrap(), expected);
    }
    for shard in SHARDS {
        let commits = target.commits(shard, Period::ALWAYS, marks[8], usize::MAX).await.unwrap();
        assert_eq!(commits, world.commits(shard, Period::ALWAYS));
        for set in world.sets.iter().cloned() {
            let probes = [SpellProbe { set, window: Period::ALWAYS, through: marks[8] }];
            let spells = target.spells(shard, &world.slots, &probes).await.unwrap();
            assert_eq!(spells, [world.spells(shard, &world.slots, &probes[0])]);
        }
    }
}

#[tokio::test]
async fn facts_that_were_repacked_across_the_mark_travel_too() {
    let (source, target, ticker) = (Tier::new(), Tier::at(Place::tikv()), Ticker(1));
    source.write(ticker.full_batch(0..5)).await.unwrap();
    assert!(crash_at(HALF_WRITTEN, source.write(ticker.full_batch(5..10))).await);
    source.repack().await.unwrap();
    assert_eq!(source.copy_to(&target, SHARD, &SlotMap::even(1)).await.unwrap(), Some(time(50)));
    ticker.assert_held(&target, 0..5).await;
}

#[tokio::test]
async fn only_what_the_target_lacks_of_one_shard_travels() {
    let (double, slots) = (Double::start(Config::default()), SlotMap::even(2));
    let (source, target) = (Tier::new(), Tier::uncached(&double, PATIENT));
    let [ours, theirs] =
        SHARDS.map(|shard| Ticker((1..).find(|serial| slots.owner(gid(*serial).slot()) == shard).unwrap()));
    assert_eq!(source.copy_to(&target, SHARD, &slots).await.unwrap(), None);
    source.write(ours.batch(0..1_000, every(1))).await.unwrap();
    source.write(Batch { shard: ShardId(1), ..theirs.full_batch(0..1_000) }).await.unwrap();
    assert_eq!(source.copy_to(&target, SHARD, &slots).await.unwrap(), Some(time(10_000)));
    // With the stamp, the mark and the tally.
    assert_eq!(double.contents().len(), 1_003);

    source.write(ours.batch(1_000..1_010, every(1))).await.unwrap();
    for records in [10, 0] {
        target.take("records_read");
        assert_eq!(source.copy_to(&target, SHARD, &slots).await.unwrap(), Some(time(10_100)));
        assert_eq!(target.take("records_read"), records);
    }
}

/// A store in memory that loses the first record that it is given.
#[derive(Default)]
struct Leaky {
    records: Mutex<BTreeMap<Vec<u8>, Vec<u8>>>,
    has_leaked: AtomicBool,
}

#[async_trait]
impl Store for Leaky {
    fn name(&self) -> &'static str {
        "leaky"
    }

    fn size_bytes(&self) -> u64 {
        self.records.lock().iter().map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    async fn scan(&self, range: &Range<Vec<u8>>, limit: usize) -> Result<Page> {
        let record = |(key, value): (&Vec<u8>, &Vec<u8>)| Record { key: key.clone(), value: value.clone() };
        let records: Vec<_> = self.records.lock().range(range.clone()).take(limit).map(record).collect();
        Ok(Page { is_last: records.len() < limit, records })
    }

    async fn put(&self, records: Vec<Record>) -> Result<()> {
        let kept = records.into_iter().filter(|_| self.has_leaked.swap(true, Ordering::Relaxed));
        self.records.lock().extend(kept.map(|Record { key, value }| (key, value)));
        Ok(())
    }

    async fn delete(&self, keys: Vec<Vec<u8>>) -> Result<()> {
        self.records.lock().retain(|key, _| !keys.contains(key));
        Ok(())
    }

    async fn reclaim(&self) -> Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn a_copy_that_does_not_read_back_leaves_no_mark() {
    let (source, slots, ticker) = (Tier::new(), SlotMap::even(1), Ticker(1));
    let target = History::over(Box::new(Leaky::default()), CLUSTER, Options::default()).unwrap();
    source.write(ticker.full_batch(0..40)).await.unwrap();
    let error = source.copy_to(&target, SHARD, &slots).boxed().await.unwrap_err();
    assert_eq!(error.code(), ErrorCode::HistoryUnavailable);
    assert_eq!(target.written_through(SHARD).await.unwrap(), None);

    assert_eq!(source.copy_to(&target, SHARD, &slots).await.unwrap(), Some(time(400)));
    let versions = target.versions(SHARD, &[ticker.probe(Period::ALWAYS, 40)]).await.unwrap();
    assert_eq!(versions, [Ticker::versions(0..40)]);
}
