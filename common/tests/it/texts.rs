//! Times and durations as clients read them, and the arithmetic of periods.

use jiff::tz::{Offset, TimeZone};
use yoredb_common::{CalendarDuration, Period, Properties, Timestamp, Value, format_datetime};

const SECOND: i128 = 1_000_000_000;

#[test]
fn timestamps_have_six_digits() {
    for (time, text) in [
        (Timestamp::from_micros(0), "1970-01-01T00:00:00.000000Z"),
        (Timestamp::from_micros(-1), "1969-12-31T23:59:59.999999Z"),
        (Timestamp::from_micros(1_767_225_600_120_000), "2026-01-01T00:00:00.120000Z"),
        (Timestamp::from_micros(1 << 62), "4611686018427387904 µs after 1970"),
        (Timestamp::MIN, "the beginning of time"),
        (Timestamp::MAX, "the end of time"),
    ] {
        assert_eq!(time.to_string(), text);
    }
}

#[test]
fn an_instant_lies_in_the_microsecond_that_starts_before_it() {
    let micros = |nanos| Timestamp::from_instant(jiff::Timestamp::from_nanosecond(nanos).unwrap()).micros();
    assert_eq!([-1, 0, 999, 1_000].map(micros), [-1, 0, 0, 1]);
    assert_eq!(
        [Timestamp::MIN, Timestamp::PENDING, Timestamp::MAX].map(Value::from),
        [const { Value::Null }; 3]
    );
}

#[test]
fn datetimes_keep_their_offset_and_zone_through_storage() {
    let fixed = |seconds| TimeZone::fixed(Offset::from_seconds(seconds).unwrap());
    for (instant, zone, text) in [
        ("2026-03-01T09:30:00Z", TimeZone::UTC, "2026-03-01T09:30:00.000000Z"),
        ("2026-03-01T09:30:00.000000001Z", TimeZone::UTC, "2026-03-01T09:30:00.000000001Z"),
        ("2026-03-01T09:30:00.5Z", fixed(-12_600), "2026-03-01T06:00:00.500000-03:30"),
        (
            "2026-07-01T09:30:00Z",
            TimeZone::get("Europe/Paris").unwrap(),
            "2026-07-01T11:30:00.000000+02:00[Europe/Paris]",
        ),
    ] {
        let datetime = instant.parse::<jiff::Timestamp>().unwrap().to_zoned_datetime(zone);
        assert_eq!(format_datetime(&datetime), text);
        let stored = Properties::new([("at", &datetime.into())]).unwrap().get("at");
        assert!(matches!(&stored, Value::DateTime(stored) if format_datetime(stored) == text), "{stored:?}");
    }
}

#[test]
fn durations_are_iso_8601() {
    for (months, days, nanos, text) in [
        (0, 0, 0, "PT0S"),
        (14, 3, 0, "P1Y2M3D"),
        (-14, 0, 0, "P-1Y-2M"),
        (0, 1, 3_723 * SECOND + SECOND / 2, "P1DT1H2M3.5S"),
        (0, 0, 10 * SECOND, "PT10S"),
        (0, 0, 36 * 3_600 * SECOND, "PT36H"),
        (0, 0, 1, "PT0.000000001S"),
        (0, 0, -SECOND / 2, "PT-0.5S"),
        (0, 0, -90 * SECOND, "PT-1M-30S"),
    ] {
        assert_eq!(CalendarDuration::new(months, days, nanos).unwrap().to_string(), text);
    }
    assert_eq!(CalendarDuration::new(0, 0, i128::MAX), None);
}

#[test]
fn periods_are_half_open() {
    let period = |from, to| Period::new(Timestamp::from_micros(from), Timestamp::from_micros(to));
    let contained = [0, 1, 2, 3].map(|micros| period(1, 3).contains(Timestamp::from_micros(micros)));
    assert_eq!(contained, [false, true, true, false]);
    assert_eq!(period(1, 3).intersection(period(2, 9)), Some(period(2, 3)));
    assert!(!period(1, 3).overlaps(period(3, 5)));
    assert!(!period(2, 2).overlaps(Period::ALWAYS));
    assert_eq!(Period::at(Timestamp::from_micros(2)), period(2, 3));
}

#[test]
fn named_zones_need_no_data_from_the_system() {
    assert!(jiff::tz::TimeZoneDatabase::bundled().get("Europe/Paris").is_ok());
}
