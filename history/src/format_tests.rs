//! The stored bytes, pinned: a failure here means that the format has changed.

use yoredb_common::{
    AnchorInterval, Change, ClusterId, Commit, Direction, Gid, Handle, IndexId, IndexKey, Link, Name,
    Neighbour, Object, Operation, Period, Properties, Provenance, Set, ShardId, Slice, Slot, Spell, State,
    Timestamp, Value, Version,
};

use crate::key::{Keys, Subject, reversed, time_of};
use crate::store::Record;
use crate::{Batch, Run, commit_log, delta, spell_record, version_record};

const KEYS: Keys = Keys(ClusterId(0xc1));

fn time(micros: i64) -> Timestamp {
    Timestamp::from_micros(micros)
}

fn gid(serial: u64) -> Gid {
    Gid::new(Slot::from_index(1).unwrap(), serial)
}

fn state(pairs: &[(&str, i64)]) -> State {
    let values: Vec<_> = pairs.iter().map(|(name, value)| (*name, Value::Integer(*value))).collect();
    let properties = Properties::new(values.iter().map(|(name, value)| (*name, value))).unwrap();
    State::timeless([Name::from("U")].into_iter().collect(), properties)
}

#[track_caller]
fn assert_hex(bytes: &[u8], expected: &str) {
    assert_eq!(bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>(), expected.replace(' ', ""));
}

/// A vertex with three versions that lost an edge, as a vertex record, a topology record and a commit block.
fn records() -> Vec<Record> {
    let object = Object::Vertex(gid(2));
    let version = |from, to, state| Version { tt: Period::new(time(from), time(to)), state };
    let versions = vec![
        version(1, 3, state(&[("a", 1)])),
        version(3, 6, state(&[("a", 1), ("b", 2)])),
        version(6, 10, state(&[("a", 1), ("b", 3)])),
    ];
    let neighbour = Some(Neighbour { kind: "K".into(), vertex: gid(4), start: None });
    let spell = Spell { member: gid(3), tt: Period::new(time(2), time(10)), neighbour };
    let commit = |at, operation| Commit {
        time: time(at),
        provenance: Provenance::default(),
        changes: vec![Change { object: Handle::Vertex(gid(2)), operation }],
    };
    let batch = Batch {
        shard: ShardId(0),
        previous: Timestamp::MIN,
        through: time(10),
        anchors: AnchorInterval::Adaptive,
        runs: vec![Run { object, first_ordinal: 0, versions, next: None }],
        spells: vec![(Set::Edges(gid(2), Direction::Outgoing), spell)],
        commits: vec![commit(6, Operation::Update), commit(10, Operation::Delete)],
    };
    batch.into_records(KEYS).unwrap()
}

#[test]
fn keys_are_pinned() {
    let (id, slot) = (gid(2), Slot::from_index(0x102).unwrap());
    let spell = Spell { member: Gid::new(slot, 1), tt: Period::new(time(0), time(1 << 28)), neighbour: None };
    let filed = |set: &Set| KEYS.spell(set, &spell);
    let unique = Set::Unique(IndexId(7), IndexKey::of([&Value::Boolean(false)]).unwrap());
    for (subject, expected) in [
        (KEYS.object(Object::Vertex(id)), "01 00080000000002"),
        (KEYS.object(Object::Edge { start: gid(9), id }), "02 00080000000002"),
        (filed(&Set::Edges(id, Direction::Incoming)), "03 00080000000002 01 02"),
        (filed(&Set::Vertices), "04 00 00000000 0000 0102 02"),
        (filed(&Set::Label("AB".into())), "04 01 00000000 4142 0000 0102 02"),
        (
            filed(&Set::Label("x".repeat(65).as_str().into())),
            &format!("04 01 00000000 {} 0001 fe55772baf900dc819228ac7c2afb5d4 0102 02", "78".repeat(64)),
        ),
        (filed(&unique), &format!("04 03 00000007 02 00ff 0000 {:04x} 02", unique.slot().unwrap().index())),
        (KEYS.commits(ShardId(3)), "05 0003"),
        (KEYS.marks(ShardId(3)), "06 0003"),
    ] {
        let plain = format!("00000000000000c1 {expected} 8000000000000005");
        let repacked = subject.repacked_at(time(5), 3).unwrap();
        assert_hex(&subject.at(time(5)), &plain);
        assert_hex(&subject.overflow_at(time(5), 2), &format!("{plain} 00 00000002"));
        assert_hex(&repacked, &format!("{plain} 8003"));
        assert_eq!(Subject::parse(&repacked).unwrap(), (subject, time(5)));
    }
    assert_hex(&reversed(time(5)).to_key(), "7ffffffffffffffa");
}

