//! What the tier promises on either store.

use std::ops::Range;

use yoredb_common::{
    AnchorInterval, ErrorCode, Gid, Period, Set, ShardId, Slot, SlotMap, Spell, State, Timestamp,
};
use yoredb_history::{Batch, SpellProbe, VersionProbe};

use crate::fixture::{
    HALF_REPACKED, HALF_WRITTEN, Place, SHARD, Tier, batch, crash_at, every, gid, on_both_stores, period,
    time,
};
use crate::ticker::Ticker;

const TICKER: Ticker = Ticker(1);

on_both_stores!(
    a_new_tier_is_empty,
    a_mark_follows_whole_batches_and_never_goes_back,
    long_scans_return_every_record_once,
    versions_of_many_megabytes_are_kept_and_expire,
    retention_keeps_what_reaches_past_the_horizon,
    retention_gives_back_the_space_of_repacked_records,
    a_lost_record_is_noticed_behind_the_horizon,
    maintenance_keeps_to_its_own_shards,
    expiry_is_due_as_the_horizon_advances,
);

async fn a_new_tier_is_empty(place: Place) {
    let tier = Tier::at(place);
    assert_eq!(tier.is_shared(), tier.backend() == "tikv");
    assert_eq!(tier.written_through(SHARD).await.unwrap(), None);
    tier.expire(time(10)).await.unwrap();
    tier.check(SHARD, Timestamp::MIN).await.unwrap();
    assert_eq!(tier.check(SHARD, time(10)).await.unwrap_err().code(), ErrorCode::DataCorrupt);
}

async fn a_mark_follows_whole_batches_and_never_goes_back(place: Place) {
    let tier = Tier::at(place);
    tier.write(TICKER.full_batch(0..5)).await.unwrap();
    assert!(crash_at(HALF_WRITTEN, tier.write(TICKER.full_batch(5..40))).await);
    assert_eq!(tier.written_through(SHARD).await.unwrap(), Some(time(50)));
    TICKER.assert_held(&tier, 0..5).await;

    tier.write(TICKER.full_batch(5..40)).await.unwrap();
    tier.repack().await.unwrap();
    tier.write(TICKER.full_batch(0..5)).await.unwrap();
    let tier = tier.reopen();
    assert_eq!(tier.written_through(SHARD).await.unwrap(), Some(time(400)));
    assert_eq!(tier.written_through(ShardId(1)).await.unwrap(), None);
    TICKER.assert_held(&tier, 0..40).await;
}

async fn long_scans_return_every_record_once(place: Place) {
    let tier = Tier::at(place);
    for ticker in [Ticker(0), TICKER, Ticker(2)] {
        tier.write(ticker.batch(0..2_000, every(1))).await.unwrap();
    }
    assert_eq!(tier.probe(TICKER.probe(Period::ALWAYS, 2_000)).await.unwrap(), Ticker::versions(0..2_000));
    assert_eq!(tier.take("records_read"), 2_000);
}

async fn versions_of_many_megabytes_are_kept_and_expire(place: Place) {
    let (tier, mut batch) = (Tier::at(place), TICKER.batch(0..5, every(1)));
    // The first is above the limit of a Raft entry in TiKV.
    for (n, bytes) in [(1, 9 << 20), (2, 70_000), (4, 600_000)] {
        let version = &mut batch.runs[0].versions[n];
        let slice = &version.state.slices()[0];
        let noise = (0..bytes / 32).map(|_| format!("{:032x}", rand::random::<u128>())).collect::<String>();
        let properties = slice.properties.with([("text", &noise.into())]).unwrap();
        version.state = State::timeless(slice.labels.clone(), properties);
    }
    tier.write(batch.clone()).await.unwrap();
    let versions = &batch.runs[0].versions;
    assert!(tier.probe(TICKER.probe(Period::ALWAYS, 5)).await.unwrap() == *versions);
    assert!(tier.size_bytes() > 4 << 20);

    tier.expire(time(25)).await.unwrap();
    assert!(tier.size_bytes() < 1 << 20, "{}", tier.size_bytes());
    assert!(tier.reopen().probe(TICKER.probe(Period::since(time(25)), 5)).await.unwrap() == versions[2..]);
}

async fn retention_keeps_what_reaches_past_the_horizon(place: Place) {
    let mut tier = Tier::at(place);
    let write = async |tier: &Tier, firsts: Range<i64>| {
        for first in firsts.step_by(5) {
            tier.write(TICKER.full_batch(first..first + 5)).await.unwrap();
        }
    };
    write(&tier, 0..40).await;
    tier.repack().await.unwrap();
    for horizon in [70, 195, 200, 380] {
        assert!(crash_at(HALF_REPACKED, tier.expire(time(horizon))).await);
        for is_retried in [false, true] {
            tier.expire(time(horizon)).await.unwrap();
            if is_retried {
                write(&tier, 0..40).await;
            }
            tier = tier.reopen();
            // A reader that has not heard of the horizon is told by the tier.
            let expired = tier.probe(TICKER.probe(Period::at(time(horizon - 1)), 40)).await;
            assert_eq!(expired.unwrap_err().code(), ErrorCode::HistoryExpired);
            let at_horizon = tier.probe(TICKER.probe(Period::at(time(horizon)), 40)).await.unwrap();
            assert_eq!(at_horizon, [Ticker::version(horizon / 10)]);
            TICKER.assert_held(&tier, (horizon + 9) / 10..40).await;
        }
    }
}

