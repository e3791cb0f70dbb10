//! Fragments of queries, run on a real shard.

use std::time::Duration;

use yoredb_common::{ErrorCode, Map, Period, Set, Timestamp, Value, Version};
use yoredb_proto::{FragmentRequest, Part, ShardService, Span, Write};

use super::participant::Pair;
use super::reads::edge;
use super::{at, gid, intent, set, state};

/// Vertices 1 to 8 from time 10 on, the even ones under a label, with their ids for values. The first has two
/// edges, and at 20 the second gets the value 22.
async fn filled(path: &std::path::Path) -> Pair {
    let pair = Pair::open(path).await;
    let labels = [2, 4, 6, 8].map(|n| Write::entry(Set::Label("Even".into()), gid(n), None, true));
    let edges = [edge(11, "K", Some(5)), edge(12, "K", Some(6))].concat();
    pair.write(10, (1..=8).map(|n| set(n, n)).chain(labels).chain(edges).collect::<Vec<_>>()).await;
    pair.write(20, [set(2, 22)]).await;
    pair
}

fn fragment(text: &str) -> FragmentRequest {
    FragmentRequest {
        edition: Default::default(),
        at: at(100),
        window: Period::at(at(100)),
        past: false,
        part: Part::Page(None, Span::WHOLE),
        text: text.into(),
        params: Map::from([("p".into(), 4.into())]),
        timeout: Duration::from_secs(60),
        memory_limit_bytes: 1 << 20,
    }
}

fn numbers<const N: usize>(rows: &[[i64; N]]) -> Vec<Vec<Value>> {
    rows.iter().map(|row| row.map(Value::from).into()).collect()
}

#[tokio::test]
async fn a_fragment_scans_its_part_and_follows_outgoing_edges() {
    let path = tempfile::tempdir().unwrap();
    let pair = filled(path.path()).await;
    let run = async |text, part| {
        let answer = pair.home.run(FragmentRequest { part, ..fragment(text) }).await.unwrap();
        (answer.rows, answer.last)
    };
    let page = |after| Part::Page(Some("Even".into()), Span { after, limit: 3, ..Span::WHOLE });
    let large = "MATCH (c) WHERE c.v > $p RETURN c.v ORDER BY c.v";
    assert_eq!(run(large, page(None)).await, (numbers(&[[6], [22]]), Some(gid(6))));
    assert_eq!(run(large, page(Some(gid(6)))).await, (numbers(&[[8]]), None));

    let some = || Part::Vertices([5, 99, 1, 5].map(gid).into());
    assert_eq!(run("MATCH (c) RETURN c.v", some()).await.0, numbers(&[[5], [1], [5]]));
    assert_eq!(
        run("MATCH (c)-[e:K]->() RETURN c.v, count(*), sum(e.v)", some()).await.0,
        numbers(&[[1, 2, 11]])
    );
    assert_eq!(run("MATCH (c)-[:K]->() RETURN count(*)", some()).await.0, numbers(&[[2]]));
    pair.close().await;
}

#[tokio::test]
async fn its_present_is_the_window_of_the_request() {
    let path = tempfile::tempdir().unwrap();
    let pair = filled(path.path()).await;
    let version =
        |from, to, value, past| (Version { tt: Period::new(at(from), to), state: state(value) }, past);
    let versions = |rows: Vec<Vec<Value>>| -> Vec<_> {
        let version = |row: Vec<Value>| match &row[..] {
            [Value::Node(node)] if node.id == gid(2) => (node.version(), node.past),
            other => panic!("{other:?}"),
        };
        rows.into_iter().map(version).collect()
    };
    let second = FragmentRequest { part: Part::Vertices(vec![gid(2)]), ..fragment("MATCH (c) RETURN c") };
    for history_records in [0, 1] {
        let all = FragmentRequest { window: Period::new(at(0), at(101)), past: true, ..second.clone() };
        let answer = pair.home.run(all).await.unwrap();
        assert_eq!(
            versions(answer.rows),
            [version(10, at(20), 2, true), version(20, Timestamp::MAX, 22, true)]
        );
        assert_eq!(answer.history_records, history_records);

        let early = FragmentRequest { window: Period::at(at(15)), ..second.clone() };
        assert_eq!(
            versions(pair.home.run(early.clone()).await.unwrap().rows),
            [version(10, Timestamp::MAX, 2, false)]
        );
        let unaware = FragmentRequest { at: at(15), past: true, ..early };
        assert_eq!(
            versions(pair.home.run(unaware).await.unwrap().rows),
            [version(10, Timestamp::MAX, 2, true)]
        );
        pair.migrate(50).await;
    }
    pair.close().await;
}

#[tokio::test]
async fn a_page_whose_rows_outgrow_the_memory_is_shortened() {
    let path = tempfile::tempdir().unwrap();
    let pair = filled(path.path()).await;
    let (mut span, mut values, mut pages) = (Some(Span::WHOLE), Vec::new(), 0);
    while let Some(page) = span {
        let large = fragment("MATCH (c) RETURN c.v, range(1, 8000)");
        let answer = pair.home.run(FragmentRequest { part: Part::Page(None, page), ..large }).await.unwrap();
        values.extend(answer.rows.iter().map(|row| row[0].clone()));
        (span, pages) = (answer.last.map(|last| Span { after: Some(last), ..page }), pages + 1);
    }
    assert_eq!(values, [1, 22, 3, 4, 5, 6, 7, 8].map(Value::from));
    assert!(pages > 1);
    pair.close().await;
}

#[tokio::test]
async fn errors_keep_their_codes_and_lose_their_places() {
    let path = tempfile::tempdir().unwrap();
    let pair = filled(path.path()).await;
    for (text, code) in [
        ("MATCH (c) RETURN c.v / 0", ErrorCode::ArithmeticError),
        ("MATCH (c) RETURN toUpper(c.v)", ErrorCode::TypeError),
        ("MATCH (c) UNWIND range(1, 100000) AS n RETURN n", ErrorCode::LimitExceeded),
        ("MATCH (c) SET c.v = 1", ErrorCode::Internal),
        ("MATCH (c)-[e]-() RETURN e", ErrorCode::Internal),
        ("MATCH (c)-->(d) RETURN c.v, d.v", ErrorCode::Internal),
    ] {
        let error = pair.home.run(fragment(text)).await.unwrap_err();
        assert_eq!((error.code(), error.position()), (code, None), "{text}: {error}");
    }

    pair.home.lock(intent(70, [set(3, 0)])).await.unwrap();
    let blocked = FragmentRequest { timeout: Duration::from_millis(20), ..fragment("MATCH (c) RETURN c") };
    assert_eq!(pair.home.run(blocked).await.unwrap_err().code(), ErrorCode::Timeout);
    pair.close().await;
}
