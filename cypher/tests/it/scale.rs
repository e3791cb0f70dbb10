//! Large inputs: reads are batched and lazy, and the deadline and the memory budget hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use yoredb_common::{ErrorCode, Value};
use yoredb_cypher::Statement;

use crate::database::Database;

/// 5,000 users with a unique id, each of whom knows the next.
fn chain() -> Database {
    let mut database = Database::default();
    database.run("CREATE CONSTRAINT FOR (u:User) REQUIRE u.id IS UNIQUE").unwrap();
    database.run("UNWIND range(1, 5000) AS id CREATE (:User {id: id})").unwrap();
    let link =
        "UNWIND range(1, 4999) AS id MATCH (a:User {id: id}), (b:User {id: id + 1}) CREATE (a)-[:KNOWS]->(b)";
    assert_eq!(database.run(link).unwrap().outcome.stats.relationships_created, 4999);
    database
}

#[test]
fn reads_are_batched() {
    let mut database = chain();
    for (query, count) in [
        ("UNWIND range(1, 3000) AS id MATCH (:User {id: id})-->(b) RETURN count(b)", 3000),
        ("MATCH (a:User) OPTIONAL MATCH (a)<--(b) RETURN count(b)", 4999),
        ("MATCH (a:User) WHERE NOT (a)-->() RETURN count(*)", 1),
        ("MATCH (a:User) WHERE a.id IN range(1, 4000) RETURN count(*)", 4000),
        ("UNWIND range(1, 200) AS id MATCH (:User {id: id})-[*3]->() RETURN count(*)", 200),
        ("UNWIND range(1, 20) AS x MATCH (a:User) RETURN count(*)", 100_000),
        ("MATCH (a:User), (b:User) WHERE a.id + 1 = b.id * 2 RETURN count(*)", 2500),
        ("MATCH (a:User) CALL (a) { MATCH (a)-->(b) RETURN b } RETURN count(b)", 4999),
        ("UNWIND range(1, 200) AS id MATCH (:User {id: id})-[*..4]->(b) RETURN count(DISTINCT b)", 203),
    ] {
        let answer = database.run(query).unwrap();
        assert_eq!(answer.rows, [[Value::Integer(count)]], "{query}");
        assert!(answer.calls <= 25, "{} calls for {query}", answer.calls);
    }
}

#[test]
fn merge_is_batched_and_sees_earlier_rows() {
    let mut database = chain();
    let nodes = "UNWIND range(0, 3999) AS i MERGE (u:User {id: 4501 + i / 2 % 1000}) \
                 ON CREATE SET u += {seen: 1} ON MATCH SET u.seen = coalesce(u.seen, 0) + 1";
    let answer = database.run(nodes).unwrap();
    assert_eq!((answer.outcome.stats.nodes_created, answer.calls), (500, 4));
    assert_eq!(database.value("MATCH (u:User {seen: 4}) RETURN count(*)"), Value::Integer(1000));

    let edges = "UNWIND range(0, 1999) AS i MATCH (a:User {id: 1 + i % 100}), (b:User {id: 2}) \
                 MERGE (a)-[:KNOWS]-(b)";
    let answer = database.run(edges).unwrap();
    assert_eq!((answer.outcome.stats.relationships_created, answer.calls), (98, 6));
}

/// A ladder of 60 rungs has 2^60 trails from end to end.
#[test]
fn searches_for_ends_do_not_follow_every_trail() {
    let mut database = chain();
    database.run("MATCH (a:User)-->(b) WHERE a.id <= 60 CREATE (a)-[:KNOWS]->(b)").unwrap();
    for (query, count) in [
        ("MATCH (:User {id: 1})-[*..60]->(b) RETURN count(DISTINCT b)", 60),
        ("MATCH (a:User {id: 1}) WHERE NOT EXISTS { (a)-[*..60]->({id: 62}) } RETURN count(*)", 1),
        ("MATCH p = shortestPath((:User {id: 1})-[*]-(:User {id: 61})) RETURN length(p)", 60),
        (
            "MATCH p = shortestPath((:User {id: 1})-[*]-(:User {id: 61})) WHERE length(p) < 60 RETURN count(*)",
            0,
        ),
        ("MATCH (a:User {id: 1}) MATCH shortestPath((a)-[*..50]->(a)) RETURN count(*)", 0),
    ] {
        assert_eq!(database.value(query), Value::Integer(count), "{query}");
    }
    // From the start alone this would take a call for each of the 5,000 users.
    database.run("CREATE (:User {id: 0})").unwrap();
    let stranded =
        database.run("MATCH shortestPath((:User {id: 100})-[*]-(:User {id: 0})) RETURN 1").unwrap();
    assert!(stranded.rows.is_empty() && stranded.calls < 10, "{} calls", stranded.calls);
}

