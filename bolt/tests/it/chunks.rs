//! Messages come out of their chunks whole, wherever the chunks and the reads end.

use rand::RngExt;
use yoredb_bolt::{Dechunker, NOOP, Response};
use yoredb_common::{ErrorCode, Value};

use crate::meter::peak_bytes;
use crate::samples::for_seeds;

#[test]
fn messages_survive_any_cutting_and_one_that_is_too_large_is_skipped() {
    const LIMIT_BYTES: usize = 500;
    for_seeds(500, |rng| {
        let (mut bytes, mut expected) = (Vec::new(), Vec::new());
        for _ in 0..5 {
            let length = [1, 40, LIMIT_BYTES, LIMIT_BYTES + 1][rng.random_range(0..4)];
            let message: Vec<u8> = (0..length).map(|_| rng.random_range(0..3)).collect();
            bytes.extend(NOOP.repeat(rng.random_range(0..3)));
            for chunk in message.chunks(rng.random_range(1..600)).chain([&[][..]]) {
                bytes.extend((chunk.len() as u16).to_be_bytes().iter().chain(chunk));
            }
            expected.push(if length > LIMIT_BYTES { Err(ErrorCode::RequestTooLarge) } else { Ok(message) });
        }
        let (mut dechunker, mut found) = (Dechunker::new(LIMIT_BYTES), Vec::new());
        for mut read in bytes.chunks(rng.random_range(1..50)) {
            while let Some(message) = dechunker.next_message(&mut read) {
                found.push(message.map_err(|error| error.code()));
            }
        }
        assert_eq!(found, expected);
    });
}

#[test]
fn a_chunk_takes_memory_only_as_it_arrives_and_only_up_to_the_limit() {
    let mut dechunker = Dechunker::new(100_000);
    assert!(peak_bytes(|| dechunker.next_message(&mut &[0xff; 3][..])).1 < 100);
    let endless = vec![0xff; 10 << 20];
    let (message, peak) = peak_bytes(|| dechunker.next_message(&mut &endless[..]));
    assert!(message.is_none() && peak < 300_000, "{peak}");
}

#[test]
fn a_long_answer_takes_several_chunks() {
    // A record of one such string has six bytes more.
    for (length, chunks) in [(65_529, 1), (65_530, 2), (2 * 65_535 - 8, 2)] {
        let mut bytes = vec![7];
        Response::Record(&[Value::from("x".repeat(length))]).write(&mut bytes);
        let mut rest = &bytes[1..];
        let message = Dechunker::new(usize::MAX).next_message(&mut rest).unwrap().unwrap();
        assert_eq!((bytes[0], bytes.len(), rest.len()), (7, 1 + message.len() + 2 * chunks + 2, 0));
    }
}
