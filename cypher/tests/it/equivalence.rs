//! The planner's short cuts against the long way round, on random graphs with random histories.
//!
//! Each pair of queries means the same. The first takes a short cut, and the second is written so that it
//! cannot.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use yoredb_common::Statistics;

use crate::database::Database;
use crate::render;

const SEEDS: u64 = 12;
const TIMES: [&str; 3] = ["", "FOR TT AS OF '2026-01-03T12:00' ", "FOR TT ALL "];
const ARROWS: [(&str, &str); 3] = [("-", "->"), ("<-", "-"), ("-", "-")];

/// Seven vertices and about ten edges, with loops and parallel edges, some of which change or go.
fn random_graph(seed: u64) -> Database {
    let (mut random, mut database) = (StdRng::seed_from_u64(seed), Database::default());
    let values = ["0", "1", "1.0", "2", "2.5", "'a'", "'ab'", "null", "[1]", "0.0/0.0", "true"];
    let value = |random: &mut StdRng| values[random.random_range(0..values.len())];
    let nodes = (0..7).map(|id| {
        let label = ["A", "B", "A:B"][random.random_range(0..3)];
        format!("(:{label} {{id: {id}, w: {}, v: {}}})", random.random_range(0..3), value(&mut random))
    });
    database.run(&format!("CREATE {}", nodes.collect::<Vec<_>>().join(", "))).unwrap();
    for round in 0..6 {
        let mut clauses = Vec::new();
        for _ in 0..if round == 0 { 7 } else { 1 } {
            let [from, to, weight] = [7, 7, 3].map(|bound| random.random_range(0..bound));
            let (kind, value) = (["R", "R", "S"][random.random_range(0..3)], value(&mut random));
            clauses.push(format!("MATCH (a {{id: {from}}}), (b {{id: {to}}}) CREATE (a)-[:{kind} {{w: {weight}, v: {value}}}]->(b)"));
        }
        let change = ["SET a.w = (a.w + 1) % 3", "SET r.w = (r.w + 1) % 3", "DELETE r", "REMOVE a:A"]
            [random.random_range(0..4)];
        clauses.push(format!(
            "MATCH (a {{id: {}}})-[r]-() WITH a, r LIMIT 1 {change}",
            random.random_range(0..7)
        ));
        database
            .run(&clauses.iter().map(|clause| format!("CALL () {{ {clause} }} ")).collect::<String>())
            .unwrap();
    }
    for index in ["(n:A) ON (n.v)", "(n:B) ON (n.w, n.v)", "()-[n:R]-() ON (n.v)"] {
        database.run(&format!("CREATE INDEX FOR {index}")).unwrap();
    }
    let mut count =
        |names: [&str; 2]| names.map(|name| (name.into(), 10u64.pow(random.random_range(2..7)))).into();
    database.statistics =
        Statistics { labels: count(["A", "B"]), kinds: count(["R", "S"]), ..Statistics::default() };
    database
}

/// Checks that the queries agree at every time, that the first has `operator` in its plan and the second not,
/// and that they find something.
fn check(operator: &str, pairs: &[(String, String)]) {
    let mut found = 0;
    for seed in 0..SEEDS {
        let mut database = random_graph(seed);
        let mut plain = Database {
            schema: Default::default(),
            statistics: Default::default(),
            is_helpful: false,
            ..database.clone()
        };
        for (quick, slow) in pairs {
            let uses = |database: &mut Database, query| {
                render::rows(&database.run(&format!("EXPLAIN {query}")).unwrap())
                    .iter()
                    .any(|row| row.contains(operator))
            };
            if seed == 0 {
                assert!(
                    uses(&mut Database { statistics: Default::default(), ..database.clone() }, quick),
                    "{quick}"
                );
                assert!(operator == "OnShards" || !uses(&mut plain, slow), "{slow}");
            }
            for time in TIMES {
                let [ours, theirs] = [(&mut database, quick), (&mut plain, slow)].map(|(database, query)| {
                    let answer = database
                        .run(&format!("{time}{query}"))
                        .unwrap_or_else(|error| panic!("{query}: {error}"));
                    let mut rows = render::rows(&answer);
                    rows.sort();
                    rows
                });
                assert_eq!(ours, theirs, "seed {seed}: {time}{quick}");
                found += ours.len();
            }
        }
    }
    assert!(found > pairs.len() * SEEDS as usize, "the queries find next to nothing");
}

#[test]
fn pruning_reaches_the_vertices_that_trails_do() {
    let mut pairs = Vec::new();
    for (left, right) in ARROWS {
        for edge in ["*0..1", "*1..2", "*..3", ":R*..4", "*..4 {w: 1}", ":!S*"] {
            for pattern in
                [format!("(a){left}[{edge}]{right}(b)"), format!("(a), (a){left}[{edge}]{right}(a), (b:A)")]
            {
                let ending = "RETURN DISTINCT a.id, b.id";
                let named = pattern.replace(&format!("(a){left}"), &format!("p = (a){left}"));
                pairs.push((format!("MATCH {pattern} {ending}"), format!("MATCH {named} {ending}")));
            }
        }
    }
    check("Pruned", &pairs);
}