#[test]
fn limit_stops_the_search() {
    let mut database = chain();
    assert_eq!(database.run("MATCH (n) RETURN n LIMIT 3").unwrap().calls, 1);
    assert!(database.run("MATCH (:User {id: 1})-[*]->(n) RETURN n LIMIT 3").unwrap().calls < 20);
    let endless = "UNWIND range(1, 100000000000) AS i RETURN i SKIP 5000 LIMIT 1";
    assert_eq!(database.value(endless), Value::Integer(5001));
}

#[test]
fn an_anonymous_end_is_fetched_only_under_a_range() {
    let mut database = chain();
    let mut calls =
        |time| database.run(&format!("MATCH (:User {{id: 1}})-->() {time} RETURN 1")).unwrap().calls;
    assert_eq!([calls(""), calls("FOR TT AS OF '2026-01-02'"), calls("FOR TT ALL")], [2, 2, 3]);
}

#[test]
fn rows_keep_their_order_across_batches() {
    let mut database = chain();
    let query = "UNWIND range(6000, 3001, -1) AS id OPTIONAL MATCH (u:User {id: id})-[*0..1]->() \
                 WITH DISTINCT id RETURN collect(id) = range(6000, 3001, -1)";
    assert_eq!(database.value(query), Value::Boolean(true));
}

#[test]
fn streaming_needs_little_memory() {
    let mut database = Database { memory_limit_bytes: 256 << 10, ..Database::default() };
    for (query, result) in [
        ("UNWIND range(1, 50000) AS i WITH [i, toString(i)] AS pair RETURN sum(size(pair))", 100_000),
        ("UNWIND range(1, 50000) AS i RETURN i ORDER BY i % 1000 DESC, i DESC SKIP 2 LIMIT 1", 47_999),
        ("UNWIND range(1, 50000) AS i RETURN count(DISTINCT i % 10)", 10),
        ("WITH range(1, 1000) AS all UNWIND all AS i WITH all, i ORDER BY i LIMIT 200 RETURN count(*)", 200),
        ("RETURN size(reduce(text = '', i IN range(1, 3000) | text + 'ab'))", 6000),
    ] {
        assert_eq!(database.value(query), Value::Integer(result), "{query}");
    }
}

#[test]
fn whatever_grows_is_charged() {
    let mut database = Database { memory_limit_bytes: 1 << 20, ..Database::default() };
    database.run("UNWIND range(1, 12) AS i CREATE (:N)").unwrap();
    database.run("MATCH (a), (b) CREATE (a)-[:R]->(b)").unwrap();
    let endless = "UNWIND range(1, 100000000000) AS i";
    let long_text = "WITH reduce(s = 'x', i IN range(1, 16) | s + s) AS s";
    for query in [
        "RETURN range(1, 100000000000)".to_owned(),
        "RETURN range(-9223372036854775808, 9223372036854775807)".to_owned(),
        format!("{endless} RETURN collect(i)"),
        format!("{endless} RETURN i ORDER BY i"),
        format!("{endless} RETURN count(DISTINCT i)"),
        format!("{endless} WITH DISTINCT i RETURN count(*)"),
        format!("{endless} RETURN i, count(*)"),
        format!("{endless} CREATE ()"),
        "RETURN reduce(s = 'x', i IN range(1, 64) | s + s)".to_owned(),
        "RETURN reduce(l = [1], i IN range(1, 64) | l + l)".to_owned(),
        "RETURN reduce(l = [1], i IN range(1, 64) | [l, l])".to_owned(),
        "RETURN [i IN range(1, 1000) | range(1, 1000)]".to_owned(),
        "UNWIND range(1, 1000) AS i RETURN range(1, 1000)".to_owned(),
        format!("{long_text} RETURN replace(s, 'x', s)"),
        format!("{long_text} RETURN split(s, '')"),
        format!("{long_text} UNWIND range(1, 100) AS i WITH s, i ORDER BY i RETURN count(*)"),
        format!("{long_text} MATCH (n)-->() CREATE ({{copy: s}})"),
        "MATCH (n) RETURN [p = (n)-[*]->() | p]".to_owned(),
    ] {
        let error = database.run(&query).expect_err(&query);
        assert_eq!(error.code(), ErrorCode::LimitExceeded, "{query}");
        assert!(error.message().contains("--query-memory"), "{query}: {error}");
    }
}

