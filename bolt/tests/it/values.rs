//! What values and requests mean.

use std::time::Duration;

use boltr::packstream::decode_value;
use boltr::types::{BoltDate, BoltDateTime, BoltLocalTime, BoltPoint2D, BoltValue};
use yoredb_bolt::{Dechunker, Request, Response, Terms, Version};
use yoredb_common::{ErrorCode, Result, Value, format_datetime};

use crate::samples::{dict, for_seeds, message, packed, run_with, value};

fn parameter(value: &BoltValue) -> Result<Value> {
    let Request::Run { params, .. } = Request::decode(&run_with(&packed(value)), usize::MAX)? else {
        panic!()
    };
    Ok(params["p"].clone())
}

fn assert_comes_back(sent: BoltValue) {
    let mut chunks = Vec::new();
    Response::Record(&[parameter(&sent).unwrap()]).write(&mut chunks);
    let record = Dechunker::new(usize::MAX).next_message(&mut &chunks[..]).unwrap().unwrap();
    let row = BoltValue::List(vec![sent]);
    assert_eq!(decode_value(&mut &record[2..]).unwrap(), row);
    // Both use the shortest form.
    assert_eq!((&record[..2], record.len() - 2), (&[0xb1, 0x71][..], packed(&row).len()));
}

#[test]
fn every_value_comes_back_as_it_was_sent() {
    for_seeds(3000, |rng| assert_comes_back(value(rng, 2)));
    for edge in [-16, -128, 128, -32_768, 32_768, -(1 << 31), 1 << 31, i64::MIN + 1, i64::MAX] {
        assert_comes_back(vec![BoltValue::from(edge - 1), edge.into()].into());
    }
    for length in [15, 16, 255, 256, 65_535, 65_536] {
        assert_comes_back("x".repeat(length).into());
        assert_comes_back(vec![BoltValue::Null; length].into());
        assert_comes_back(BoltValue::Dict(
            (0..length).map(|key| (key.to_string(), BoltValue::Null)).collect(),
        ));
    }
}

#[test]
fn a_datetime_counts_seconds_in_utc() {
    let sent =
        BoltValue::DateTime(BoltDateTime { seconds: -1, nanoseconds: 250_000_000, tz_offset_seconds: 3600 });
    let Ok(Value::DateTime(datetime)) = parameter(&sent) else { panic!() };
    assert_eq!(format_datetime(&datetime), "1970-01-01T00:59:59.250000+01:00");
    assert_eq!(
        parameter(&BoltValue::Date(BoltDate { days: -1 })),
        Ok(Value::Date(jiff::civil::date(1969, 12, 31)))
    );
}

#[test]
fn what_the_database_cannot_hold_is_named() {
    for (sent, code, words) in [
        (BoltValue::Bytes(vec![1]), ErrorCode::TypeError, "`p`: YoreDB has no byte arrays"),
        (BoltValue::Point2D(BoltPoint2D { srid: 7203, x: 1.0, y: 2.0 }), ErrorCode::TypeError, "no points"),
        (BoltValue::Date(BoltDate { days: i64::MAX }), ErrorCode::ArgumentError, "9999"),
        (BoltValue::LocalTime(BoltLocalTime { nanoseconds: -1 }), ErrorCode::ArgumentError, "no time of day"),
    ] {
        let error = parameter(&vec![sent].into()).unwrap_err();
        assert!(error.code() == code && error.message().contains(words), "{error}");
    }
}

#[test]
fn terms_pass_over_nulls_and_unknown_entries_but_not_wrong_ones() {
    let begin = |terms| Request::decode(&message(0x11, &[terms]), usize::MAX);
    let terms =
        dict([("tx_timeout", 0.into()), ("mode", "r".into()), ("db", BoltValue::Null), ("new", 1.into())]);
    let expected = Terms { timeout: Some(Duration::MAX), is_read_only: true, ..Terms::default() };
    assert_eq!(begin(terms), Ok(Request::Begin(expected)));
    for wrong in
        [("tx_timeout", (-1).into()), ("mode", "x".into()), ("db", 1.into()), ("bookmarks", "a".into())]
    {
        assert!(begin(dict([wrong])).is_err());
    }
}

#[test]
fn the_newest_common_version_of_the_first_fitting_offer_is_chosen() {
    let answer =
        |offers: [[u8; 4]; 4]| Version::answer(Version::negotiate(offers.as_flattened().try_into().unwrap()));
    assert_eq!(answer([[0, 0, 1, 0xff], [0, 8, 8, 5], [0, 2, 4, 4], [0, 0, 0, 3]]), [0, 0, 8, 5]);
    assert_eq!(answer([[0, 5, 5, 5], [0; 4], [0; 4], [0; 4]]), [0, 0, 4, 5]);
    assert_eq!(answer([[0, 2, 11, 5], [0, 9, 2, 5], [0, 0, 4, 5], [0; 4]]), [0, 0, 2, 5]);
    assert_eq!(answer([[0, 0, 0, 6], [0, 2, 4, 4], [0, 0, 0, 3], [0; 4]]), [0; 4]);
}
