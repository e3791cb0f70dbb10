//! A chain with a missing link fails the read, and a batch that is no chain is refused.

use yoredb_common::{ErrorCode, Period, Result, Slice, State, Version};
use yoredb_history::VersionProbe;

use crate::fixture::{SHARD, Tier, batch, every, period, time};
use crate::ticker::Ticker;

const TICKER: Ticker = Ticker(1);

fn assert_corrupt(outcome: Result<Vec<Version>>) {
    let error = outcome.unwrap_err();
    assert_eq!(error.code(), ErrorCode::DataCorrupt);
    assert!(error.message().contains("missing"), "{error}");
}

#[tokio::test]
async fn a_lost_batch_fails_every_read_that_needs_it() {
    for anchors in [1, 5, 100].map(every) {
        for lost in [0, 10] {
            let tier = Tier::new();
            for first in [0, 10, 20].into_iter().filter(|first| *first != lost) {
                tier.write(TICKER.batch(first..first + 10, anchors)).await.unwrap();
            }
            assert_corrupt(tier.probe(TICKER.probe(Period::ALWAYS, 30)).await);
            assert_corrupt(tier.probe(TICKER.probe(Period::at(time(10 * lost + 55)), 30)).await);
            let beyond = tier.probe(TICKER.probe(period(200, 300), 30)).await;
            assert_eq!(beyond.unwrap(), Ticker::versions(20..30));
        }
    }
}

#[tokio::test]
async fn a_version_in_memory_vouches_for_the_one_that_it_replaced() {
    let tier = Tier::new();
    tier.write(batch(50)).await.unwrap();
    for window in [Period::ALWAYS, Period::at(time(15))] {
        assert_corrupt(tier.probe(TICKER.probe(window, 5)).await);
    }

    // A deletion would explain the gap, had the object not come back and changed since.
    let (tier, mut deleted) = (Tier::new(), TICKER.batch(0..2, every(100)));
    (deleted.runs[0].next, deleted.through) = (None, time(50));
    tier.write(deleted).await.unwrap();
    assert_corrupt(tier.probe(TICKER.probe(Period::ALWAYS, 5)).await);
    let returned = VersionProbe { is_continued: false, ..TICKER.probe(Period::ALWAYS, 5) };
    assert_eq!(tier.probe(returned).await.unwrap(), Ticker::versions(0..2));
}

#[tokio::test]
async fn deltas_are_applied_only_to_the_version_that_follows_them() {
    let tier = Tier::new();
    tier.write(TICKER.batch(0..5, every(100))).await.unwrap();
    assert_corrupt(tier.probe(TICKER.probe(Period::ALWAYS, 6)).await);
    let deleted =
        VersionProbe { oldest_in_memory: None, is_continued: false, ..TICKER.probe(Period::ALWAYS, 5) };
    assert_corrupt(tier.probe(deleted).await);
    assert_eq!(tier.probe(TICKER.probe(Period::ALWAYS, 5)).await.unwrap(), Ticker::versions(0..5));
}

#[tokio::test]
async fn a_batch_with_a_gap_or_an_unended_version_is_refused() {
    let tier = Tier::new();
    let (mut gap, mut unended) = (TICKER.batch(0..5, every(100)), TICKER.batch(0..5, every(100)));
    gap.runs[0].versions.remove(2);
    unended.through = time(49);
    for batch in [gap, unended] {
        assert_eq!(tier.write(batch).await.unwrap_err().code(), ErrorCode::Internal);
    }
    assert_eq!(tier.written_through(SHARD).await.unwrap(), None);
}

#[tokio::test]
async fn large_versions_span_several_records_between_anchors() {
    let mut batch = TICKER.batch(0..40, every(100));
    for (n, version) in batch.runs[0].versions.iter_mut().enumerate() {
        let slice = &version.state.slices()[0];
        let text = n.to_string().repeat(10_000).into();
        let properties = slice.properties.with([("text", &text)]).unwrap();
        version.state = State::timeless(slice.labels.clone(), properties);
    }
    let tier = Tier::new();
    tier.write(batch.clone()).await.unwrap();
    tier.repack().await.unwrap();
    tier.take("records_read");
    assert_eq!(tier.probe(TICKER.probe(Period::ALWAYS, 40)).await.unwrap(), batch.runs[0].versions);
    assert!(tier.take("records_read") >= 15);
}

#[tokio::test]
async fn a_range_with_millions_of_slices_is_refused_and_each_instant_of_it_is_read() {
    let slice = |n| Slice { vt: period(n, n + 1), ..Ticker::version(0).state.slices()[0].clone() };
    let state = State::from_slices((0..10_000).map(slice).collect()).unwrap();
    let mut batch = TICKER.batch(0..450, every(50));
    batch.runs[0].versions.iter_mut().for_each(|version| version.state = state.clone());
    let tier = Tier::new();
    tier.write(batch).await.unwrap();
    let error = tier.probe(TICKER.probe(Period::ALWAYS, 450)).await.unwrap_err();
    assert_eq!(error.code(), ErrorCode::LimitExceeded);
    assert_eq!(tier.probe(TICKER.probe(Period::at(time(55)), 450)).await.unwrap()[0].state, state);
}
