//! Random values and requests, as `boltr` writes them.

use boltr::packstream::encode_value;
use boltr::types::{
    BoltDate, BoltDateTime, BoltDateTimeZoneId, BoltDuration, BoltLocalDateTime, BoltLocalTime, BoltTime,
    BoltValue,
};
use bytes::BytesMut;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// Runs `check` with `count` seeds, from `YOREDB_TEST_SEED` on. A failure names its seed.
pub fn for_seeds(count: u64, mut check: impl FnMut(&mut StdRng)) {
    struct Seed(u64);
    impl Drop for Seed {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("replay this failure with YOREDB_TEST_SEED={}", self.0);
            }
        }
    }
    let first: u64 = std::env::var("YOREDB_TEST_SEED").map_or(1, |text| text.parse().unwrap());
    for seed in (0..count).map(|offset| Seed(first.wrapping_add(offset))) {
        check(&mut StdRng::seed_from_u64(seed.0));
    }
}

pub fn dict<const N: usize>(entries: [(&str, BoltValue); N]) -> BoltValue {
    BoltValue::Dict(entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect())
}

pub fn message(tag: u8, fields: &[BoltValue]) -> Vec<u8> {
    let mut bytes = BytesMut::from(&[0xb0 | fields.len() as u8, tag][..]);
    fields.iter().for_each(|field| encode_value(&mut bytes, field));
    bytes.to_vec()
}

/// A `RUN` whose parameter `p` has these bytes.
pub fn run_with(parameter: &[u8]) -> Vec<u8> {
    [&[0xb3, 0x10, 0x81, b'q', 0xa1, 0x81, b'p'], parameter, &[0xa0]].concat()
}

pub fn packed(value: &BoltValue) -> Vec<u8> {
    message(0, std::slice::from_ref(value)).split_off(2)
}

/// Any value that can be a parameter. Its maps have one entry at most, so a seed gives the same bytes each time.
pub fn value(rng: &mut StdRng, depth: u32) -> BoltValue {
    let (seconds, nanoseconds) =
        (rng.random_range(-300_000_000_000..250_000_000_000), rng.random_range(0..1_000_000_000));
    let (of_day, tz_offset_seconds) =
        (rng.random_range(0..86_400_000_000_000), rng.random_range(-64_800..=64_800));
    let length = [0, 1, 2, 3, 15, 16, 17][rng.random_range(0..7)];
    match rng.random_range(0..if depth == 0 { 12 } else { 18 }) {
        0 => BoltValue::Null,
        1 => rng.random::<bool>().into(),
        2 => (rng.random::<i64>() >> rng.random_range(0..64)).into(),
        3 => (rng.random::<f64>() * seconds as f64).into(),
        4 => (0..length).map(|_| rng.random::<char>()).collect::<String>().into(),
        5 => BoltValue::Date(BoltDate { days: seconds / 86_400 }),
        6 => BoltValue::LocalTime(BoltLocalTime { nanoseconds: of_day }),
        7 => BoltValue::Time(BoltTime { nanoseconds: of_day, tz_offset_seconds }),
        8 => BoltValue::LocalDateTime(BoltLocalDateTime { seconds, nanoseconds }),
        9 => BoltValue::DateTime(BoltDateTime { seconds, nanoseconds, tz_offset_seconds }),
        10 => BoltValue::DateTimeZoneId(BoltDateTimeZoneId {
            seconds,
            nanoseconds,
            tz_id: "Asia/Kathmandu".into(),
        }),
        11 => BoltValue::Duration(BoltDuration {
            months: rng.random(),
            days: rng.random(),
            seconds,
            nanoseconds,
        }),
        12..15 => BoltValue::List((0..length).map(|_| value(rng, depth - 1)).collect()),
        _ => dict([("key", value(rng, depth - 1))]),
    }
}

/// Any request that is well formed.
pub fn request(rng: &mut StdRng) -> Vec<u8> {
    let terms = match rng.random_range(0..5) {
        0 => dict([("bookmarks", vec![BoltValue::from("2026-03-01T09:30:00Z")].into())]),
        1 => dict([("tx_timeout", 5000.into())]),
        2 => dict([("tx_metadata", dict([("why", value(rng, 1))]))]),
        3 => dict([("mode", "r".into())]),
        _ => dict([("notifications_disabled_categories", vec![BoltValue::from("HINT")].into())]),
    };
    match rng.random_range(0..12) {
        0 => message(0x01, &[dict([("bolt_agent", dict([("product", "test/1".into())]))])]),
        1 => message(0x11, &[terms]),
        2 => message(0x3f, &[dict([("n", 1000.into())])]),
        3 => message(0x66, &[dict([("address", "db:7687".into())]), BoltValue::List(Vec::new()), terms]),
        4 => message(0x6a, &[dict([("scheme", "none".into())])]),
        5 => message(0x12, &[]),
        _ => message(0x10, &["RETURN $p".into(), dict([("p", value(rng, 2))]), terms]),
    }
}