#[test]
fn values_are_pinned() {
    let [versions, spells, commits] = &records()[..] else { panic!("expected three records") };
    let deletion = "10 02 10 01 00 010155 0a 0161020202 0162020206";
    let patch = "0c 88 04";
    let first_with_a_delta = "08 40 04 02 00 06 00";
    assert_hex(&versions.value, &format!("{deletion} {patch} {first_with_a_delta}"));
    assert_hex(&spells.value, "00 08 06 014b 8120 03");
    let neighbour = Some(Neighbour { kind: "K".into(), vertex: gid(4), start: Some(gid(2)) });
    let indexed = Spell { member: gid(3), tt: Period::new(time(2), time(10)), neighbour };
    assert_hex(&spell_record::encode(time(11), &[indexed]), "01 08 05 014b 8120 8110 8118");
    let far = Neighbour { kind: "K".into(), vertex: Gid::MIN, start: None };
    let lost = [3, 5].map(|serial| Spell {
        member: gid(serial),
        tt: Period::new(time(2), time(10)),
        neighbour: Some(far.clone()),
    });
    assert_hex(&spell_record::encode(time(10), &lost), "00 08 04 014b 00 8128 00 08 07 00 03");
    assert_hex(&commits.value, "04 8220 22 01");
    let edge = Handle::Edge(Link { id: gid(3), kind: "K".into(), start: gid(2), end: gid(2) });
    let changes = vec![Change { object: edge, operation: Operation::Erase }];
    let (erasure, mut block) =
        (Commit { time: time(1), provenance: Provenance::default(), changes }, Vec::new());
    commit_log::encode(&KEYS.commits(ShardId(0)), &[erasure], &mut block);
    assert_hex(&block[0].value, "06 01 07 04 00 014b 8220 01");
}

#[test]
fn a_patch_like_the_one_before_has_no_code_and_any_duration_fits() {
    let (mut record, ends) = (version_record::Writer::default(), [i64::MIN, 7, 8, 9, 10]);
    let periods = ends.windows(2).rev().map(|pair| Period::new(time(pair[0]), time(pair[1])));
    for (tt, payload) in periods.clone().zip([&[5][..], &[6, 7], &[1, 2, 3, 4], &[8]]) {
        let form = version_record::Form::Patch(delta::Patch { position: 1, payload });
        record.put(&version_record::Entry { tt, is_first: false, form });
    }
    assert_hex(record.out.as_bytes(), "04 88 05  06 0607  04 8b 01020304  00 87808080808080808001 88 08");
    let entries = version_record::entries([(time(10), record.out.as_bytes())]).unwrap();
    assert!(entries.iter().rev().map(|entry| entry.tt).eq(periods));
    assert!(matches!(
        entries[2].form,
        version_record::Form::Patch(delta::Patch { position: 1, payload: [6, 7] })
    ));
}

#[test]
fn unchanged_slices_cost_next_to_nothing() {
    let slice = |n: i64, kept_since, value| Slice {
        vt: Period::new(time(n), time(n + 1)),
        kept_since,
        ..state(&[("a", value)]).slices()[0].clone()
    };
    let older = State::from_slices((0..10_000).map(|n| slice(n, None, n)).collect()).unwrap();
    let write = |n| if n == 5_000 { slice(n, None, -1) } else { slice(n, Some(time(1)), n) };
    let newer = State::from_slices((0..10_000).map(write).collect()).unwrap();
    let steps = delta::between(&older, &newer);
    assert!(steps.len() < 24, "{} bytes", steps.len());
    assert_eq!(delta::apply(&steps, &newer).unwrap(), older);
}

#[test]
fn mangled_records_are_refused_or_decoded_without_a_panic() {
    let (base, mut refusals) = (state(&[("a", 1), ("b", 2)]), 0);
    for Record { key, value } in records() {
        (0..key.len()).for_each(|length| assert!(Subject::parse(&key[..length]).is_err()));
        let end = time_of(&key).unwrap();
        for (place, byte) in (0..value.len()).flat_map(|place| (0..=255).map(move |byte| (place, byte))) {
            let mangled = [&value[..place], &[byte], &value[place + 1..]].concat();
            for bytes in [&mangled[..], &mangled[..=place]] {
                let entries = version_record::entries([(end, bytes)]).unwrap_or_default();
                refusals += entries.iter().filter(|entry| entry.state(Some(&base)).is_err()).count();
                refusals += usize::from(spell_record::decode(end, bytes, |_| true, &mut Vec::new()).is_err());
                refusals += usize::from(commit_log::decode(end, bytes).is_err());
            }
        }
    }
    assert!(refusals > 10_000);
}
