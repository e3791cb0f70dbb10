//! Compaction beside other work, and what it leaves.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::SeedableRng;
use rand::rngs::StdRng;
use yoredb_common::{Period, ShardId, Timestamp};

use crate::fixture::{SHARD, Tier, every, period, time};
use crate::model::check;
use crate::ticker::Ticker;
use crate::world::World;

#[tokio::test]
async fn small_records_become_one_and_stale_retries_do_not_undo_it() {
    let (mut tier, ticker) = (Tier::new(), Ticker(1));
    for n in 0..50 {
        tier.write(ticker.batch(n..n + 1, every(100))).await.unwrap();
    }
    for (retried, records) in [(vec![], 1), (vec![0, 20, 49], 4), (vec![], 1)] {
        tier.repack().await.unwrap();
        for n in retried {
            tier.write(ticker.batch(n..n + 1, every(100))).await.unwrap();
        }
        tier = tier.reopen();
        // This reader's view ends in the middle of the repacked record.
        assert_eq!(tier.probe(ticker.probe(Period::ALWAYS, 30)).await.unwrap(), Ticker::versions(0..30));
        assert_eq!(tier.take("records_read"), records);
        assert_eq!(tier.probe(ticker.probe(Period::ALWAYS, 50)).await.unwrap(), Ticker::versions(0..50));
        assert_eq!(tier.written_through(SHARD).await.unwrap(), Some(time(500)));
    }
}

#[tokio::test]
async fn repacking_is_due_once_the_tier_has_grown_by_enough() {
    let (tier, ticker) = (Tier::new(), Ticker(1));
    for n in 0..3 {
        tier.write(ticker.batch(n..n + 1, every(100))).await.unwrap();
        assert!(!tier.maintain(Timestamp::MIN).await);
    }
    assert_eq!(tier.take("records_read"), 0);

    tier.write(Ticker(2).batch(0..10_000, every(1))).await.unwrap();
    assert!(tier.maintain(Timestamp::MIN).await);
    assert!(tier.take("records_read") > 10_000);
    assert!(!tier.maintain(Timestamp::MIN).await);
    assert_eq!(tier.probe(ticker.probe(Period::ALWAYS, 3)).await.unwrap(), Ticker::versions(0..3));
    assert_eq!(tier.take("records_read"), 1);
}

#[tokio::test]
async fn compaction_gives_back_the_space_of_repeats() {
    let tier = Tier::new();
    let mut sizes = Vec::new();
    for repeats in [1, 5] {
        for _ in 0..repeats {
            tier.write(Ticker(1).batch(0..10_000, every(10))).await.unwrap();
        }
        tier.repack().await.unwrap();
        sizes.push(tier.size_bytes());
    }
    assert!(sizes[0] > 30_000 && sizes[1] < sizes[0] + 2_000, "{sizes:?}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn reads_and_writes_go_on_during_compaction() {
    const BATCHES: usize = 40;
    let rng = &mut StdRng::seed_from_u64(7);
    let world = Arc::new(World::random(rng, 1_500));
    let (start, end) = world.span;
    let marks: Vec<_> =
        (0..=BATCHES as i64).map(|n| time(start + (end - start) * n / BATCHES as i64)).collect();
    let (tier, done) = (Arc::new(Tier::with_cache(0)), Arc::new(AtomicUsize::new(0)));

    let (history, progress) = (tier.clone(), done.clone());
    let compactor = tokio::spawn(async move {
        while progress.load(Ordering::SeqCst) < BATCHES {
            history.repack().await.unwrap();
        }
    });
    let (history, progress, model, views) = (tier.clone(), done.clone(), world.clone(), marks.clone());
    let reader = tokio::spawn(async move {
        let rng = &mut StdRng::seed_from_u64(8);
        while let written @ ..BATCHES = progress.load(Ordering::SeqCst) {
            check(rng, &model, &history, &views[..=written], Timestamp::MIN).await;
            tokio::task::yield_now().await;
        }
    });
    for pair in marks.windows(2) {
        for shard in [ShardId(0), ShardId(1)] {
            let ended = period(pair[0].micros() + 1, pair[1].micros() + 1);
            tier.write(world.batch(rng, shard, ended, every(50))).await.unwrap();
        }
        done.fetch_add(1, Ordering::SeqCst);
    }
    compactor.await.unwrap();
    reader.await.unwrap();

    let tier = Arc::into_inner(tier).unwrap().reopen();
    for object in &world.objects {
        let (probe, expected) = world.versions(*object, Period::ALWAYS, time(end));
        assert_eq!(tier.probe(probe).await.unwrap(), expected);
    }
}
