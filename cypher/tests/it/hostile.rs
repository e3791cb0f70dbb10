//! Mangled, deep and long input gets an answer or an error, on half of the stack that a task has.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use yoredb_common::{ErrorCode, Value};

use crate::database::Database;

const STACK_BYTES: usize = 1 << 20;

/// What can stand around an expression, any number of times.
const WRAPPERS: &[(&str, &str)] = &[
    ("(", ")"),
    ("[", "]"),
    ("{a: ", "}"),
    ("NOT ", ""),
    ("- ", ""),
    ("", ".a"),
    ("", "[0]"),
    ("", " IS NULL"),
    ("1 + (", ")"),
    ("null OR null AND 1 = 1 + 1 * coalesce(", ")"),
    ("coalesce(", ")"),
    ("head(", ")"),
    ("null[", "..]"),
    ("CASE WHEN true THEN ", " END"),
    ("[x IN [1] | ", "]"),
    ("[x IN [n] WHERE (x)--() | ", "]"),
    ("any(x IN [1] WHERE ", ")"),
    ("reduce(a = 0, x IN [1] | ", ")"),
    ("EXISTS { MATCH (n) OPTIONAL MATCH (n) WHERE ", " }"),
    ("COUNT { RETURN ", " }"),
    ("[(n)-->() | ", "]"),
    ("exists((n)-[{a: ", "}]->())"),
    ("n {.name, a: ", "}"),
    ("COLLECT { RETURN 1 AS x UNION RETURN ", " AS x }"),
    ("reduce(a = 0, x IN [n] | [startNode(null), ", "] IS NULL)"),
    ("shortestPath((n)-[r* WHERE null = ", "]-(n))"),
];

fn on_small_stack(test: impl FnOnce(Database) + Send + 'static) {
    let mut database = Database { memory_limit_bytes: 32 << 20, ..Database::default() };
    database.run("CREATE CONSTRAINT FOR (p:Person) REQUIRE p.name IS UNIQUE").unwrap();
    database.run("CREATE (a:Person {name: 'Ada', n: 1})-[:KNOWS {since: 2020}]->(a)").unwrap();
    database.run("MATCH (a) SET a.n = 2").unwrap();
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(|| test(database)).unwrap().join().unwrap();
}

/// Seeded from `SEED` if that is set.
fn generator() -> StdRng {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().expect("SEED is a number"));
    println!("seed {seed}");
    StdRng::seed_from_u64(seed)
}

fn wrapped(wrappers: &[(&str, &str)]) -> String {
    let (open, close): (String, Vec<_>) = wrappers.iter().copied().unzip();
    format!("MATCH (n) RETURN {open}null{}", close.into_iter().rev().collect::<String>())
}

#[test]
fn nesting_works_up_to_a_limit() {
    on_small_stack(|mut database| {
        for wrapper in WRAPPERS {
            let mut is_refused = |depth| {
                let outcome = database.run(&wrapped(&vec![*wrapper; depth]));
                outcome
                    .inspect_err(|error| assert_ne!(error.code(), ErrorCode::SyntaxError, "{error}"))
                    .is_err_and(|error| error.code() == ErrorCode::LimitExceeded)
            };
            let least = (1..200).find(|depth| is_refused(*depth));
            assert!(least > Some(7), "{wrapper:?} is refused from {least:?}");
            assert!(is_refused(20_000), "{wrapper:?}");
        }
    });
}

#[test]
fn clauses_and_labels_nest_up_to_a_limit() {
    on_small_stack(|mut database| {
        for (start, open, core, close, end) in [
            ("", "CALL () { ", "RETURN 1 AS x", " } RETURN x", ""),
            ("", "CALL () { ", "CREATE ()", " }", ""),
            ("", "FOREACH (x IN [1] | CREATE () ", "", ")", ""),
            ("MATCH (n:", "!(A|", "B", ")", ") RETURN count(*)"),
        ] {
            let mut run = |depth| {
                database.run(&format!("{start}{}{core}{}{end}", open.repeat(depth), close.repeat(depth)))
            };
            let (least, error) = (1..200).find_map(|depth| Some((depth, run(depth).err()?))).unwrap();
            assert!(least > 7 && error.code() == ErrorCode::LimitExceeded, "{open} at {least}: {error}");
            assert_eq!(run(20_000).unwrap_err().code(), ErrorCode::LimitExceeded, "{open}");
        }
    });
}

#[test]
fn mixed_nesting_overflows_nothing() {
    on_small_stack(|mut database| {
        let mut random = generator();
        for _ in 0..500 {
            let kinds: Vec<_> = (0..3).map(|_| *WRAPPERS.choose(&mut random).unwrap()).collect();
            let wrappers: Vec<_> =
                (0..random.random_range(1..110)).map(|_| *kinds.choose(&mut random).unwrap()).collect();
            let _ = database.run(&wrapped(&wrappers));
        }
    });
}