async fn retention_gives_back_the_space_of_repacked_records(place: Place) {
    let tier = Tier::at(place);
    // With no anchors, versions and spells are each repacked into one record, which spans the horizon.
    for first in (0..1_500).step_by(500) {
        tier.write(Batch { anchors: every(u32::MAX), ..TICKER.full_batch(first..first + 500) })
            .await
            .unwrap();
    }
    let mut sizes = Vec::new();
    for horizon in [Timestamp::MIN, time(14_900), time(15_001)] {
        tier.expire(horizon).await.unwrap();
        sizes.push(tier.size_bytes());
        if horizon == time(14_900) {
            TICKER.assert_held(&tier, 1_490..1_500).await;
        }
    }
    let (all, rest) = (sizes[0] - sizes[2], sizes[1] - sizes[2]);
    assert!(rest > 0 && rest < all / 4, "{sizes:?}");
    assert_eq!(tier.written_through(SHARD).await.unwrap(), Some(time(15_000)));
}

async fn a_lost_record_is_noticed_behind_the_horizon(place: Place) {
    let tier = Tier::at(place);
    for first in [0, 20] {
        tier.write(TICKER.batch(first..first + 10, AnchorInterval::Adaptive)).await.unwrap();
    }
    tier.expire(time(150)).await.unwrap();
    let error = tier.probe(TICKER.probe(Period::at(time(150)), 30)).await.unwrap_err();
    assert_eq!(error.code(), ErrorCode::DataCorrupt);
    assert_eq!(tier.probe(TICKER.probe(period(200, 300), 30)).await.unwrap(), Ticker::versions(20..30));
}

async fn maintenance_keeps_to_its_own_shards(place: Place) {
    let (tier, slots) = (Tier::at(place), SlotMap::even(3));
    let ticker = |shard| Ticker((1..).find(|serial| slots.owner(gid(*serial).slot()) == shard).unwrap());
    let labels = ["A", "B"].map(|label| Set::Label(label.into()));
    for shard in slots.shards().iter().copied() {
        let mut batch = Batch { shard, ..ticker(shard).full_batch(0..3) };
        let own = (0..Slot::COUNT).filter_map(Slot::from_index).filter(|slot| slots.owner(*slot) == shard);
        for member in own.map(|slot| Gid::new(slot, 1)) {
            let spell = Spell { member, tt: period(0, 10), neighbour: None };
            batch.spells.extend(labels.clone().map(|label| (label, spell.clone())));
        }
        tier.write(batch).await.unwrap();
    }
    tier.compact(&[ShardId(1)], &slots, time(31)).await.unwrap();
    let tier = tier.leftovers().await;

    for shard in slots.shards().iter().copied() {
        let (ticker, kept) = (ticker(shard), usize::from(shard != ShardId(1)));
        // Whatever is left is wanted, so the probe does not insist on what has expired.
        let probe = VersionProbe { is_continued: kept > 0, ..ticker.probe(Period::ALWAYS, 3) };
        let versions = tier.versions(shard, &[probe]).await.unwrap();
        let sets = [ticker.edges(), labels[0].clone(), labels[1].clone()];
        let probes = sets.map(|set| SpellProbe { set, window: Period::ALWAYS, through: time(30) });
        let spells = tier.spells(shard, &slots, &probes).await.unwrap();
        let commits = tier.commits(shard, Period::ALWAYS, time(30), usize::MAX).await.unwrap();
        let found = [versions[0].len(), commits.len(), spells[0].len(), spells[1].len(), spells[2].len()];
        let listed = slots.slots_owned_by(shard);
        assert_eq!(found, [3, 3, 3, listed, listed].map(|count| count * kept), "shard {shard}");
    }
}

async fn expiry_is_due_as_the_horizon_advances(place: Place) {
    let tier = Tier::at(place);
    assert!(!tier.maintain(time(0)).await);
    tier.write(TICKER.full_batch(0..1_000)).await.unwrap();
    for (horizon, is_due) in [(0, true), (0, false), (2_000, false), (2_500, true), (4_000, false)] {
        assert_eq!(tier.maintain(time(horizon)).await, is_due, "at {horizon}");
    }
    let before = tier.size_bytes();
    assert!(tier.maintain(time(20_000)).await);
    assert!(tier.size_bytes() + 5_000 < before, "{} of {before}", tier.size_bytes());
    assert!(!tier.maintain(time(30_000)).await);

    // A batch that has expired by the time that it is written.
    tier.write(Batch { previous: time(10_000), ..batch(10_001) }).await.unwrap();
    assert!(tier.maintain(time(30_000)).await);
}
