//! A TiKV that is wiped, rolled back or another cluster's is refused, and never shows as an empty past.

use std::time::Duration;

use yoredb_common::{ClusterId, ErrorCode, FORMAT_VERSION, Gid, Period, Set, ShardId, Slot, Spell};
use yoredb_history::{Batch, History, Options, Patience};
use yoredb_tikv_double::{Config, Double};

use crate::fixture::{PATIENT, Place, SHARD, Tier, batch, period, time};
use crate::ticker::Ticker;

const TICKER: Ticker = Ticker(1);
const STAMP: &[u8] = b"yoredb//s";
/// The client waits for a cluster that has been replaced until the attempt is cut off.
const RECONNECTING: Patience = Patience { attempt: Duration::from_secs(2), ..PATIENT };

async fn filled(double: &Double, patience: Patience) -> Tier {
    let tier = Tier::uncached(double, patience);
    tier.write(TICKER.full_batch(0..5)).await.unwrap();
    tier.write(TICKER.full_batch(5..10)).await.unwrap();
    tier
}

/// Every call of a shard that has migrated ten versions fails.
async fn assert_refused(tier: &Tier, code: ErrorCode, words: &str) {
    for error in [
        tier.probe(TICKER.probe(Period::ALWAYS, 10)).await.unwrap_err(),
        tier.lost(&TICKER.edges(), Period::ALWAYS, 100).await.unwrap_err(),
        tier.commits(SHARD, Period::ALWAYS, time(100), usize::MAX).await.unwrap_err(),
        tier.write(TICKER.full_batch(10..15)).await.unwrap_err(),
        tier.check(SHARD, time(100)).await.unwrap_err(),
    ] {
        assert_eq!(error.code(), code, "{error}");
        assert!(error.message().contains(words) && error.message().contains("tikv://"), "{error}");
    }
}

async fn assert_emptied(tier: &Tier) {
    assert_refused(tier, ErrorCode::DataCorrupt, "emptied").await;
}

#[tokio::test]
async fn a_wipe_is_refused_until_the_keys_are_put_back() {
    let double = Double::start(Config::default());
    let tier = filled(&double, PATIENT).await;
    let backup = double.contents();
    double.wipe();
    assert_emptied(&tier).await;
    assert_eq!(double.stored_bytes(), 0);

    // A shard that has migrated nothing yet cannot know, and stamps the prefix again.
    tier.write(Batch { shard: ShardId(1), ..batch(1_000) }).await.unwrap();
    let tier = tier.reopen();
    assert_emptied(&tier).await;

    double.restore(backup);
    TICKER.assert_held(&tier, 0..10).await;
}

#[tokio::test]
async fn a_new_cluster_on_the_same_ports() {
    let double = Double::start(Config::default());
    let tier = filled(&double, RECONNECTING).await;
    double.replace();
    assert_emptied(&tier).await;
}

#[tokio::test]
async fn an_older_copy() {
    let double = Double::start(Config::default());
    let tier = Tier::uncached(&double, PATIENT);
    tier.write(TICKER.full_batch(0..5)).await.unwrap();
    let backup = double.contents();
    tier.write(TICKER.full_batch(5..10)).await.unwrap();
    double.restore(backup);
    assert_emptied(&tier).await;
}

/// Runs `work` until `is_time`, and then does `mischief` before `work` can send anything more.
async fn interrupted<T>(
    work: impl Future<Output = T>,
    is_time: impl Fn() -> bool,
    mischief: impl FnOnce(),
) -> T {
    let (mut work, mut mischief) = (Box::pin(work), Some(mischief));
    std::future::poll_fn(|context| {
        if let Some(mischief) = mischief.take_if(|_| is_time()) {
            mischief();
        }
        work.as_mut().poll(context)
    })
    .await
}

#[tokio::test]
async fn a_mark_that_is_written_across_a_wipe_vouches_for_nothing() {
    let double = Double::start(Config::default());
    let tier = filled(&double, PATIENT).await;
    let before = double.stored_bytes();
    let write = tier.write(TICKER.full_batch(10..15));
    let outcome = interrupted(write, || double.stored_bytes() > before, || double.wipe()).await;
    assert_eq!(outcome.unwrap_err().code(), ErrorCode::DataCorrupt);
    assert!(double.stored_bytes() > 0);
    assert_emptied(&tier).await;

    // Nor does it once the first batch has been retried, with a new stamp.
    tier.write(TICKER.full_batch(0..5)).await.unwrap();
    tier.repack().await.unwrap();
    assert_eq!(tier.written_through(SHARD).await.unwrap(), Some(time(50)));
    assert_emptied(&tier).await;
}

#[tokio::test]
async fn a_read_that_outlives_its_cluster_fails_and_caches_nothing() {
    let double = Double::start(Config::default());
    let tier = Tier::at(Place::at(&double, RECONNECTING));
    // A record in every slot, so that the check is over long before the last page is asked for.
    let members = (0..Slot::COUNT).filter_map(Slot::from_index).map(|slot| Gid::new(slot, 1));
    let spells = members.map(|member| (Set::Vertices, Spell { member, tt: period(0, 10), neighbour: None }));
    tier.write(Batch { spells: spells.collect(), ..batch(10) }).await.unwrap();
    let backup = double.contents();
    double.take_traffic();
    let read = || tier.lost(&Set::Vertices, Period::ALWAYS, 10);
    let error =
        interrupted(read(), || double.traffic().keys_scanned > 200, || double.replace()).await.unwrap_err();
    assert!(error.message().contains("emptied"), "{error}");

    double.restore(backup);
    assert_eq!(read().await.unwrap().len(), Slot::COUNT);
}

#[tokio::test]
async fn another_clusters_prefix() {
    let double = Double::start(Config::default());
    let address = format!("tikv://{}", double.endpoints()).parse().unwrap();
    let other = History::open_tikv_with(&address, None, ClusterId(2), Options::default(), PATIENT).unwrap();
    other.write(TICKER.full_batch(0..10)).await.unwrap();
    let (theirs, tier) = (double.contents(), Tier::uncached(&double, PATIENT));

    assert_refused(&tier, ErrorCode::StorageFailure, "belongs to cluster 0000000000000002").await;
    assert_eq!(tier.write(TICKER.full_batch(0..5)).await.unwrap_err().code(), ErrorCode::StorageFailure);
    assert_eq!(tier.expire(time(100)).await.unwrap_err().code(), ErrorCode::StorageFailure);
    assert_eq!(double.contents(), theirs);
}

#[tokio::test]
async fn a_newer_format() {
    let double = Double::start(Config::default());
    let tier = filled(&double, PATIENT).await;
    let mut contents = double.contents();
    let stamp = &mut contents.iter_mut().find(|(key, _)| key == STAMP).unwrap().1[8..];
    stamp[8..12].copy_from_slice(&(FORMAT_VERSION + 1).to_be_bytes());
    let checksum = crc32fast::hash(&stamp[..20]);
    stamp[20..].copy_from_slice(&checksum.to_be_bytes());
    double.restore(contents);
    assert_refused(&tier, ErrorCode::StorageFailure, "newer than this build").await;
}
