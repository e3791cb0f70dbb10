//! Which statements read only a fixed past, and which can see when a version ended.

use yoredb_common::{Timestamp, Value};
use yoredb_cypher::{Plan, Statement, to_timestamp};

use crate::database::Database;
use crate::render;

/// Three users in a row, who age on 2, 3 and 4 January.
fn users() -> Database {
    let mut database = Database::default();
    database.run("CREATE CONSTRAINT FOR (u:User) REQUIRE u.id IS UNIQUE").unwrap();
    let user = |id| format!("(:User {{id: {id}, age: 0, born: '2000-01-0{id}'}})");
    database.run(&format!("CREATE {}-[:KNOWS]->{}-[:KNOWS]->{}", user(1), user(2), user(3))).unwrap();
    for _ in 0..3 {
        database.run("MATCH (u:User) SET u.age = u.age + 1").unwrap();
    }
    let params = "RETURN {id: 1, a: '2026-01-01', t: '2026-01-02', b: '2026-01-03', now: 'Now',
                          zone: {timezone: 'Z'}, never: '9999-12-31'}";
    let Value::Map(params) = database.value(params) else { panic!("no map") };
    Database { params: (*params).clone(), ..database }
}

fn day(day: u8) -> Timestamp {
    to_timestamp(&format!("2026-01-{day:02}").as_str().into()).unwrap()
}

fn plan(database: &Database, text: &str) -> Plan {
    match database.compile(text) {
        Ok(Statement::Query(plan)) => plan,
        other => panic!("`{text}`: {other:?}"),
    }
}

fn latest(database: &Database, text: &str) -> Option<Timestamp> {
    plan(database, text).latest_time_read(&database.input())
}

/// Also runs the statement before and after the whole graph is deleted.
fn assert_fixed(database: &Database, text: &str, expected: Timestamp) {
    assert_eq!(latest(database, text), Some(expected), "{text}");
    assert!(!plan(database, text).sees_version_ends(), "{text}");
    let mut later = Database { as_of: None, ..database.clone() };
    later.run("MATCH (n) DETACH DELETE n").unwrap();
    let [before, after] = [database.clone(), Database { as_of: database.as_of.clone(), ..later }]
        .map(|mut database| render::answer(&database.run(text).unwrap()));
    assert_eq!(before, after, "{text}");
}

#[test]
fn bounded_clauses_give_their_last_instant() {
    let database = users();
    for (text, expected) in [
        ("MATCH (u:User {id: $id}) FOR TT AS OF $t RETURN u.age", day(2)),
        ("MATCH (u:User {id: $id}) FOR TT FROM $a TO $b RETURN u.age", day(3).previous()),
        ("MATCH (u:User) FOR TT FROM $t TO $t RETURN u.age", day(2)),
        ("MATCH (u:User) FOR TT BETWEEN $a AND $b RETURN count(DISTINCT u)", day(3)),
        ("MATCH (:User {id: $id})-[:KNOWS]->(v) FOR TT AS OF $t RETURN v.id, date(v.born)", day(2)),
        ("MATCH (:User {id: $id})-->()-->(v) FOR TT FROM $a TO $b RETURN count(*)", day(3).previous()),
        ("FOR TT AS OF $t MATCH (u)-[r*]->(v) WHERE NOT (v)-->() RETURN u.id, size(r)", day(2)),
        ("MATCH ()-[r]->() FOR TT AS OF $t RETURN startNode(r).age", day(2)),
        ("MATCH (u) FOR TT AS OF $t WITH count(u) AS n MATCH (v) RETURN n, v.age", day(2)),
        ("MATCH (u) FOR TT AS OF $b OPTIONAL MATCH (u)-->(v) FOR TT AS OF $a RETURN v.age", day(3)),
        ("MATCH (u) FOR TT AS OF $a RETURN COUNT { MATCH (v) FOR TT AS OF $b }", day(3)),
        ("MATCH (u) FOR TT AS OF $t RETURN u.age AS x UNION MATCH (u) RETURN u.id AS x", day(2)),
        ("MATCH (u) FOR TT AS OF DATE '2026-01-02' RETURN u.age", day(2)),
        ("MATCH (u) FOR TT AS OF datetime($b) - duration('P1D') RETURN u.age", day(2)),
        ("MATCH (u) FOR TT AS OF datetime({year: 2026, timezone: 'Z'}) RETURN u.age", day(1)),
    ] {
        assert_fixed(&database, text, expected);
    }
}

#[test]
fn the_time_of_the_request_counts_as_a_clause() {
    let database = Database { as_of: Some(day(2).into()), ..users() };
    for (text, expected) in [
        ("MATCH (u:User {id: $id}) RETURN u.age", day(2)),
        ("MATCH (u) WHERE id(u) = 1 WITH count(*) AS n MATCH (v) RETURN n, v.age", day(2)),
        ("MATCH (u) MATCH (u)-->(v) FOR TT AS OF $b RETURN v.age", day(3)),
        ("MATCH (u) FOR TT AS OF $a RETURN u.age", day(2)),
    ] {
        assert_fixed(&database, text, expected);
    }
    for text in [
        "MATCH (u) FOR TT AS OF NOW RETURN u.age",
        "MATCH (u) MATCH (v) FOR TT ALL RETURN v.age",
        "MATCH (u) RETURN timestamp()",
        "MATCH (u) CREATE (:Copy {age: u.age})",
        "RETURN 1",
    ] {
        assert_eq!(latest(&database, text), None, "{text}");
    }
    for as_of in ["now", "soon", "9999-12-31"] {
        let database = Database { as_of: Some(as_of.into()), ..database.clone() };
        assert_eq!(latest(&database, "MATCH (u) RETURN u.age"), None, "{as_of}");
    }
}

