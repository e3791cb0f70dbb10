//! Index keys are equal where Cypher's values are, and sort as they do.

use std::cmp::Ordering;

use proptest::collection::vec;
use proptest::prelude::*;
use yoredb_common::{IndexKey, Map, Value};

use crate::strategies::{at_offset, instant, local, text, value};

fn key(value: impl Into<Value>) -> IndexKey {
    IndexKey::of([&value.into()]).unwrap()
}

/// Compares exactly: neither number is rounded to the other's type.
fn compare(integer: i64, float: f64) -> Ordering {
    let floor = float.floor();
    i128::from(integer).cmp(&(floor as i128)).then(if float > floor {
        Ordering::Less
    } else {
        Ordering::Equal
    })
}

fn integer() -> impl Strategy<Value = i64> {
    (any::<i64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift)
}

#[test]
fn numbers_are_equal_across_types_only_where_they_are_exactly_equal() {
    let edge = 1i64 << 53;
    assert_eq!(key(1), key(1.0));
    assert_eq!(key(0), key(-0.0));
    assert_eq!(key(0.0), key(-0.0));
    assert_eq!(key(edge), key(edge as f64));
    assert_eq!(key(i64::MIN), key(i64::MIN as f64));
    assert_eq!(key(vec![1.into(), "a".into()]), key(vec![1.0.into(), "a".into()]));
    let ascending = [
        key(f64::NEG_INFINITY),
        key(i64::MIN),
        key(i64::MIN + 1),
        key(-0.5),
        key(0),
        key(f64::MIN_POSITIVE),
        key(edge as f64),
        key(edge + 1),
        key((edge + 2) as f64),
        key(i64::MAX - 1),
        key(i64::MAX),
        key(i64::MAX as f64),
        key(f64::INFINITY),
    ];
    assert!(ascending.is_sorted_by(|less, greater| less < greater));
}

#[test]
fn values_of_different_types_differ() {
    let midnight = jiff::civil::date(2026, 3, 1).at(0, 0, 0, 0);
    assert_ne!(key(Value::Date(midnight.date())), key(Value::LocalDateTime(midnight)));
    assert_ne!(key(true), key(1));
    assert_ne!(key("1"), key(1));
    assert_ne!(key(vec![1.into()]), key(1));
}

#[test]
fn what_equals_no_property_has_no_key() {
    for value in [Value::Null, f64::NAN.into(), Map::new().into(), vec![Value::Null].into()] {
        assert_eq!(IndexKey::of([&Value::Integer(1), &value]), None, "{value:?}");
    }
}

proptest! {
    #[test]
    fn integers_sort(one in integer(), other in integer(), step in -2..3i64) {
        for other in [other, one.saturating_add(step)] {
            prop_assert_eq!(key(one).cmp(&key(other)), one.cmp(&other));
        }
    }

    #[test]
    fn floats_sort_among_themselves_and_integers(integer in integer(), float: f64) {
        let near = integer as f64;
        prop_assert_eq!(key(near).partial_cmp(&key(float)), near.partial_cmp(&float));
        for float in [float, near, near.next_up(), near.next_down()] {
            prop_assert_eq!(key(integer).cmp(&key(float)), compare(integer, float));
        }
    }

    #[test]
    fn texts_sort_alone_and_in_lists_and_tuples(one in vec(text(), 0..3), other in vec(text(), 0..3)) {
        let values = |texts: &[String]| texts.iter().map(|text| Value::from(&**text)).collect::<Vec<_>>();
        prop_assert_eq!(IndexKey::of(&values(&one)).cmp(&IndexKey::of(&values(&other))), one.cmp(&other));
        prop_assert_eq!(key(values(&one)).cmp(&key(values(&other))), one.cmp(&other));
    }

    #[test]
    fn local_times_sort(one in local(), other in local()) {
        prop_assert_eq!(key(Value::LocalDateTime(one)).cmp(&key(Value::LocalDateTime(other))), one.cmp(&other));
        let (one, other) = (one.date(), other.date());
        prop_assert_eq!(key(Value::Date(one)).cmp(&key(Value::Date(other))), one.cmp(&other));
    }

    #[test]
    fn datetimes_sort_by_their_instants(one in instant(), other in instant(), hours in -12..12i8) {
        prop_assert_eq!(key(at_offset(one, hours)).cmp(&key(at_offset(other, 0))), one.cmp(&other));
        prop_assert_eq!(key(at_offset(one, hours)), key(at_offset(one, 0)));
    }

    #[test]
    fn a_key_knows_its_arity_and_an_open_text_has_none(values in vec(value(), 0..4), prefix in text()) {
        let key = IndexKey::of(&values).unwrap();
        prop_assert_eq!(key.arity(), Some(values.len()));
        prop_assert_eq!(yoredb_common::KeyRange::starting_with(&key, &prefix).from.arity(), None);
    }

    #[test]
    fn no_key_is_a_prefix_of_another(one in value(), other in value()) {
        let (one, other) = (key(one), key(other));
        prop_assert_eq!(one.as_bytes().starts_with(other.as_bytes()), one == other);
    }
}
