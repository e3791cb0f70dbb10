//! Each format of export imports again to an equal graph.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use yoredb_loadgen::client::Query;

use super::{rows, run, saved, size};
use crate::database::Database;

const FORMATS: [(&str, &str); 3] = [
    ("csv", "csv --nodes out/nodes.csv --relationships out/relationships.csv"),
    ("graphml", "graphml out"),
    ("cypher", "cypher out"),
];

/// Each is stored by itself, under a name of its own, and in a list.
const VALUES: &str = r#"[true, 7, -9223372036854775808, 2.0, -0.0, 1e300, 5e-324, 0.1 + 0.2, 0.0 / 0, -1.0 / 0,
    '', ' ', ' padded ', '007', '7', 'true', 'NaN', '2020-04-13', 'a,b;c|d\te', '"', '\'quoted\'', 'back\\slash\\;', '# no comment',
    'two\nlines', 'cr\r', 'crlf\r\nx', '\u0000\u0001\uffff\ufeff\u0085\u2028', '<b>&amp;]]></b>', '=1+1', '+65', '-x', '@you', '\t=1', ' =1', 'é😀', '$x // `;',
    date('2020-04-13'), date('-000100-01-01'), localtime('10:30:00.000000001'), time('10:30-02:00'), localdatetime('2020-04-13T10:30'),
    datetime('2020-04-13T10:30:00.123456789Z'), datetime('2020-10-25T02:30+01:00[Europe/Paris]'), datetime('1800-01-01T00:00[Europe/Berlin]'),
    duration('P1Y2M-3DT4.5S'), duration('PT0S')]"#;

const NAMES: [&str; 16] = [
    "id",
    "labels",
    "label",
    "labelV",
    "labelE",
    "|a|a|a",
    "~id",
    ":ID",
    "a:int",
    "a;b",
    "a, \"b\" <c>",
    " =x",
    "#",
    "`",
    "two\r\nlines",
    "x(y)",
];

const SLICES: [&str; 8] = [
    "CREATE (a:Card {no: 1})-[:PAYS {n: 1}]->(b:Shop {no: 2}), (b)-[:LIKES]->(b), (a)-[:PAYS {n: 2}]->(b)",
    "MATCH (a:Card {no: 1}) FOR VT FROM '2020-01-01' TO '2021-01-01' SET a.limit = date('2020-06-01'), a:Gold",
    "MATCH (a:Card {no: 1}) FOR VT FROM '2022-01-01' TO '2023-01-01' DETACH DELETE a",
    "MATCH ()-[r:PAYS {n: 1}]->() FOR VT FROM '2019-01-01' TO '2020-06-01' SET r.late = true",
    // Neighbouring slices that say the same stay two.
    "MATCH (b:Shop) FOR VT FROM '2030-01-01T00:00:00.000001Z' SET b.closed = true",
    "MATCH (b:Shop) FOR VT ALL REMOVE b.closed",
    "MATCH (b:Shop) FOR VT AS OF '1900-01-01' CREATE (:Past {no: 3})-[:SAW]->(b) FOR VT FROM null TO '1950-01-01'",
    "CREATE (:Future {no: 4}) FOR VT FROM '2999-01-01'",
];

pub(super) async fn fill(database: &Database) {
    let mut statements = vec![
        "CREATE CONSTRAINT card_no FOR (c:Card) REQUIRE c.no IS UNIQUE".to_owned(),
        "CREATE INDEX paid FOR ()-[r:PAYS]-() ON (r.n, r.late)".to_owned(),
        "CREATE (), (:Lists {no: 5, empty: [], negative: [-1, 2], text: ['a', ' b ']})".to_owned(),
        format!(
            "WITH {VALUES} AS values UNWIND range(0, size(values) - 1) AS i WITH i, values, values[i] AS value \
             CREATE (n:Value {{no: 100 + i, mixed: value, all: values}})-[r:HAS {{mixed: value}}]->(n) \
             SET n['one' + i] = value, n['list' + i] = [value, value], r['one' + i] = value"
        ),
    ];
    for (number, name) in NAMES.map(|name| format!("`{}`", name.replace('`', "``"))).iter().enumerate() {
        statements.push(format!(
            "CREATE (n:{name}:Name {{no: {}, {name}: ':x'}})-[:{name} {{{name}: 'y'}}]->(n)",
            10 + number
        ));
    }
    for statement in statements.iter().map(String::as_str).chain(SLICES) {
        database.client().query(statement).await.unwrap();
    }
}

