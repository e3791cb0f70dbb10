//! Stored forms: they round-trip, they are pinned, and no bytes make a decoder panic.

use std::fmt::Debug;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index as Place;
use yoredb_common::codec::{Codec, Decoder, Encoder};
use yoredb_common::{
    AnchorInterval, ErrorCode, Gid, Index, IndexId, Name, Period, Properties, Schema, Slice, SlotMap, State,
    Timestamp, Value,
};

use crate::strategies::{any_value, commit, set, spell, timestamp, version};

/// `value` comes back from its bytes, and from nothing shorter or longer. With `damage` applied, they are
/// refused or give something that can be used.
fn check<T: Codec + PartialEq + Debug>(value: &T, damage: &[(Place, u8)]) {
    let mut bytes = value.to_bytes();
    assert_eq!(&T::from_bytes(&bytes).unwrap(), value);
    assert!((0..bytes.len()).all(|length| T::from_bytes(&bytes[..length]).is_err()));
    assert!(T::from_bytes(&[&bytes[..], &[0]].concat()).is_err());

    for (place, byte) in damage {
        *place.get_mut(&mut bytes) = *byte;
        match T::from_bytes(&bytes) {
            Ok(other) => {
                assert_eq!(format!("{:?}", T::from_bytes(&other.to_bytes()).unwrap()), format!("{other:?}"))
            }
            Err(error) => assert_eq!(error.code(), ErrorCode::DataCorrupt),
        }
    }
}

fn damage() -> impl Strategy<Value = Vec<(Place, u8)>> {
    vec((any::<Place>(), prop_oneof![any::<u8>(), 0..10u8]), 1..6)
}

proptest! {
    #[test]
    fn versions(version in version(), damage in damage()) {
        check(&version, &damage);
    }

    #[test]
    fn sets_and_spells(set in set(), spell in spell(), damage in damage()) {
        check(&(set, spell), &damage);
    }

    #[test]
    fn values_in_rows(value in any_value(), damage in damage()) {
        check(&value, &damage);
    }

    #[test]
    fn commits(commit in commit(), damage in damage()) {
        check(&commit, &damage);
    }

    #[test]
    fn integers(unsigned: u64, signed: i64, shift in 0..64u32) {
        let mut out = Encoder::default();
        out.unsigned(unsigned >> shift).signed(signed >> shift);
        let mut input = Decoder::new(out.as_bytes());
        prop_assert_eq!((input.unsigned()?, input.signed()?), (unsigned >> shift, signed >> shift));
        prop_assert!(input.is_empty());
    }

    #[test]
    fn time_keys_sort_as_times_do(one in timestamp(), other in timestamp()) {
        prop_assert_eq!(one.to_key().cmp(&other.to_key()), one.cmp(&other));
        prop_assert_eq!(Timestamp::from_key(one.to_key()), one);
    }
}

#[test]
fn settings() {
    let index = Index {
        id: IndexId(3),
        name: "users".into(),
        entity: yoredb_common::Entity::Vertex,
        label: "User".into(),
        properties: vec!["id".into()],
        unique: true,
        covers_from: Some(Timestamp::MIN),
        past_listed: None,
    };
    check(&Schema { indexes: vec![index] }, &[]);
    check(&SlotMap::even(3), &[]);
    check(&AnchorInterval::Adaptive, &[]);
    check(&"25".parse::<AnchorInterval>().unwrap(), &[]);
}

#[test]
fn a_state_is_pinned() {
    let properties = Properties::new([("n", &Value::Integer(-2)), ("a", &"hi".into())]).unwrap();
    let slice = Slice::timeless([Name::from("U")].into_iter().collect(), properties);
    let contents = [1, 1, b'U', 12, 1, b'a', 4, 4, 2, b'h', b'i', 1, b'n', 2, 2, 3];
    assert_eq!(State::from(slice.clone()).to_bytes(), [&[1, 0][..], &contents].concat());

    let [one, two, late] = [1, 2, 64].map(Timestamp::from_micros);
    let dated = Slice { vt: Period::new(one, two), kept_since: Some(late), ..slice };
    assert_eq!(State::from(dated).to_bytes(), [&[1, 3, 2, 4, 0x80, 1][..], &contents].concat());
}

#[test]
fn what_no_encoder_writes_is_refused() {
    let always = [0, 0, 0];
    assert!(State::from_bytes(&[&[1][..], &always].concat()).is_ok());
    assert!(State::from_bytes(&[&[2][..], &always, &always].concat()).is_err(), "overlapping slices");
    assert!(State::from_bytes(&[0]).is_err(), "no slices");
    assert!(Properties::from_bytes(&[8, 1, b'b', 1, 0, 1, b'a', 1, 0]).is_err(), "names out of order");
    assert!(Gid::from_bytes(&(1u64 << 53).to_bytes()).is_err(), "an id out of range");
    assert!(Vec::<u64>::from_bytes(&u64::MAX.to_bytes()).is_err(), "a count beyond the input");
    assert!(u64::from_bytes(&[0xff; 11]).is_err(), "an endless integer");
    assert!(SlotMap::from_bytes(&[1, 0]).is_err(), "one slot");
}

#[test]
fn a_value_that_nests_without_end_is_refused() {
    let nested = |depth| (0..depth).fold(Value::Null, |inner, _| vec![inner].into());
    assert_eq!(Value::from_bytes(&nested(200).to_bytes()).unwrap(), nested(200));
    let list_of_one = &nested(1).to_bytes()[..2];
    assert_eq!(Value::from_bytes(&list_of_one.repeat(100_000)).unwrap_err().code(), ErrorCode::DataCorrupt);
}
