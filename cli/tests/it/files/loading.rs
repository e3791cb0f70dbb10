//! What an import writes, and when it writes nothing.

use serde_json::json;

use super::{rows, run, save, saved, size};
use crate::database::Database;

#[tokio::test]
async fn bad_rows_stop_an_import_unless_they_are_skipped() {
    let database = Database::start(2, &[]).await;
    save(&database, "people.csv", "id,born,age:int\n1,13.04.1990,36\n2,,=old\n3,01.02.2000,26\n");
    save(&database, "knows.csv", "src,dst\n1,3\n1,2\n3\n");
    let import = "import csv --nodes Person=people.csv --relationships KNOWS=knows.csv";

    let error = run(&database, import).unwrap_err();
    assert!(
        error.contains("people.csv: row 3, column `age:int`") && error.contains("--skip-bad-rows"),
        "{error}"
    );
    let report = run(&database, &format!("{import} --skip-bad-rows --dry-run")).unwrap();
    for fact in [
        "2 (2 :Person)",
        "1 (1 :KNOWS)",
        "3 bad rows",
        "born = date, with the day first",
        "(1)-[:KNOWS]->(3)",
    ] {
        assert!(report.contains(fact), "{report}");
    }
    assert_eq!(size(&database).await, json!([0, 0]));

    run(&database, &format!("{import} --skip-bad-rows --rejects bad.csv")).unwrap();
    let query = "MATCH (a:Person)-[:KNOWS]->(b:Person) RETURN a.id, a.age, b.born.month";
    assert_eq!(rows(&database, query).await, json!([[1, 36, 2]]));
    assert_eq!(size(&database).await, json!([2, 1]));
    let rejects = saved(&database, "bad.csv");
    let rejects = csv::Reader::from_reader(rejects.as_bytes()).into_records().map(Result::unwrap);
    assert_eq!(
        Vec::from_iter(rejects.map(|it| format!("{} {} {} {}", &it[0], &it[1], &it[2], &it[4]))),
        ["people.csv 3 age:int 2,,=old", "knows.csv 3 dst 1,2", "knows.csv 4 dst 3"]
    );
}

#[tokio::test]
async fn relationships_alone_join_the_nodes_that_are_there() {
    let database = Database::start(2, &[]).await;
    save(&database, "people.csv", "id,name\n1,Al\n");
    save(&database, "knows.csv", "src,dst\n1,2\n2,1\n");
    run(&database, "import csv --nodes Person=people.csv").unwrap();
    assert!(run(&database, "import csv --relationships knows.csv").unwrap_err().contains("--label"));
    let error = run(&database, "import csv --relationships knows.csv --label Person --text-ids").unwrap_err();
    assert!(error.contains("would not match"), "{error}");

    run(&database, "import csv --relationships knows.csv --label Person").unwrap();
    let query = "MATCH (a:Person)-[:RELATED]->(b) RETURN a.id, a.name, b.id ORDER BY a.id";
    assert_eq!(rows(&database, query).await, json!([[1, "Al", 2], [2, null, 1]]));
    assert_eq!(size(&database).await, json!([2, 2]));

    rows(&database, "MATCH (p:Person {id: 2}) FOR VT FROM '2015-01-01' DETACH DELETE p").await;
    let error = run(&database, "import csv --relationships knows.csv --label Person").unwrap_err();
    assert!(error.contains("the id 2 has valid periods"), "{error}");
}

#[tokio::test]
async fn json_lines_become_the_past() {
    let database = Database::start(2, &[]).await;
    let lines = [
        r#"{"at": "2020-02-01", "from": "bo", "to": "cy"}"#,
        r#"{"at": "soon", "from": "bo", "to": "di"}"#,
        r#"{"at": "2020-01-01", "from": "al", "to": "bo", "tags": ["x"]}"#,
    ];
    save(&database, "log.jsonl", lines.join("\n"));
    let import = "import events log.jsonl --from from --to to --time at";
    assert!(run(&database, import).unwrap_err().contains("log.jsonl: row 2, column `at`"));
    assert!(run(&database, &format!("{import} --skip-bad-rows")).unwrap().contains("1 bad row,"));
    assert!(saved(&database, "yoredb-rejects.csv").contains("soon"));
    let query = "MATCH (a)-[r]->(b) FOR TT AS OF '2020-01-15' RETURN a.id, b.id, r.tags";
    assert_eq!(rows(&database, query).await, json!([["al", "bo", ["x"]]]));
    assert_eq!(size(&database).await, json!([3, 2]));
}