/// Every object as its slices, with the nodes' `no` in place of ids, and with what JSON does not show of the types.
pub(super) async fn graph(database: &Database, as_of: &str) -> Vec<String> {
    const KINDS: &str = "[key IN keys(x) | [key, [item IN [] + x[key] | item = toString(item)]]]";
    let mut objects = BTreeMap::<_, Vec<_>>::new();
    for (pattern, names) in [("(x)", "labels(x)"), ("(a)-[x]->(b)", "[type(x), a.no, b.no]")] {
        let query = format!(
            "MATCH {pattern} FOR VT ALL RETURN DISTINCT id(x), {names}, vt(x), properties(x), {KINDS}"
        );
        for mut row in database.client().query(Query::new(query).as_of(as_of)).await.unwrap().rows {
            let id = row.remove(0).to_string();
            row.iter_mut()
                .filter_map(Value::as_array_mut)
                .for_each(|list| list.sort_by_key(Value::to_string));
            objects.entry(id).or_default().push(json!(row).to_string());
        }
    }
    objects.values_mut().for_each(|slices| slices.sort());
    let mut objects = Vec::from_iter(objects.into_values().map(|slices| slices.join("\n")));
    objects.sort();
    objects
}

#[tokio::test]
async fn every_format_gives_the_graph_of_its_time_again() {
    let source = Database::start(3, &[]).await;
    fill(&source).await;
    let then = source.client().query("RETURN 1").await.unwrap().read_time.unwrap();
    let expected = graph(&source, &then).await;
    assert!(expected.len() > 120 && expected.iter().any(|object| object.lines().count() == 4));
    source.client().query("MATCH (n:Value) DETACH DELETE n CREATE (:Later)").await.unwrap();
    source.client().migrate().await.unwrap();

    for (format, import) in FORMATS {
        let copy = Database::start(2, &[]).await;
        let out = copy.dir.path().join("out");
        run(&source, &format!("export --as-of {then} --format {format} --out {}", out.display())).unwrap();
        run(&copy, &format!("import {import}")).unwrap();
        let found = graph(&copy, "NOW").await;
        assert_eq!(found.len(), expected.len(), "{format}");
        found.iter().zip(&expected).for_each(|(found, expected)| assert_eq!(found, expected, "{format}"));
        if format == "csv" {
            ["out/nodes.csv", "out/relationships.csv"]
                .iter()
                .for_each(|file| assert_no_formula(&saved(&copy, file)));
        }
    }
}

fn assert_no_formula(text: &str) {
    let rows = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes()).into_records();
    for row in rows.map(Result::unwrap) {
        let is_formula =
            |cell: &&str| cell.trim().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
        assert_eq!(row.iter().find(is_formula), None);
    }
}

#[tokio::test]
async fn an_empty_graph_and_the_schema_come_through() {
    let (source, copy) = (Database::start(1, &[]).await, Database::start(1, &[]).await);
    source
        .client()
        .query("CREATE CONSTRAINT `card no` FOR (c:Card) REQUIRE (c.no, c.bank) IS UNIQUE")
        .await
        .unwrap();
    source.client().query("CREATE INDEX paid FOR ()-[r:PAYS]-() ON (r.n)").await.unwrap();
    for (format, import) in FORMATS {
        let out = copy.dir.path().join(format);
        let report = run(&source, &format!("export --format {format} --out {}", out.display())).unwrap();
        assert!(report.contains("0 nodes and 0 relationships"), "{report}");
        run(&copy, &format!("import {}", import.replace("out", format))).unwrap();
    }
    assert_eq!(size(&copy).await, json!([0, 0]));
    let schema = "SHOW INDEXES YIELD name, entityType, labelsOrTypes, properties, owningConstraint";
    assert_eq!(rows(&copy, schema).await, rows(&source, schema).await);

    let error = run(&source, "export --as-of 2999-01-01 --format cypher --out never").unwrap_err();
    assert!(error.contains("FutureTime") && !source.dir.path().join("never").exists(), "{error}");
}

#[tokio::test]
async fn a_header_is_read_back_whatever_its_names_hold() {
    for name in ["a|b|c|d", "a;b;c;d", "a\tb\tc\td", "a b c d", "rdfs:label"] {
        let database = Database::start(1, &[]).await;
        database.client().query(format!("CREATE (:A {{`{name}`: 1}})")).await.unwrap();
        run(&database, "export --format csv --out out").unwrap();
        run(&database, &format!("import {}", FORMATS[0].1)).unwrap();
        assert_eq!(rows(&database, "MATCH (a:A) RETURN keys(a)").await, json!([[[name]], [[name]]]));
    }
}

#[tokio::test]
async fn an_export_replaces_both_files_or_neither_and_keeps_them_private() {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    let database = Database::start(1, &[]).await;
    let [nodes, edges] =
        ["out/nodes.csv", "out/relationships.csv"].map(|name| database.dir.path().join(name));
    fs::create_dir_all(&edges).unwrap();
    fs::write(&nodes, "earlier").unwrap();
    fs::set_permissions(&nodes, fs::Permissions::from_mode(0o600)).unwrap();
    run(&database, "export --format csv --out out").unwrap_err();
    assert_eq!(saved(&database, "out/nodes.csv"), "earlier");
    fs::remove_dir(edges).unwrap();
    run(&database, "export --format csv --out out").unwrap();
    assert_eq!(fs::metadata(nodes).unwrap().permissions().mode() & 0o777, 0o600);
}