#[test]
fn whatever_may_depend_on_the_read_time_gives_none() {
    let database = users();
    for text in [
        "MATCH (u) RETURN u.age",
        "FOR TT AS OF $t RETURN 1",
        "EXPLAIN MATCH (u) FOR TT AS OF $t RETURN u.age",
        "MATCH (u) FOR TT AS OF $t CREATE (:Copy {age: u.age})",
        // Reads of the present.
        "MATCH (u) MATCH (u)-->(v) FOR TT AS OF $t RETURN v.age",
        "WITH COUNT { MATCH (v) } AS n MATCH (u) FOR TT AS OF $t RETURN n",
        "WITH COUNT { MATCH (v) FOR TT AS OF $t } AS n MATCH (u) RETURN n",
        "MATCH (u) FOR TT AS OF $t MATCH (u) FOR TT AS OF NOW RETURN u.age",
        "MATCH (u) FOR TT AS OF $t WHERE EXISTS { MATCH (u) FOR TT AS OF NOW } RETURN u.age",
        "MATCH (u) RETURN u.age AS x UNION MATCH (u) FOR TT AS OF $t RETURN u.age AS x",
        "MATCH (u) FOR TT AS OF $t RETURN u.age AS x UNION MATCH (u) FOR TT AS OF NOW RETURN u.age AS x",
        // Times that are not fixed, and ranges without an end.
        "MATCH (u) FOR TT AS OF NOW RETURN u.age",
        "MATCH (u) FOR TT AS OF $now RETURN u.age",
        "MATCH (u) FOR TT AS OF 'n' + 'ow' RETURN u.age",
        "MATCH (u) FOR TT AS OF datetime() - duration('P1D') RETURN u.age",
        "MATCH (u) FOR TT AS OF datetime({timezone: 'Z'}) RETURN u.age",
        "MATCH (u) FOR TT AS OF datetime($zone) RETURN u.age",
        "MATCH (u) FOR TT AS OF toInteger(rand()) RETURN u.age",
        "MATCH (n) FOR TT AS OF $t MATCH (u) FOR TT AS OF n.born RETURN u.age",
        "MATCH (u) FOR TT ALL RETURN u.age",
        "MATCH (u) FOR TT FROM $a RETURN u.age",
        "MATCH (u) FOR TT FROM $a TO NOW RETURN u.age",
        "MATCH (u) FOR TT FROM $a TO $never RETURN u.age",
        // Times that fail.
        "MATCH (u) FOR TT FROM $b TO $a RETURN u.age",
        "MATCH (u) FOR TT AS OF $missing RETURN u.age",
        "MATCH (u) FOR TT AS OF 1 / 0 RETURN u.age",
        "MATCH (u) FOR TT AS OF null RETURN u.age",
        // The clock outside a clause.
        "MATCH (u) FOR TT AS OF $t RETURN timestamp()",
        "MATCH (u) FOR TT AS OF $t RETURN date.realtime()",
        "MATCH (u) FOR TT AS OF $t RETURN localdatetime($zone)",
        "WITH $zone AS zone MATCH (u) FOR TT AS OF $t RETURN date(zone)",
        "MATCH (u) FOR TT AS OF $t WHERE vt(u) CONTAINS NOW RETURN u.age",
    ] {
        assert_eq!(latest(&database, text), None, "{text}");
    }
}

#[test]
fn the_ends_of_an_edge_from_a_parameter_are_in_the_present() {
    let (mut database, text) = (users(), "FOR TT AS OF $t RETURN startNode($edge).age");
    let edge = database.value("MATCH ({id: 1})-[r]->() RETURN r");
    database.params.insert("edge".into(), edge);
    assert_eq!((database.value(text), latest(&database, text)), (Value::Integer(3), None));
}

#[test]
fn a_stored_property_cannot_ask_for_the_time_now() {
    assert!(users().run("CREATE ({born: $zone})").is_err());
}

#[test]
fn whole_objects_and_tt_show_when_versions_ended() {
    let database = users();
    for (rest, expected) in [
        ("RETURN u", true),
        ("RETURN r", true),
        ("RETURN p", true),
        ("RETURN *", true),
        ("RETURN collect({user: u})", true),
        ("RETURN endNode(r)", true),
        ("RETURN tt(u).to", true),
        ("WHERE tt(r).to IS NULL RETURN u.age", true),
        ("RETURN [n IN nodes(p) | tt(n)]", true),
        ("RETURN u.age, r.since, id(u), labels(u), type(r), length(p)", false),
        ("WITH DISTINCT u RETURN count(u)", false),
    ] {
        let text = format!("MATCH p = (u)-[r]->() FOR TT AS OF $t {rest}");
        assert_eq!(plan(&database, &text).sees_version_ends(), expected, "{text}");
        assert_eq!(latest(&database, &text), Some(day(2)), "{text}");
    }
}
