//! The interval index, and erasure, over spells of every length.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use yoredb_common::{Gid, Period, Set, Slot, SlotMap, Spell, Timestamp};
use yoredb_history::{Batch, Options, SpellLimits, SpellProbe};

use crate::fixture::{Place, SHARD, Tier, batch, on_both_stores, period, seed, time};

const MINUTE: i64 = 60_000_000;

on_both_stores!(spells_of_any_length_are_found_in_pages_and_can_be_erased);

/// Migrates spells, which are in the order of their ends, in ten batches.
async fn migrate(tier: &Tier, spells: &[Spell]) -> Timestamp {
    let mut previous = Timestamp::MIN;
    for spells in spells.chunks(spells.len() / 10) {
        let through = spells[spells.len() - 1].tt.to;
        let spells = spells.iter().map(|spell| (Set::Vertices, spell.clone())).collect();
        tier.write(Batch { spells, previous, ..batch(through.micros()) }).await.unwrap();
        previous = through;
    }
    previous
}

fn spell(serial: i64, tt: Period) -> Spell {
    Spell {
        member: Gid::new(Slot::from_index(serial as usize % 8).unwrap(), serial as u64),
        tt,
        neighbour: None,
    }
}

/// Reads as a scan does, a few members at a time.
async fn in_pages(tier: &Tier, probe: &SpellProbe) -> Vec<Spell> {
    let mut all = Vec::<Spell>::new();
    loop {
        let after = all.last().map(|spell| spell.member);
        let wanted = |spell: &Spell| Some(spell.member) > after;
        let slots = after.unwrap_or(Gid::MIN).slot()..=Gid::MAX.slot();
        let limits = SpellLimits { slots, enough: 50, wanted: &wanted, ..Default::default() };
        let mut page = tier
            .spells_within(SHARD, &SlotMap::even(1), std::slice::from_ref(probe), &limits)
            .await
            .unwrap()
            .remove(0);
        if page.is_empty() {
            return all;
        }
        page.sort_by_key(|spell| spell.member);
        all.extend(page.into_iter().take(50));
    }
}

async fn spells_of_any_length_are_found_in_pages_and_can_be_erased(place: Place) {
    let (mut rng, mut end, slots) = (StdRng::seed_from_u64(seed()), -100 * MINUTE, SlotMap::even(1));
    let mut next = |serial| {
        end += rng.random_range(1..MINUTE / 4);
        let length = 1 << rng.random_range(0..36);
        spell(serial, period(end - rng.random_range(length..2 * length), end))
    };
    let mut spells: Vec<_> = (0..2_000).map(&mut next).collect();
    let tiers = [Tier::open(place, Options { cache_bytes: 200 << 10 }), Tier::new()];
    let (through, _) = (migrate(&tiers[0], &spells).await, migrate(&tiers[1], &spells).await);
    spells.sort_by_key(|spell| spell.member);
    for round in 0..3 {
        for _ in 0..4 {
            let from = rng.random_range(-110 * MINUTE..end);
            let window = period(from, from + (1 << rng.random_range(0..32)));
            let expected: Vec<_> = spells.iter().filter(|spell| spell.tt.overlaps(window)).cloned().collect();
            for tier in &tiers {
                assert_eq!(
                    in_pages(tier, &SpellProbe { set: Set::Vertices, window, through }).await,
                    expected
                );
            }
        }
        let is_erased = |id: Gid| round > 0 && id.serial().is_multiple_of(3);
        spells.retain(|spell| !is_erased(spell.member));
        for tier in &tiers {
            tier.erase(&[SHARD], &slots, is_erased).await.unwrap();
            tier.compact(&[SHARD], &slots, Timestamp::MIN).await.unwrap();
        }
    }
}

#[tokio::test]
async fn an_instant_costs_the_same_however_much_has_ended_since() {
    let mut costs = Vec::new();
    for count in [4_000, 40_000] {
        let tier = Tier::with_cache(200 << 10);
        let spells: Vec<_> =
            (0..count).map(|n| spell(n, period(n * MINUTE / 10, (n + 100) * MINUTE / 10))).collect();
        let through = migrate(&tier, &spells).await;
        tier.compact(&[SHARD], &SlotMap::even(1), Timestamp::MIN).await.unwrap();
        let probes = [SpellProbe { set: Set::Vertices, window: Period::at(time(50 * MINUTE)), through }];
        // The first read finds out that the set does not fit the cache.
        for _ in 0..2 {
            tier.take("records_read");
            assert_eq!(tier.spells(SHARD, &SlotMap::even(1), &probes).await.unwrap()[0].len(), 100);
        }
        costs.push(tier.take("records_read"));
    }
    assert!(costs[1] <= costs[0] * 2, "{costs:?}");
}
