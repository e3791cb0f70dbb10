//! One replica's store brings another's up to date, however differently the two have been repacked.

use futures_util::TryStreamExt;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use yoredb_common::{ShardId, Timestamp};

use crate::fixture::{HALF_WRITTEN, SHARD, Tier, crash_at, every, period, time};
use crate::model::check;
use crate::ticker::Ticker;
use crate::world::World;

const SHARDS: [ShardId; 2] = [ShardId(0), ShardId(1)];

#[tokio::test]
async fn a_store_that_is_behind_reads_like_the_model_after_a_transfer() {
    for seed in 0..4 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (world, sender, receiver) = (World::random(rng, 600), Tier::new(), Tier::new());
        let (start, end) = world.span;
        let marks: Vec<i64> = (0..=8).map(|step| start + (end + 8 - start) * step / 8).collect();
        let held = seed as usize * 2;
        for (step, ends) in marks.windows(2).enumerate() {
            for shard in SHARDS {
                let batch = world.batch(rng, shard, period(ends[0] + 1, ends[1] + 1), every(5));
                sender.write(batch.clone()).await.unwrap();
                if step < held {
                    receiver.write(batch).await.unwrap();
                } else if step == held {
                    crash_at(HALF_WRITTEN, receiver.write(batch)).await;
                }
            }
            [&sender, &receiver][rng.random_range(0..2)].repack().await.unwrap();
        }
        for shard in SHARDS {
            let held = receiver.written_through(shard).await.unwrap().unwrap_or(Timestamp::MIN);
            for parcel in sender.export(shard, held).try_collect::<Vec<_>>().await.unwrap() {
                receiver.import(shard, &parcel).await.unwrap();
            }
            assert_eq!(receiver.written_through(shard).await.unwrap(), Some(time(marks[8])));
        }
        let marks: Vec<Timestamp> = marks.into_iter().map(time).collect();
        check(rng, &world, &receiver, &marks, Timestamp::MIN).await;
        receiver.repack().await.unwrap();
        check(rng, &world, &receiver.reopen(), &marks, Timestamp::MIN).await;
    }
}

#[tokio::test]
async fn only_what_is_lacking_travels_and_the_mark_comes_last() {
    let (sender, receiver) = (Tier::new(), Tier::new());
    sender.write(Ticker(1).batch(0..5_000, every(1))).await.unwrap();
    sender.write(Ticker(1).batch(5_000..5_010, every(1))).await.unwrap();
    let export = async |held| sender.export(SHARD, held).try_collect::<Vec<_>>().await.unwrap();
    let (all, rest) = (export(Timestamp::MIN).await, export(time(50_000)).await);
    assert!(rest.concat().len() * 100 < all.concat().len());
    assert!(export(time(50_100)).await.is_empty());

    for parcel in &all {
        assert_eq!(receiver.written_through(SHARD).await.unwrap(), None);
        receiver.import(SHARD, parcel).await.unwrap();
    }
    assert_eq!(receiver.written_through(SHARD).await.unwrap(), Some(time(50_100)));
}

#[tokio::test]
async fn the_horizon_travels_with_what_it_has_left() {
    let (sender, receiver, ticker) = (Tier::new(), Tier::new(), Ticker(1));
    sender.write(ticker.batch(0..10, every(1))).await.unwrap();
    sender.expire(time(50)).await.unwrap();
    for parcel in sender.export(SHARD, Timestamp::MIN).try_collect::<Vec<_>>().await.unwrap() {
        receiver.import(SHARD, &parcel).await.unwrap();
    }
    assert_eq!(receiver.probe(ticker.probe(period(50, 100), 10)).await.unwrap(), Ticker::versions(5..10));
    let expired = receiver.probe(ticker.probe(period(49, 100), 10)).await;
    assert_eq!(expired.unwrap_err().code(), yoredb_common::ErrorCode::HistoryExpired);
}

#[tokio::test]
async fn a_discarded_store_passes_nothing_on() {
    let (sender, target) = (Tier::new(), Tier::new());
    sender.write(Ticker(1).batch(0..10, every(1))).await.unwrap();
    sender.expire(Timestamp::MAX).await.unwrap();
    assert!(sender.export(SHARD, Timestamp::MIN).try_collect::<Vec<_>>().await.unwrap().is_empty());
    sender.copy_to(&target, SHARD, &yoredb_common::SlotMap::even(1)).await.unwrap_err();
    assert_eq!(target.written_through(SHARD).await.unwrap(), None);
}
