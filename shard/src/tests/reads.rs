//! Reads of edges by type and of ranges of keys, and the counts, in memory and after a migration.

use std::ops::Bound::{Excluded, Included};

use futures_util::FutureExt;
use yoredb_common::{
    Direction, ErrorCode, IndexCounts, IndexId, IndexKey, IndexRange, KeyRange, Link, Name, Object, Period,
    Set, Statistics, Value,
};
use yoredb_proto::{MemberRequest, Outcome, Read, ShardService, Validation, Write};

use super::participant::Pair;
use super::{at, gid, intent, set, state, txn};

const INDEX: IndexId = IndexId(0);

/// Both halves of an edge from vertex 1 to vertex 2.
pub(super) fn edge(id: i64, kind: &str, value: Option<i64>) -> [Write; 2] {
    let link = Link { id: gid(id), kind: kind.into(), start: gid(1), end: gid(2) };
    [
        Write::Mirror { link: link.clone(), present: value.is_some() },
        Write::Edge { link, state: value.map(state) },
    ]
}

fn entry(vertex: i64, key: i64, present: bool) -> Write {
    Write::entry(Set::Indexed(INDEX, IndexKey::of([&key.into()]).unwrap()), gid(vertex), None, present)
}

fn keys(from: i64, to: i64) -> Set {
    let (from, to) = (Value::from(from), Value::from(to));
    let keys = KeyRange::between(&IndexKey::of([]).unwrap(), Included(&from), Excluded(&to)).unwrap();
    Set::Range(IndexRange { index: INDEX, unique: false, keys }.into())
}

fn request(set: Set, time: i64) -> MemberRequest {
    MemberRequest::new(at(100), vec![(set, Period::at(at(time)))])
}

#[tokio::test]
async fn edges_are_found_by_type_with_or_without_their_versions() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    // So many types that some share a hash.
    let kind = |id: i64| format!("T{}", id % 300);
    let edges = (1000..1600).flat_map(|id| edge(id, &kind(id), Some(id)));
    pair.write(10, edges.chain([set(1, 0), set(2, 0)]).collect::<Vec<_>>()).await;
    pair.write(20, [&edge(1000, "T100", None)[..], &edge(1300, "T100", Some(-1))[1..]].concat()).await;

    for _ in 0..2 {
        for side in [Set::Edges(gid(1), Direction::Outgoing), Set::Edges(gid(2), Direction::Incoming)] {
            let read = async |kinds: &[&str], time, with_versions| {
                let kinds = kinds.iter().copied().map(Name::from).collect();
                let request = MemberRequest { kinds, with_versions, ..request(side.clone(), time) };
                let members = pair.home.members(request).await.unwrap();
                let here = members.here.into_iter().map(|hit| (hit.member.number(), Some(hit.version.state)));
                let bare = members.elsewhere.into_iter().map(|(_, spell)| (spell.member.number(), None));
                here.chain(bare).collect::<Vec<_>>()
            };
            let whole = |id| (id, Some(state(id)));
            assert_eq!(read(&[], 19, true).await, (1000..1600).map(whole).collect::<Vec<_>>());
            for id in 1000..1300 {
                assert_eq!(read(&[&kind(id)], 19, false).await, [(id, None), (id + 300, None)]);
            }
            let now = [whole(1001), (1300, Some(state(-1))), whole(1301)];
            assert_eq!(read(&["T101", "T100", "T101", "NONE"], 20, true).await, now);
        }
        let probe = |id| (Object::Edge { start: gid(1), id: gid(id) }, Period::at(at(20)));
        let found = pair.home.versions(at(100), (999..1601).map(probe).collect()).await.unwrap().found;
        assert!(found.into_iter().map(|(number, _)| number).eq(2..601));
        pair.migrate(50).await;
    }
    pair.close().await;
}