#[test]
fn every_long_loop_meets_the_deadline() {
    let mut database = Database::default();
    database.run("UNWIND range(1, 6) AS i CREATE (:N)").unwrap();
    database.run("MATCH (a), (b) CREATE (a)-[:R]->(b)").unwrap();
    database.timeout = Duration::from_millis(30);
    for query in [
        "UNWIND range(1, 100000000000) AS i RETURN count(*)",
        "WITH range(1, 10000) AS l RETURN any(a IN l WHERE any(b IN l WHERE any(c IN l WHERE false)))",
        "MATCH ()-[*]-() RETURN count(*)",
        "MATCH (), (), (), (), (), (), (), (), (), (), (), (), (), (), (), (), (), () RETURN count(*)",
    ] {
        assert_eq!(database.run(query).expect_err(query).code(), ErrorCode::Timeout, "{query}");
    }
}

#[test]
fn a_long_query_shares_its_thread() {
    let database = Database::default();
    let query = database.compile("UNWIND range(1, 1000000) AS i RETURN count(*)");
    let Ok(Statement::Query(plan)) = query else { panic!("it compiles") };
    let turns = Arc::new(AtomicUsize::new(0));
    let counter = turns.clone();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        tokio::spawn(async move {
            loop {
                counter.fetch_add(1, Ordering::Relaxed);
                tokio::task::yield_now().await;
            }
        });
        database.execute(&plan).await.unwrap();
    });
    assert!(turns.load(Ordering::Relaxed) > 1);
}

#[tokio::test(start_paused = true)]
async fn the_deadline_is_on_the_clock_of_the_runtime() {
    let database = Database::default();
    let Ok(Statement::Query(plan)) = database.compile("RETURN 1") else { panic!("no plan") };
    let (early, late) = (database.execute(&plan), database.execute(&plan));
    assert_eq!(early.await.unwrap().0.rows, [[Value::Integer(1)]]);
    tokio::time::advance(database.timeout).await;
    assert_eq!(late.await.unwrap_err().code(), ErrorCode::Timeout);
}

#[test]
fn a_list_is_bounded_by_the_properties_of_the_objects_in_it() {
    let mut database = Database::default();
    database.params.insert("text".into(), "x".repeat(100_000).into());
    database.run("CREATE ({text: $text})").unwrap();
    let error = database.run("MATCH (n) UNWIND range(1, 10000) AS i RETURN collect(n)").unwrap_err();
    assert_eq!(error.code(), ErrorCode::LimitExceeded);
}

#[test]
fn an_object_with_ten_thousand_slices_is_built_changed_and_deleted_in_few_calls() {
    let mut database = Database::default();
    database.run("CREATE CONSTRAINT FOR (c:Card) REQUIRE c.no IS UNIQUE").unwrap();
    for query in [
        "UNWIND range(1, 10000) AS i MERGE (c:Card {no: 1}) FOR VT FROM i TO i + 1 SET c.n = i",
        "MATCH (c:Card {no: 1}) FOR VT ALL SET c.n = c.n * 2",
        "UNWIND range(1, 10000, 2) AS i MATCH (c:Card {no: 1}) FOR VT FROM i TO i + 1 DELETE c",
    ] {
        assert!(database.run(query).unwrap().calls < 30, "{query}");
    }
    assert_eq!(database.value("MATCH (c) FOR VT ALL RETURN sum(c.n)"), Value::Integer(50_010_000));
    assert_eq!(database.value("MATCH (c) FOR TT ALL RETURN count(*)"), Value::Integer(20_000));
}
