//! Adding up the shards' counts, and telling when they have drifted.

use yoredb_common::{IndexCounts, IndexId, Statistics};

fn with_label(count: u64) -> Statistics {
    Statistics { vertices: 1000, labels: [("A".into(), count)].into(), ..Statistics::default() }
}

/// The distinct keys of an index that has so many entries and keys on each shard.
fn keys(shards: &[(u64, u64)]) -> u64 {
    let shard = |&(entries, keys): &(u64, u64)| Statistics {
        indexes: [(IndexId(0), IndexCounts { entries, keys })].into(),
        ..Statistics::default()
    };
    Statistics::sum(&shards.iter().map(shard).collect::<Vec<_>>()).indexes[&IndexId(0)].keys
}

#[test]
fn counts_add_up() {
    let sum = Statistics::sum(&[with_label(3), Statistics::default(), with_label(4)]);
    assert_eq!(sum, Statistics { vertices: 2000, ..with_label(7) });
}

#[test]
fn a_key_on_several_shards_counts_once() {
    assert_eq!(keys(&[(1000, 7)]), 7);
    assert_eq!(keys(&[(1000, 7); 4]), 7);
    assert_eq!(keys(&[(1000, 1000); 4]), 4000);
    // A thousand keys with four entries each: one misses a given shard with a chance of (3/4)^4.
    assert!(keys(&[(1000, 684); 4]).abs_diff(1000) < 10);
}

#[test]
fn only_a_factor_of_two_above_a_floor_is_a_drift() {
    for (one, other, has_drifted) in [(0, 60, false), (0, 100, true), (400, 790, false), (400, 810, true)] {
        assert_eq!(with_label(one).has_drifted_from(&with_label(other)), has_drifted, "{one} {other}");
        assert_eq!(with_label(other).has_drifted_from(&with_label(one)), has_drifted, "{one} {other}");
    }
    assert!(Statistics { labels: [].into(), ..with_label(0) }.has_drifted_from(&with_label(100)));
}
