//! Any bytes, as a handshake, as one message, and as a stream of chunks. Parameters that are accepted must
//! come back the same when they are written and read again.

#![no_main]

use libfuzzer_sys::fuzz_target;
use yoredb_bolt::{Dechunker, Request, Response, Version};
use yoredb_common::Map;

const REQUEST_BYTES: usize = 1 << 10;
const BUDGET_BYTES: usize = 1 << 20;

fuzz_target!(|bytes: &[u8]| {
    Version::answer(bytes.first_chunk().and_then(Version::negotiate));
    check(bytes);
    // The shortest way to the values, which are most of the decoder.
    check(&run_with(bytes));
    let (mut dechunker, mut rest) = (Dechunker::new(REQUEST_BYTES), bytes);
    while let Some(message) = dechunker.next_message(&mut rest) {
        message.iter().for_each(|message| check(message));
    }
});

fn check(message: &[u8]) {
    let Ok(Request::Run { params, .. }) = Request::decode(message, BUDGET_BYTES) else { return };
    let first = packed(&params);
    match Request::decode(&run_with(&first), usize::MAX) {
        // As bytes, because NaN does not equal itself.
        Ok(Request::Run { params, .. }) => assert_eq!(packed(&params), first),
        other => panic!("what was written cannot be read: {other:?}"),
    }
}

/// A `RUN` with an empty query, and these bytes for its parameters.
fn run_with(params: &[u8]) -> Vec<u8> {
    [&[0xb3, 0x10, 0x80], params, &[0xa0]].concat()
}

fn packed(map: &Map) -> Vec<u8> {
    let mut chunks = Vec::new();
    Response::Success(map).write(&mut chunks);
    Dechunker::new(usize::MAX).next_message(&mut &chunks[..]).unwrap().unwrap().split_off(2)
}
