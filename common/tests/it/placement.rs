//! The slot hash is part of the storage format: these numbers must never change.

use yoredb_common::{Gid, IndexKey, ShardId, Slot, SlotMap, Value};

#[test]
fn the_slot_hash_is_pinned() {
    let of_key = |value: Value| Slot::of_key(&IndexKey::of([&value]).unwrap()).index();
    let keys = [1.into(), 1.0.into(), (-7).into(), 2.5.into(), "ada".into(), true.into()];
    let serials = [0, 1, 2, 1 << 40];
    assert_eq!(
        (keys.map(of_key), serials.map(|serial| Slot::of_serial(serial).index())),
        ([504, 504, 723, 82, 122, 129], [228, 321, 688, 100])
    );
}

#[test]
fn consecutive_keys_spread_evenly_over_shards() {
    let (slots, mut counts) = (SlotMap::even(4), [0; 4]);
    for id in 0..40_000 {
        let slot = Slot::of_key(&IndexKey::of([&Value::Integer(id)]).unwrap());
        counts[usize::from(slots.owner(slot).0)] += 1;
    }
    assert!(counts.iter().all(|count| (9_500..10_500).contains(count)), "{counts:?}");
}

#[test]
fn an_even_map_gives_each_shard_its_share() {
    let slots = SlotMap::even(3);
    assert_eq!(slots.shards(), [0, 1, 2].map(ShardId));
    assert_eq!([0, 1, 2].map(|shard| slots.slots_owned_by(ShardId(shard))), [342, 341, 341]);
}

#[test]
fn an_id_holds_its_slot_and_fits_a_json_number() {
    let id = Gid::new(Slot::from_index(3).unwrap(), 5);
    assert_eq!((id.number(), id.slot().index(), id.serial()), ((3 << 43) + 5, 3, 5));
    assert_eq!(Gid::from_number((1 << 53) - 1), Some(Gid::MAX));
    assert_eq!([-1, 1 << 53].map(Gid::from_number), [None, None]);
}