#[test]
fn long_runs_are_not_deep() {
    on_small_stack(|mut database| {
        assert_eq!(database.value(&format!("RETURN 0{}", " + 1".repeat(20_000))), Value::Integer(20_000));
        let conjunction = format!("MATCH (n) WHERE true{} RETURN n.n", " AND n.n = 2".repeat(5000));
        assert_eq!(database.value(&conjunction), Value::Integer(2));
        let pipeline = format!("WITH 0 AS x {} RETURN x", "WITH x + 1 AS x ".repeat(5000));
        assert_eq!(database.value(&pipeline), Value::Integer(5000));
        assert_eq!(database.value(&["RETURN 1 AS x"; 2000].join(" UNION ")), Value::Integer(1));

        let links = (0..4000).map(|i| format!("CREATE (n{i})-[:NEXT]->(n{} {{i: {i}}}) ", i + 1));
        let script = format!("CREATE (n0) {}", links.collect::<String>());
        assert_eq!(database.run(&script).unwrap().outcome.stats.nodes_created, 4001);
    });
}

#[test]
fn what_is_too_large_is_refused() {
    on_small_stack(|mut database| {
        for query in [
            "RETURN reduce(a = [], x IN range(1, 100000) | [a])".to_owned(),
            "RETURN reduce(a = {}, x IN range(1, 100000) | {a: a})".to_owned(),
            "RETURN reduce(a = [], x IN range(1, 100000) | [] + {a: a})".to_owned(),
            format!("WITH 1 AS x {} RETURN x", "WITH [x] AS x ".repeat(5000)),
            format!("WITH 1 AS x {} RETURN x", "WITH collect(x) AS x ".repeat(5000)),
            format!("WITH 1 AS x {} RETURN x", "WITH x ".repeat(60_000)),
            format!("MATCH (){} RETURN 1", "--()".repeat(20_000)),
            format!("RETURN 1 AS {}", "x".repeat(2000)),
            format!("RETURN [{}1]", "1,".repeat(500_000)),
        ] {
            let error = database.run(&query).map(drop).expect_err(&query[..40]);
            assert_eq!(error.code(), ErrorCode::LimitExceeded, "{error}");
        }
    });
}

/// Splices the statements of the golden scripts into each other, word by word and character by character.
#[test]
fn mangled_statements_fail_cleanly() {
    let scripts = std::fs::read_dir("tests/scripts").unwrap().map(|entry| entry.unwrap().path());
    let scripts: std::collections::BTreeSet<_> = scripts.collect();
    let text: String = scripts.iter().map(|path| std::fs::read_to_string(path).unwrap()).collect();
    on_small_stack(move |database| {
        let database = Database { timeout: Duration::from_millis(200), ..database };
        let mut random = generator();
        let statements = text.lines().filter_map(|line| line.strip_prefix("> "));
        let statements: Vec<Vec<_>> = statements
            .map(|line| line.split_inclusive([' ', '(', ')', '[', ']', ',', '\'']).collect())
            .collect();
        let extremes =
            ["9223372036854775807", "-9223372036854775808", "1e308", "0.0/0.0", "null", "é", "\\", "`"];
        let mut answered = 0;
        for _ in 0..20_000 {
            let mut words = statements.choose(&mut random).unwrap().clone();
            for _ in 0..random.random_range(1..3) {
                let (at, other) =
                    (random.random_range(0..words.len()), statements.choose(&mut random).unwrap());
                let from = random.random_range(0..other.len());
                match random.random_range(0..6) {
                    0 => words[at] = "",
                    1 => words[at] = &words[at][..words[at].floor_char_boundary(random.random_range(0..8))],
                    2 => words[at] = other[from],
                    3 => drop(words.splice(at.., other[from..].iter().copied())),
                    4 => words.insert(at, other[from]),
                    _ => {
                        let rest = words[at].trim_start_matches(|it: char| it.is_alphanumeric() || it == '.');
                        words.splice(at..=at, [*extremes.choose(&mut random).unwrap(), rest]);
                    }
                }
            }
            let query = words.concat();
            match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| database.clone().run(&query))) {
                Ok(Ok(_)) => answered += 1,
                Ok(Err(error)) if error.code() == ErrorCode::SyntaxError => {
                    assert!(error.position().is_some(), "`{query}` has no place for {error}");
                }
                Ok(Err(_)) => {}
                Err(_) => panic!("`{query}` panicked"),
            }
        }
        assert!(answered > 500, "only {answered} statements got as far as running");
    });
}
