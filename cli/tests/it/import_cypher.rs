//! `yoredb import cypher`, against a real server.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use flate2::write::GzEncoder;
use serde_json::{Value, json};

use crate::database::{BINARY, Database, yoredb};

fn import_file(database: &Database, path: &Path) -> Result<String, String> {
    let state = database.dir.path().join("state");
    let [path, state] = [path, &state].map(|it| it.to_str().unwrap());
    yoredb(&["import", "cypher", path, "--url", database.server.url(), "--state-dir", state])
}

fn import(database: &Database, script: impl AsRef<[u8]>) -> Result<String, String> {
    let path = database.dir.path().join("script.cypher");
    std::fs::write(&path, script).unwrap();
    import_file(database, &path)
}

async fn rows(database: &Database, query: &str) -> Value {
    json!(database.client().query(query).await.unwrap().rows)
}

/// In the form that APOC exports.
const EXPORT: &str = r#":begin
CREATE RANGE INDEX FOR (n:Person) ON (n.name);
CREATE CONSTRAINT UNIQUE_IMPORT_NAME FOR (node:`UNIQUE IMPORT LABEL`) REQUIRE (node.`UNIQUE IMPORT ID`) IS UNIQUE;
:commit
CALL db.awaitIndexes(300);
:begin
:param rows => [{_id:0, properties:{born:date('1990-10-31'), name:"Zoë; \"Z\"", height:2.0}}, {_id:1, properties:{name:"Al"}}]
UNWIND $rows AS row
CREATE (n:`UNIQUE IMPORT LABEL`{`UNIQUE IMPORT ID`: row._id}) SET n += row.properties SET n:Person;
:param rows => [{start: {_id:0}, end: {_id:1}, properties:{since:2016}}]
UNWIND $rows AS row
MATCH (start:`UNIQUE IMPORT LABEL`{`UNIQUE IMPORT ID`: row.start._id})
MATCH (end:`UNIQUE IMPORT LABEL`{`UNIQUE IMPORT ID`: row.end._id})
CREATE (start)-[r:KNOWS]->(end) SET r += row.properties;
:commit
:begin
MATCH (n:`UNIQUE IMPORT LABEL`)  WITH n LIMIT 20000 REMOVE n:`UNIQUE IMPORT LABEL` REMOVE n.`UNIQUE IMPORT ID`;
:commit
:begin
DROP CONSTRAINT UNIQUE_IMPORT_NAME;
:commit
"#;

#[tokio::test]
async fn an_export_from_neo4j_keeps_its_types() {
    let database = Database::start(2, &[]).await;
    let summary =
        import(&database, format!("{EXPORT}:begin\nMATCH (n) DETACH DELETE n;\n:rollback")).unwrap();
    for fact in ["Ran 8 statements", "2 nodes created", "1 relationship created", "1 statement rolled back"] {
        assert!(summary.contains(fact) && !summary.contains("deleted"), "{summary}");
    }
    let query = "MATCH (a)-[k:KNOWS]->(b) RETURN a.name, a.born.year, a.height, k.since, labels(b), keys(b)";
    assert_eq!(rows(&database, query).await, json!([["Zoë; \"Z\"", 1990, 2.0, 2016, ["Person"], ["name"]]]));
}

#[tokio::test]
async fn a_script_is_read_however_it_was_saved() {
    let database = Database::start(1, &[]).await;
    let script = "\u{feff}:begin\r\nCREATE ({name: 'Zoë\r\n'}); // one\r\n:commit\r\n";
    let mut zipped = GzEncoder::new(Vec::new(), Default::default());
    zipped.write_all(&script.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    import(&database, zipped.finish().unwrap()).unwrap();

    let mut command = Command::new(BINARY);
    command.args(["import", "cypher", "-", "--url", database.server.url()]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    assert!(child.wait().unwrap().success());

    import(&database, b"CREATE ({name: 'Zo\xeb\n'})").unwrap();
    let error =
        import(&database, b"CREATE ({in: 'UTF-8 \xc3\xab'});\nCREATE ({name: 'Zo\xeb'})").unwrap_err();
    assert!(error.contains("line 2") && error.contains("--encoding"), "{error}");
    assert!(import(&database, "// nothing\n;").unwrap_err().contains("holds no statements"));
    assert_eq!(rows(&database, "MATCH (n) RETURN n.name").await, json!(vec![["Zoë\n"]; 3]));
}

#[tokio::test]
async fn a_failure_says_where_it_lies_and_what_is_committed() {
    let database = Database::start(2, &[]).await;
    let script = "CREATE (:A);\n\n:begin\nCREATE (:B); MATCH (n)\n  RETURN oops;\n:commit\nCREATE (:C);";
    let error = import(&database, script).unwrap_err();
    for fact in [
        "script.cypher:5:10: SyntaxError",
        "1 statement.",
        "1 node created",
        "from the transaction at line 3 on",
    ] {
        assert!(error.contains(fact), "{error}");
    }
    let error = import(&database, "CREATE (:D);\n:source more.cypher").unwrap_err();
    assert!(error.contains("script.cypher:2:1") && error.contains("Nothing was run."), "{error}");
    let error = import(&database, ":param a => [1, oops]\nCREATE (:E {a: $a})").unwrap_err();
    assert!(error.contains("script.cypher:1:17") && error.contains("Nothing was committed."), "{error}");
    assert_eq!(rows(&database, "MATCH (n) RETURN labels(n)").await, json!([[["A"]]]));
}

#[tokio::test]
#[ignore = "reads Neo4j's Movies graph from YOREDB_TEST_DATA"]
async fn the_movies_graph_has_its_known_size() {
    let data = std::env::var_os("YOREDB_TEST_DATA").expect("YOREDB_TEST_DATA names the folder of data sets");
    let database = Database::start(4, &[]).await;
    import_file(&database, &Path::new(&data).join("movies-cypher/movies.cypher")).unwrap();
    let size = "MATCH (n) WITH count(n) AS vertices MATCH ()-[r]->() RETURN vertices, count(r)";
    assert_eq!(rows(&database, size).await, json!([[171, 253]]));
}