#[test]
fn shortest_paths_are_the_shortest_of_all_that_match() {
    let conditions = [
        ("*..4", "true"),
        ("*0..3", "length(p) < 3"),
        ("*2..3", "true"),
        (":R*..4", "all(r IN relationships(p) WHERE r.w > 0)"),
        ("*..4", "none(n IN nodes(p) WHERE n.w = 2)"),
        ("*..3", "any(n IN nodes(p) WHERE EXISTS { (n)-[:S]->() })"),
        ("*..3", "length(p) % 2 = 0"),
    ];
    let (mut all, mut one) = (Vec::new(), Vec::new());
    for (left, right) in ARROWS {
        for (edge, condition) in conditions {
            let pattern = format!("(a:A){left}[{edge}]{right}(b)");
            let grouped = format!(
                "MATCH p = {pattern} WHERE {condition} WITH a, b, collect(p) AS ps, min(length(p)) AS least"
            );
            let ids = "[x IN nodes(p) | x.id], [x IN relationships(p) | id(x)]";
            all.push((
                format!("MATCH p = allShortestPaths({pattern}) WHERE {condition} RETURN {ids}"),
                format!("{grouped} UNWIND ps AS p WITH p WHERE length(p) = least RETURN {ids}"),
            ));
            one.push((
                format!("MATCH p = shortestPath({pattern}) WHERE {condition} RETURN a.id, b.id, length(p)"),
                format!("{grouped} RETURN a.id, b.id, least"),
            ));
        }
    }
    check("AllShortestPaths", &all);
    check("ShortestPath", &one);
}

#[test]
fn a_hash_join_pairs_what_a_filter_would() {
    let cases = [
        ("(a), (b)", "a.v = b.v"),
        ("(a)-[r]->(), (b)", "b.w + 1 = r.w AND b.id > 1"),
        ("(a)-[r]->(), ()-[s]->(b)", "r.v = s.v"),
        ("(a)-[*..2]->(), (c)-[*..2]->(b)", "a.w = b.w + c.w"),
        ("(a), (b)", "[a, a.w] = [b, b.w]"),
    ];
    let pair = |(pattern, condition)| {
        let query = |between| format!("MATCH {pattern} {between} WHERE {condition} RETURN a.id, b.id");
        (query(""), query("WITH *"))
    };
    check("HashJoin", &cases.map(pair));
}

#[test]
fn a_range_finds_what_a_scan_does() {
    let tests = [
        "x.v > 1",
        "x.v >= 1",
        "1 > x.v",
        "x.v <= 2.5",
        "0 < x.v <= 2",
        "x.v >= 'a'",
        "x.v STARTS WITH 'a'",
        "x.v > false",
        "x.v > [0]",
        "x.v > null",
        "x.v > 0 AND x.v < 'z'",
        "x.v < k",
        "x.v STARTS WITH k",
    ];
    let pairs = |pattern: &str, more: &[&str]| -> Vec<_> {
        let query = |test| format!("UNWIND [2, ''] AS k MATCH {pattern} WHERE {test} RETURN *, id(x), tt(x)");
        tests.iter().chain(more).map(|test| (query(test), query(test))).collect()
    };
    check("IndexRangeSeek", &pairs("(x:A)", &[]));
    check("IndexRangeSeek", &pairs("(x:B {w: 1})", &[]));
    check("RelationshipIndexSeek", &pairs("(a)-[x:R]-(b)", &["x.v = 1", "x.v IN [1, 1.0, 'a', [1]]"]));
}

#[test]
fn shards_compute_what_the_coordinator_would() {
    let queries = [
        "MATCH (n) WHERE n.w > 0 AND NOT n:B RETURN n, tt(n)",
        "MATCH (n) WHERE any(x IN [n.v, n.w] WHERE x = 1) OR CASE n.w WHEN 0 THEN true END RETURN n",
        "MATCH (n) WHERE n.w < 2 MATCH (n)--(m) RETURN n.id, m.id",
        "MATCH (n) RETURN n.w, count(*), count(n.v), sum(n.id), avg(n.id), min(n.v), max(n.id)",
        "MATCH (n:Missing) RETURN count(*), sum(n.id), avg(n.id), min(n.id)",
        "MATCH (n)-[r]->() RETURN type(r), n.w, count(*), sum(r.w)",
        "MATCH ()-[:S]->() RETURN count(*)",
        "MATCH (n)-[r]->(m) WHERE r.w = 1 RETURN n, r, m",
        "MATCH (n) UNWIND labels(n) AS label RETURN DISTINCT label, n.w",
        "MATCH (n) RETURN n.id, n.w + 1 AS w ORDER BY w DESC, n.id SKIP 1 LIMIT 3",
        "MATCH (n) WITH n, count(*) AS c MATCH (n)-->(m) RETURN n.id, c, m.id",
    ];
    check("OnShards", &queries.map(|query| (query.to_owned(), query.to_owned())));
}
