//! The bytes of log entries. A change here makes existing logs unreadable.

use std::num::NonZeroU32;
use std::sync::Arc;

use yoredb_common::codec::{Decoder, Encoder};
use yoredb_common::{AnchorInterval, Epoch, IndexId, IndexKey, Link, Provenance, Set, SlotMap, Term};
use yoredb_proto::{Backfill, Decision, Layout, Outcome, PastCommit, TxnId, Write};

use super::{at, decision, gid, intent, set, txn};
use crate::command::{Command, Seal};

fn hex(command: &Command) -> String {
    let mut out = Encoder::default();
    out.put(command);
    out.as_bytes().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Spaces in `expected` part the fields.
#[track_caller]
fn assert_stored_as(command: Command, expected: &str) {
    assert_eq!(hex(&command), expected.replace(' ', ""));
    let mut out = Encoder::default();
    let mut input = Decoder::new(out.put(&command).as_bytes());
    assert_eq!(format!("{:?}", input.get::<Command>().unwrap()), format!("{command:?}"));
    assert!(input.is_empty());
}

#[test]
fn every_kind_of_write_keeps_its_bytes() {
    let link = Link { id: gid(3), kind: "K".into(), start: gid(1), end: gid(2) };
    let key = IndexKey::of([&true.into()]).unwrap();
    let writes = [
        (set(1, 7), "00 8008 01 01 00 00 05 0176 02020e"),
        (Write::Vertex { id: gid(1), state: None }, "00 8008 00"),
        (Write::Edge { link: link.clone(), state: None }, "01 8018 014b 8008 8010 00"),
        (
            Write::entry(Set::Indexed(IndexId(1), key), link.id, Some(&link), true),
            "03 02 01 020201 8018 01 014b 8010 01 8008 01",
        ),
        (Write::Mirror { link, present: true }, "02 8018 014b 8008 8010 01"),
        (Write::entry(Set::Label("L".into()), gid(1), None, false), "03 01 014c 8008 00 00"),
        (Write::spell(Set::Label("L".into()), gid(1), None, at(3)), "04 01 014c 8008 00 06"),
    ];
    for (write, bytes) in writes {
        let prepare = Command::Prepare { term: Term(2), intent: intent(10, [write]) };
        assert_stored_as(prepare, &format!("01 02 14 00 d00f 07 00 01 {bytes}"));
    }
}

#[test]
fn every_kind_of_entry_keeps_its_bytes() {
    let layout = Layout {
        epoch: Epoch(5),
        slots: SlotMap::even(2),
        indexes: vec![IndexId(1)],
        next_index: IndexId(2),
    };
    let owners = ["00".repeat(512), "01".repeat(512)].concat();
    assert_stored_as(Command::Adopt(layout), &format!("00 05 8008 {owners} 00 00 01 01 02"));

    let provenance = Provenance { user: None, meta: Some("{}".into()) };
    let decision = Decision { provenance, ..decision(20) };
    let commit = Command::Commit { term: Term(2), intent: intent(10, []), decision };
    assert_stored_as(commit, "02 02 14 00 d00f 07 00 00 28 01 00 01 027b7d");

    let finish = |outcome| Command::Finish { txn: txn(10), outcome };
    assert_stored_as(finish(Outcome::Aborted), "03 14 00 d00f 07 00");
    assert_stored_as(finish(Outcome::Committed(at(20))), "03 14 00 d00f 07 01 28");
    assert_stored_as(Command::Forget { before: TxnId(at(10)), expired: at(20) }, "04 14 28");

    let commits = Arc::new(vec![PastCommit {
        time: at(10),
        writes: vec![Write::Vertex { id: gid(1), state: None }],
        provenance: Some(Provenance { user: Some("a".into()), meta: None }),
    }]);
    let backfill = Backfill { epoch: Epoch(5), through: at(20), commits, is_logged: true };
    assert_stored_as(Command::Backfill(backfill), "05 05 28 01 14 01 00 8008 00 01 01 0161 00 01");

    assert_stored_as(Command::Close { term: Term(2), time: at(20) }, "06 02 28");
    let anchors = AnchorInterval::Fixed(NonZeroU32::new(9).unwrap());
    assert_stored_as(Command::Seal(Seal { through: at(20), anchors }), "07 28 09");
    assert_stored_as(Command::Release { through: at(20), moves: 1 }, "08 28 01");
    let relocate = Command::Relocate { location: "tikv://p:1".parse().unwrap(), moves: 1, released: at(20) };
    assert_stored_as(relocate, "09 0a74696b763a2f2f703a31 01 28");
}