#[tokio::test]
async fn a_range_finds_the_keys_of_its_time_or_gives_up() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    pair.write(10, (1..=5).flat_map(|n| [set(n, n), entry(n, n, true)]).collect::<Vec<_>>()).await;
    pair.write(20, [set(2, 9), entry(2, 2, false), entry(2, 9, true)]).await;
    pair.write(30, [set(5, 3), entry(5, 5, false), entry(5, 3, true)]).await;

    for history_records in [0, 2] {
        for (time, expected) in [(9, &[][..]), (19, &[2, 3]), (20, &[3]), (30, &[3, 5])] {
            let members = pair.home.members(request(keys(2, 4), time)).await.unwrap();
            assert_eq!(members.here.iter().map(|hit| hit.member.number()).collect::<Vec<_>>(), expected);
            // One spell and one version of vertex 2.
            assert_eq!(members.history_records, if time == 19 { history_records } else { 0 });
        }
        for max_spells in 0..7 {
            let members =
                pair.home.members(MemberRequest { max_spells, ..request(keys(0, 6), 19) }).await.unwrap();
            assert_eq!(
                (members.are_too_many, members.here.len()),
                if max_spells < 5 { (true, 0) } else { (false, 5) }
            );
        }
        pair.migrate(50).await;
    }
    pair.close().await;
}

#[tokio::test]
async fn a_range_waits_for_locks_and_conflicts_only_within_its_bounds() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    pair.write(10, [set(1, 1), entry(1, 1, true)]).await;
    pair.write(20, [set(1, 5), entry(1, 1, false), entry(1, 5, true)]).await;
    for _ in 0..2 {
        for (read, conflicts) in [(keys(0, 2), true), (keys(2, 5), false), (keys(5, 6), true)] {
            let check = Validation {
                txn: txn(15).id,
                edition: Default::default(),
                since: at(15),
                time: at(60),
                reads: vec![Read::Set(read)],
            };
            let outcome = pair.home.validate(&check).await.map_err(|error| error.code());
            assert_eq!(outcome, if conflicts { Err(ErrorCode::Conflict) } else { Ok(()) });
        }
        pair.migrate(50).await;
    }

    pair.home.lock(intent(70, [entry(2, 7, true)])).await.unwrap();
    assert!(pair.home.members(request(keys(0, 7), 100)).now_or_never().is_some());
    let mut waiting = pair.home.members(request(keys(0, 8), 100));
    assert!((&mut waiting).now_or_never().is_none());
    pair.home.finish(txn(70), Outcome::Aborted).await.unwrap();
    assert_eq!(waiting.await.unwrap().here.len(), 1);
    pair.close().await;
}

#[tokio::test]
async fn counts_follow_the_present_and_come_back_from_a_checkpoint() {
    let path = tempfile::tempdir().unwrap();
    let pair = Pair::open(path.path()).await;
    let label =
        |name: &str, vertex, present| Write::entry(Set::Label(name.into()), gid(vertex), None, present);
    let vertices = (1..=4).flat_map(|n| [set(n, 0), entry(n, n / 2, true), label("A", n, true)]);
    let edges = [edge(7, "K", Some(0)), edge(8, "K", Some(0)), edge(9, "L", Some(0))].concat();
    pair.write(10, vertices.chain(edges).chain([label("B", 1, true)]).collect::<Vec<_>>()).await;
    pair.write(20, [entry(1, 0, false), entry(2, 1, false), entry(3, 1, true), label("B", 1, false)]).await;
    pair.write(30, [edge(9, "L", None), edge(8, "K", Some(1))].concat()).await;
    let expected = Statistics {
        vertices: 4,
        edges: 2,
        labels: [("A".into(), 4)].into(),
        kinds: [("K".into(), 2)].into(),
        indexes: [(INDEX, IndexCounts { entries: 2, keys: 2 })].into(),
    };
    assert_eq!(pair.home.statistics().await.unwrap(), expected);
    pair.home.group.checkpoint().await.unwrap();
    pair.close().await;

    let pair = Pair::open(path.path()).await;
    assert_eq!(pair.home.statistics().await.unwrap(), expected);
    pair.close().await;
}
