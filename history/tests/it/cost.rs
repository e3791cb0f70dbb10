//! What reads cost, counted in records taken from the store.

use std::ops::Range;

use yoredb_common::{AnchorInterval, Direction, Gid, Neighbour, Period, Set, Slot, SlotMap, Spell};
use yoredb_history::{Batch, SpellProbe};

use crate::fixture::{SHARD, Tier, batch, every, gid, period, time};
use crate::ticker::Ticker;

#[tokio::test]
async fn an_as_of_read_costs_the_same_at_any_depth_and_nothing_when_warm() {
    let (mut tier, ticker) = (Tier::new(), Ticker(1));
    for first in (0..30_000).step_by(2_500) {
        tier.write(ticker.batch(first..first + 2_500, AnchorInterval::Adaptive)).await.unwrap();
    }
    tier = tier.reopen();
    for n in [0, 500, 2_499, 5_000, 12_345, 29_999] {
        let probe = ticker.probe(Period::at(time(10 * n + 3)), 30_000);
        assert_eq!(tier.probe(probe.clone()).await.unwrap(), [Ticker::version(n)]);
        assert!((1..=4).contains(&tier.take("records_read")), "version {n}");
        assert_eq!((tier.take("cache_hits"), tier.take("cache_misses")), (0, 1));

        assert_eq!(tier.probe(probe).await.unwrap(), [Ticker::version(n)]);
        assert_eq!(
            (tier.take("cache_hits"), tier.take("cache_misses"), tier.take("records_read")),
            (1, 0, 0)
        );
    }
}

#[tokio::test]
async fn an_object_larger_than_the_cache_is_cached_in_part() {
    let (tier, ticker) = (Tier::with_cache(512 << 10), Ticker(1));
    tier.write(ticker.batch(0..20_000, every(20))).await.unwrap();
    let all = ticker.probe(Period::ALWAYS, 20_000);
    for _ in 0..2 {
        assert_eq!(tier.probe(all.clone()).await.unwrap(), Ticker::versions(0..20_000));
        assert_eq!(tier.take("records_read"), 1_000);
    }
    let point = ticker.probe(Period::at(time(77_777)), 20_000);
    tier.probe(point.clone()).await.unwrap();
    tier.take("records_read");
    assert_eq!(tier.probe(point).await.unwrap(), [Ticker::version(7_777)]);
    assert_eq!(tier.take("records_read"), 0);
}

/// A batch in which `set` loses these members at `end`.
fn losses(set: &Set, members: impl Iterator<Item = Gid>, end: i64) -> Batch {
    let neighbour = matches!(set, Set::Edges(..)).then(|| Neighbour {
        kind: "KNOWS".into(),
        vertex: gid(0),
        start: None,
    });
    let spell = |member| (set.clone(), Spell { member, tt: period(0, end), neighbour: neighbour.clone() });
    Batch { spells: members.map(spell).collect(), ..batch(end) }
}

async fn count_spells(tier: &Tier, set: &Set, window: Period, through: i64) -> usize {
    let probe = SpellProbe { set: set.clone(), window, through: time(through) };
    tier.spells(SHARD, &SlotMap::even(1), &[probe]).await.unwrap()[0].len()
}

#[tokio::test]
async fn a_cached_set_is_extended_by_its_newer_records_only() {
    let (tier, set) = (Tier::new(), Set::Label("User".into()));
    let members =
        |end| [3, 700].map(|slot| Gid::new(Slot::from_index(slot).unwrap(), end as u64)).into_iter();
    for end in 1..=100 {
        tier.write(losses(&set, members(end), end)).await.unwrap();
    }
    assert_eq!(count_spells(&tier, &set, Period::ALWAYS, 99).await, 198);
    assert_eq!(tier.take("records_read"), 200);
    assert_eq!(count_spells(&tier, &set, Period::ALWAYS, 50).await, 100);
    assert_eq!(tier.take("records_read"), 0);
    assert_eq!(count_spells(&tier, &set, Period::ALWAYS, 100).await, 200);
    assert!(tier.take("records_read") <= 10);
}

#[tokio::test]
async fn a_set_too_large_to_cache_is_served_from_the_start_of_the_window() {
    let (tier, set) = (Tier::with_cache(256 << 10), Set::Edges(gid(0), Direction::Incoming));
    let members = |serials: Range<u64>| serials.map(gid);
    tier.write(losses(&set, members(0..20_000), 10)).await.unwrap();
    tier.write(losses(&set, members(20_000..20_005), 20)).await.unwrap();
    for _ in 0..2 {
        assert_eq!(count_spells(&tier, &set, Period::at(time(9)), 20).await, 20_005);
        assert!(tier.take("records_read") >= 20);
        assert_eq!(count_spells(&tier, &set, Period::at(time(10)), 20).await, 5);
        // A first page of four shows which grade to seek in.
        assert!(tier.take("records_read") <= 4 + 1);
        tier.repack().await.unwrap();
    }
}
