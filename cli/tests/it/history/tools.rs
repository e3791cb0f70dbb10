//! Reverting some objects, objects that come back, and what the procedures refuse.

use serde_json::json;
use yoredb_loadgen::client::Query;

use super::{commit, refusal, rows};
use crate::commands::{file, import};
use crate::database::{Database, NO_GC};

#[tokio::test]
async fn objects_come_back_with_their_ids_and_their_past() {
    let mut database = Database::start(4, NO_GC).await;
    let mut client = database.client();
    rows(&mut client, "CREATE CONSTRAINT FOR (a:A) REQUIRE a.no IS UNIQUE").await;
    let born = commit(&mut client, "CREATE (:A {no: 1})-[:R {n: 1}]->(:A {no: 2})").await;
    let graph = "MATCH (b:A)<-[r]-(a) RETURN [id(a), id(r), id(b), r.n] AS ids";
    let whole = rows(&mut client, graph).await;
    let (a, r) = (&whole[0][0][0], &whole[0][0][1]);
    let mut moments = vec![(born.clone(), whole.clone())];
    for round in 0..3 {
        moments.push((commit(&mut client, "MATCH (a:A {no: 1}) DETACH DELETE a").await, Vec::new()));
        if round == 1 {
            client.migrate().await.unwrap();
        }
        assert_eq!(
            refusal(&mut client, format!("CALL temporal.revert('{born}', [{r}])")).await,
            "ConstraintViolation"
        );
        let answer = client.query(format!("CALL temporal.revert('{born}', [{r}, {a}])")).await.unwrap();
        assert_eq!(answer.rows, [[1, 0, 0, 1, 0, 0]]);
        moments.push((answer.commit_time.unwrap(), whole.clone()));
    }
    for _ in 0..3 {
        for (time, expected) in &moments {
            assert_eq!(
                &rows(&mut database.client(), Query::new(graph).as_of(&**time)).await,
                expected,
                "{time}"
            );
            let by_id =
                Query::new(format!("MATCH (a) WHERE id(a) = {a} RETURN COUNT {{ (a)-->() }}")).as_of(&**time);
            assert_eq!(rows(&mut database.client(), by_id).await, vec![[1]; expected.len()], "{time}");
        }
        database.client().compact().await.unwrap();
        database.crash().await;
    }

    // Today's constraints hold.
    let mut client = database.client();
    commit(&mut client, "MATCH (a:A {no: 1}) DETACH DELETE a CREATE (:A {no: 1})").await;
    assert_eq!(
        refusal(&mut client, format!("CALL temporal.revert('{born}', [{a}])")).await,
        "ConstraintViolation"
    );
    assert_eq!(rows(&mut client, format!("CALL temporal.revert('{born}')")).await, [[1, 0, 1, 1, 0, 0]]);
    assert_eq!(rows(&mut client, format!("CALL temporal.erase({r})")).await, [[0, 1]]);
    assert_eq!(
        rows(&mut client, "MATCH (a) FOR TT ALL RETURN count(DISTINCT id(a)), sum(COUNT { (a)--() })").await,
        [[3, 0]]
    );
}

#[tokio::test]
async fn the_past_sees_only_the_log_of_its_time() {
    let database = Database::start(2, NO_GC).await;
    let mut client = database.client();
    let first = commit(&mut client, "CREATE (:A)-[:R]->()").await;
    let query = "MATCH (a:A) RETURN COUNT { CALL temporal.changes() YIELD op }, \
                 COUNT { CALL temporal.reachable(a) YIELD node }, COUNT { CALL temporal.paths(a, {duration: true}) YIELD path }";
    assert_eq!(rows(&mut client, query).await, [[3, 1, 0]]);
    commit(&mut client, "MATCH (a:A)-[r]->() DELETE r CREATE (a)-[:R]->()").await;
    assert_eq!(rows(&mut client, query).await, [[6, 2, 1]]);
    assert_eq!(rows(&mut client, Query::new(query).as_of(first)).await, [[3, 1, 0]]);
}

#[tokio::test]
async fn bad_arguments_change_nothing() {
    let database = Database::start(2, NO_GC).await;
    let mut client = database.client();
    commit(&mut client, "CREATE (:A)").await;
    for (call, code) in [
        ("commits('2021', '2020')", "ArgumentError"),
        ("changes('soon')", "ArgumentError"),
        ("diff('2999')", "FutureTime"),
        ("diff()", "SyntaxError"),
        ("revert(null)", "TypeError"),
        ("revert('2999')", "FutureTime"),
        ("revert('2020', null)", "TypeError"),
        ("revert('2020', [id(a), 12345])", "EntityNotFound"),
        ("erase([id(a), 12345])", "EntityNotFound"),
        ("erase(-1)", "ArgumentError"),
        ("erase(null)", "TypeError"),
        ("reachable(12345)", "EntityNotFound"),
        ("reachable(a, {hops: 1})", "ArgumentError"),
        ("reachable(a, {axis: 'x'})", "ArgumentError"),
        ("reachable(a, {from: '2021', to: '2020'})", "ArgumentError"),
        ("paths(a, {from: '2021', to: '2021'})", "ArgumentError"),
        ("paths(a, {maxHops: -1})", "ArgumentError"),
        ("paths(a, {types: [1]})", "TypeError"),
        ("rewind()", "ProcedureError"),
    ] {
        assert_eq!(
            refusal(&mut client, format!("MATCH (a:A) CALL temporal.{call} RETURN 1")).await,
            code,
            "{call}"
        );
    }
    assert_eq!(rows(&mut client, "CALL temporal.commits() YIELD changes").await, [[1]]);
}

#[tokio::test]
async fn events_become_valid_time_in_a_database_that_is_in_use() {
    let database = Database::start(2, NO_GC).await;
    commit(&mut database.client(), "CREATE (:Other)").await;
    let flags = "--from a --to b --time t --until u --axis vt";
    import(&database, &file(&database, "a,b,t,u,w\n1,2,2030-01-01,,5\n"), flags).unwrap();
    let summary = import(&database, &file(&database, "a,b,t,u\n3,1,2020-01-01,2031-01-01\n"), flags).unwrap();
    assert!(summary.contains("1 :Node"), "{summary}");
    let query = "UNWIND ['2019', '2020', '2030', '2031'] AS t MATCH (a)-[r]->(b) FOR VT AS OF t RETURN t, a.id, r.w ORDER BY t, a.id";
    let expected = json!([["2020", 3, null], ["2030", 1, 5], ["2030", 3, null], ["2031", 1, 5]]);
    assert_eq!(json!(rows(&mut database.client(), query).await), expected);
}
