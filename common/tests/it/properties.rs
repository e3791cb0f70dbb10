//! Packed properties behave as a map does.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use yoredb_common::{ErrorCode, Map, Properties, Value};

use crate::strategies::{text, value};

proptest! {
    #[test]
    fn updates_agree_with_a_map(rounds in vec(vec((text(), prop_oneof![Just(Value::Null), value()]), 0..6), 1..5)) {
        let (mut packed, mut map) = (Properties::default(), BTreeMap::new());
        for updates in &rounds {
            packed = packed.with(updates.iter().map(|(name, value)| (&**name, value)))?;
            map.extend(updates.iter().map(|(name, value)| (&**name, value.clone())));
            for (name, value) in &map {
                prop_assert_eq!(&packed.get(name), value);
            }
            map.retain(|_, value| !value.is_null());
            prop_assert_eq!(Vec::from_iter(packed.iter()), Vec::from_iter(map.clone()));
        }
        // Equal properties have equal bytes, however they came about.
        prop_assert_eq!(&Properties::new(map.iter().rev().map(|(name, value)| (*name, value)))?, &packed);
        prop_assert_eq!(&Properties::from_packed(packed.packed())?, &packed);
    }
}

#[test]
fn a_value_that_cannot_be_stored_is_refused_by_name() {
    let nested = Value::from(vec![Value::from(vec![Value::Integer(1)])]);
    for (value, words) in [
        (Map::new().into(), "cannot be a Map"),
        (vec![Value::Null].into(), "cannot be a list that holds a Null"),
        (nested, "cannot be a list that holds a List"),
    ] {
        let error = Properties::new([("tags", &value)]).unwrap_err();
        assert_eq!(error.code(), ErrorCode::TypeError);
        assert!(error.message().starts_with("`tags`: ") && error.message().contains(words), "{error}");
    }
}
