//! Published data sets, as they come. The counts are their publishers'.

use std::path::PathBuf;

use serde_json::json;

use super::{rows, run, size};
use crate::database::Database;

/// A server in whose folder the data set is `set`.
async fn beside(data_set: &str) -> Database {
    let data = std::env::var_os("YOREDB_TEST_DATA").expect("YOREDB_TEST_DATA names the folder of data sets");
    let database = Database::start(4, &[]).await;
    let folder = PathBuf::from(data).join(data_set).canonicalize().unwrap();
    std::os::unix::fs::symlink(folder, database.dir.path().join("set")).unwrap();
    database
}

#[tokio::test]
#[ignore = "reads stock-neo4j-admin-csv from YOREDB_TEST_DATA"]
async fn listed_companies_keep_their_labels_and_their_names() {
    let database = beside("stock-neo4j-admin-csv").await;
    let nodes = "--nodes set/stock.csv set/concept.csv set/industry.csv";
    run(
        &database,
        &format!("import csv {nodes} --relationships set/stock_concept.csv set/stock_industry.csv"),
    )
    .unwrap();
    assert_eq!(size(&database).await, json!([3_400, 12_350]));
    let query =
        "MATCH (c:Company {stock_id: 600616}) RETURN c.name, COUNT { (:Company) }, COUNT { (:Company:ST) }";
    assert_eq!(rows(&database, query).await, json!([["金枫酒业", 3_188, 104]]));
}

#[tokio::test]
#[ignore = "reads pokec-small from YOREDB_TEST_DATA"]
async fn pokec_has_plain_headers() {
    let database = beside("pokec-small").await;
    run(&database, "import csv --nodes User=set/nodes.csv --relationships FRIEND=set/edges.csv").unwrap();
    assert_eq!(size(&database).await, json!([10_000, 121_716]));
    assert_eq!(
        rows(&database, "MATCH (:User {id: 1})-[:FRIEND]->(:User {id: 13}) RETURN count(*)").await,
        json!([[1]])
    );
}

#[tokio::test]
#[ignore = "reads sociopatterns-workplace from YOREDB_TEST_DATA"]
async fn workplace_contacts_have_no_headers() {
    let database = beside("sociopatterns-workplace").await;
    let nodes = "--nodes Person=set/workplace_InVS15_metadata.txt --node-columns id,department";
    let edges = "--relationships MET=set/workplace_InVS15_tij.dat.gz --relationship-columns t,src,dst";
    run(&database, &format!("import csv {nodes} {edges}")).unwrap();
    assert_eq!(size(&database).await, json!([232, 78_249]));
    assert_eq!(
        rows(&database, "MATCH ()-[m:MET]->() RETURN min(m.t), max(m.t)").await,
        json!([[28_840, 1_022_380]])
    );
}

#[tokio::test]
#[ignore = "reads ldbc-sf0.1 from YOREDB_TEST_DATA"]
async fn the_social_network_has_id_spaces() {
    let database = beside("ldbc-sf0.1").await;
    let mut command = "import csv".to_owned();
    for file in std::fs::read_dir(database.dir.path().join("set")).unwrap() {
        let file = file.unwrap().file_name().into_string().unwrap();
        command += &match file.strip_suffix(".csv.gz").map(|stem| (stem, stem.split('_').nth(1))) {
            Some((label, None)) => format!(" --nodes {label}=set/{file}"),
            Some((_, Some(kind))) => format!(" --relationships {kind}=set/{file}"),
            None => continue,
        };
    }
    println!("{}", run(&database, &command).unwrap());
    assert_eq!(size(&database).await, json!([327_588, 1_477_965]));
    let query =
        "MATCH (p:Person {id: 933})-[:isLocatedIn]->(c:Place:City) RETURN p.firstName, p.birthday, c.id";
    assert_eq!(rows(&database, query).await, json!([["Mahinda", 19_891_203, 1_353]]));
}
