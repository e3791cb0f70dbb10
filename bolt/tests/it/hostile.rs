//! No input makes the decoder panic, overflow its stack, or take memory that the input's size does not explain.

use rand::RngExt;
use rand::rngs::StdRng;
use yoredb_bolt::{MAX_DEPTH, Request};
use yoredb_common::{ErrorCode, Result};

use crate::meter::peak_bytes;
use crate::samples::{for_seeds, request, run_with};

/// The most that a byte can stand for, which is half a map with one entry; and room for an error or a time zone.
const BYTES_PER_BYTE: usize = 320;
const SPARE_BYTES: usize = 16 << 10;

/// A string, a byte array, a list and a map that claim four thousand million items, and two that claim 65,535.
const CLAIMS: [&[u8]; 6] = [
    &[0xd2, 0xff, 0xff, 0xff, 0xff],
    &[0xce, 0xff, 0xff, 0xff, 0xff],
    &[0xd6, 0xff, 0xff, 0xff, 0xff],
    &[0xda, 0xff, 0xff, 0xff, 0xff, 0x80],
    &[0xd5, 0xff, 0xff],
    &[0xd9, 0xff, 0xff, 0x80],
];
/// What opens a list, a map, and a structure, of which the next value is a part.
const OPENERS: [&[u8]; 5] = [&[0x91], &[0xa1, 0x80], &[0xd4, 1], &[0xd8, 1, 0x80], &[0xb1, b'D']];

/// Decodes with no budget, so that only the input's size bounds the memory.
fn decode(message: &[u8]) -> Result<Request> {
    let (request, peak) = peak_bytes(|| Request::decode(message, usize::MAX));
    assert!(peak <= SPARE_BYTES + BYTES_PER_BYTE * message.len(), "{peak} bytes for {message:02x?}");
    request
}

fn mangle(message: &mut Vec<u8>, rng: &mut StdRng) {
    let place = rng.random_range(0..=message.len());
    let end = message.len().min(place + rng.random_range(0..4));
    let patch = match rng.random_range(0..6) {
        0 => Vec::new(),
        1 => vec![rng.random()],
        2 => CLAIMS[rng.random_range(0..CLAIMS.len())].to_vec(),
        3 => OPENERS[rng.random_range(0..OPENERS.len())].repeat(rng.random_range(1..200)),
        4 => {
            [&[0xcb][..], &[i64::MIN, i64::MAX, rng.random()][rng.random_range(0..3)].to_be_bytes()].concat()
        }
        _ => message[rng.random_range(0..=place)..end].to_vec(),
    };
    message.splice(place..end, patch);
}

#[test]
fn mangled_requests_are_decoded_or_refused() {
    // The first look-up reads the system's list of time zones, which is then kept.
    jiff::tz::TimeZone::get("Asia/Kathmandu").unwrap();
    let (mut decoded, mut refused) = (0, 0);
    for_seeds(20_000, |rng| {
        let mut message = request(rng);
        decode(&message).unwrap();
        assert!(decode(&message[..rng.random_range(0..message.len())]).is_err());
        for _ in 0..4 {
            mangle(&mut message, rng);
            *if decode(&message).is_ok() { &mut decoded } else { &mut refused } += 1;
        }
    });
    assert!(decoded > 1000 && refused > 1000, "{decoded} decoded, {refused} refused");
}

#[test]
fn temporal_values_of_any_size_are_decoded_or_refused() {
    const EDGES: [i64; 9] =
        [i64::MIN, -377_705_116_800, -4_371_587, -1, 0, 93_599, 2_932_896, 253_402_300_799, i64::MAX];
    let mut decoded = 0;
    for (tag, fields) in [(b'D', 1), (b't', 1), (b'T', 2), (b'd', 2), (b'I', 3), (b'E', 4)] {
        for choice in 0..EDGES.len().pow(fields) {
            let mut value = vec![0xb0 | fields as u8, tag];
            for field in 0..fields {
                value.push(0xcb);
                value.extend(EDGES[choice / EDGES.len().pow(field) % EDGES.len()].to_be_bytes());
            }
            match decode(&run_with(&value)) {
                Ok(_) => decoded += 1,
                Err(error) => assert_eq!(error.code(), ErrorCode::ArgumentError),
            }
        }
    }
    assert!(decoded > 0);
}

#[test]
fn a_claimed_length_takes_no_memory() {
    for claim in CLAIMS {
        for depth in [1, 50] {
            assert!(decode(&run_with(&claim.repeat(depth))).is_err());
        }
    }
}

#[test]
fn nesting_is_bounded() {
    let nested = |rng: &mut StdRng, depth: usize| {
        let openers = (0..depth).flat_map(|_| OPENERS[rng.random_range(0..4)]);
        run_with(&openers.copied().chain([0xc0]).collect::<Vec<_>>())
    };
    let check = move || {
        for_seeds(20, |rng| {
            decode(&nested(rng, MAX_DEPTH - 1)).unwrap();
            for depth in [MAX_DEPTH, rng.random_range(MAX_DEPTH..200_000)] {
                assert_eq!(decode(&nested(rng, depth)).unwrap_err().code(), ErrorCode::RequestTooLarge);
            }
        });
        assert!(decode(&run_with(&OPENERS[4].repeat(1_000_000))).is_err());
    };
    std::thread::Builder::new().stack_size(512 << 10).spawn(check).unwrap().join().unwrap();
}

#[test]
fn values_stay_within_their_budget() {
    const BUDGET_BYTES: usize = 1 << 20;
    let wide_map: Vec<u8> = [0xd8, 100].into_iter().chain((0..100).flat_map(|key| [0x81, key, 0])).collect();
    let long_text = [&[0xd0, 200][..], &[b'x'; 200]].concat();
    for item in [
        &[0][..],
        &[0x90],
        &[0x91, 0],
        &[0xa0],
        &[0xa1, 0x80, 0],
        &[0xb3, b'I', 0, 0, 0],
        &wide_map,
        &long_text,
    ] {
        let message = run_with(&[&[0xd5, 0xff, 0xff][..], &item.repeat(0xffff)].concat());
        let (request, peak) = peak_bytes(|| Request::decode(&message, BUDGET_BYTES));
        assert_eq!(request.unwrap_err().code(), ErrorCode::RequestTooLarge);
        // A list that doubles holds its old room too for a moment.
        assert!((BUDGET_BYTES / 5..BUDGET_BYTES * 3 / 2).contains(&peak), "{peak} bytes for {item:02x?}");
    }
}
