//! Spells by a range of index keys.

use std::ops::Bound::{Excluded, Included, Unbounded};

use yoredb_common::{
    AnchorInterval, Gid, IndexId, IndexKey, IndexRange, KeyRange, Neighbour, Period, Set, ShardId, Slot,
    SlotMap, Spell, Timestamp, Value,
};
use yoredb_history::{Batch, SpellLimits, SpellProbe};

use crate::fixture::{Place, Tier, on_both_stores, period, time};
use crate::model::SHARDS;

on_both_stores!(a_range_finds_the_spells_of_its_keys, a_long_bound_finds_more_but_never_less);

const INDEX: IndexId = IndexId(4);

fn key(value: &Value) -> IndexKey {
    IndexKey::of([value]).unwrap()
}

/// Each key has had a member on each shard from 1 to 10, and again from 10 to 20, in this index and those beside it.
async fn write(tier: &Tier, values: &[Value]) -> Vec<(IndexKey, ShardId, Spell)> {
    let mut facts = Vec::new();
    for (shard, slot) in SHARDS.into_iter().zip([3, 900]) {
        let mut spells = Vec::new();
        for (serial, value) in (0..).zip(values) {
            let member = Gid::new(Slot::from_index(slot).unwrap(), serial);
            let neighbour = Some(Neighbour { kind: "PAID".into(), vertex: Gid::MAX, start: Some(Gid::MIN) });
            for tt in [period(1, 10), period(10, 20)] {
                let spell = Spell { member, tt, neighbour: neighbour.clone() };
                spells
                    .extend([3, 4, 5].map(|index| (Set::Indexed(IndexId(index), key(value)), spell.clone())));
                facts.push((key(value), shard, spell));
            }
        }
        let (previous, through, anchors) = (Timestamp::MIN, time(20), AnchorInterval::Adaptive);
        let batch = Batch { shard, previous, through, anchors, runs: vec![], spells, commits: vec![] };
        tier.write(batch).await.unwrap();
    }
    facts.sort_by_key(|(.., spell)| (spell.tt.to, spell.member));
    facts
}

async fn read(tier: &Tier, shard: ShardId, keys: &KeyRange, window: Period, limit: usize) -> Vec<Spell> {
    let set = Set::Range(IndexRange { index: INDEX, unique: false, keys: keys.clone() }.into());
    let probes = [SpellProbe { set, window, through: time(20) }];
    tier.spells_within(shard, &SlotMap::even(2), &probes, &SpellLimits { most: limit, ..Default::default() })
        .await
        .unwrap()
        .remove(0)
}

async fn a_range_finds_the_spells_of_its_keys(place: Place) {
    let (tier, none) = (Tier::at(place), IndexKey::of([]).unwrap());
    let mut values: Vec<Value> = [-1, 0, 1, 2, 256].map(Value::Integer).into();
    values.extend(["", "\0", "a", "ab", "b", &"ab".repeat(100)].map(Value::from));
    let facts = write(&tier, &values).await;

    let mut ranges = vec![KeyRange::under(none.clone())];
    ranges.extend(["", "a", "ab", "c"].map(|prefix| KeyRange::starting_with(&none, prefix)));
    for bound in [&values[1], &values[3], &values[5], &values[8]] {
        for bound in [Included(bound), Excluded(bound)] {
            ranges.extend(KeyRange::between(&none, bound, Unbounded));
            ranges.extend(KeyRange::between(&none, Unbounded, bound));
        }
    }
    for (range, shard) in ranges.iter().flat_map(|range| SHARDS.map(|shard| (range, shard))) {
        for window in [period(10, 11), period(9, 10), Period::ALWAYS] {
            let wanted = facts.iter().filter(|(key, owner, spell)| {
                range.contains(key) && *owner == shard && spell.tt.overlaps(window)
            });
            let expected: Vec<_> = wanted.map(|(.., spell)| spell.clone()).collect();
            assert_eq!(read(&tier, shard, range, window, usize::MAX).await, expected, "{range:?} {window:?}");
        }
    }
}

async fn a_long_bound_finds_more_but_never_less(place: Place) {
    let (tier, none) = (Tier::at(place), IndexKey::of([]).unwrap());
    let long = |end: &str| Value::from("x".repeat(100) + end);
    let values = [long("a"), long("b"), long("c"), "w".into(), "y".into()];
    write(&tier, &values).await;
    let range = KeyRange::between(&none, Included(&values[1]), Included(&values[1])).unwrap();
    let spells = read(&tier, SHARDS[0], &range, period(5, 6), usize::MAX).await;
    assert_eq!(spells.iter().map(|spell| spell.member.serial()).collect::<Vec<_>>(), [0, 1, 2]);
}

#[tokio::test]
async fn a_read_gives_up_beyond_its_limit() {
    let tier = Tier::with_cache(0);
    write(&tier, &(0..100).map(Value::Integer).collect::<Vec<_>>()).await;
    let all = KeyRange::under(IndexKey::of([]).unwrap());
    assert_eq!(read(&tier, SHARDS[0], &all, period(5, 6), 10).await.len(), 11);
    assert_eq!(read(&tier, SHARDS[0], &all, period(5, 6), 100).await.len(), 100);
}
