//! Large hops that an index, a top or a later hop cuts down give the rows that they would without.

use yoredb_loadgen::client::{Query, format_time};

use crate::concurrency::statements::{commit_time, run};
use crate::database::{Database, NO_GC};
use crate::profile::Profile;

const POSTS: i64 = 12_000;
const HOP: &str = "MATCH (p:Person) WITH DISTINCT p MATCH (p)-[:WROTE]->(m:Post)";
/// Each with whether its hop is cut down.
const ENDINGS: [(&str, bool); 11] = [
    ("WHERE 100 <= m.day < 120 RETURN p.no, count(*) ORDER BY p.no", true),
    ("WHERE m.day IN [7, 9.0, 'x'] RETURN m.no ORDER BY m.no", true),
    ("WHERE 2 * p.no <= m.day < 2 * p.no + 9 RETURN m.no ORDER BY m.no", true),
    ("WHERE m.day <= 2900 RETURN m.day, m.no, p.no ORDER BY m.day DESC, m.no LIMIT 10", true),
    ("WHERE m.day > 50 AND m.no % 3 = 0 RETURN m.no ORDER BY m.day, m.no DESC SKIP 5 LIMIT 10", true),
    ("WHERE m.day >= 0 RETURN m.day AS day, m.no ORDER BY day DESC, m.no LIMIT 3", true),
    (", (m)-[:ABOUT]->(:Topic {no: 3}) RETURN m.no ORDER BY m.no", true),
    // Text and null sort among these, and no index has the null.
    ("RETURN m.no ORDER BY m.day DESC, m.no LIMIT 10", false),
    ("WHERE m.day >= 0 RETURN m.no ORDER BY m.no % 1000, m.day DESC, m.no LIMIT 10", false),
    ("WHERE m.day >= 0 RETURN m.day, count(*) ORDER BY m.day LIMIT 10", false),
    ("WHERE m.day >= 0 OR m.no = 1 RETURN count(*)", false),
];

/// A transaction that may write makes no shortlist, and so is the reference.
#[tokio::test]
async fn shortlists_save_rows_and_change_no_answer() {
    let database = Database::start(4, NO_GC).await;
    let client = &mut database.client();
    run(client, "CREATE INDEX FOR (m:Post) ON (m.day)").await;
    run(client, "CREATE CONSTRAINT FOR (t:Topic) REQUIRE t.no IS UNIQUE").await;
    run(client, "UNWIND range(0, 19) AS no CREATE (:Topic {no: no})").await;
    let create = "UNWIND range(0, 3) AS author CREATE (p:Person {no: author}) \
                  WITH p, author UNWIND range(author, $posts - 1, 4) AS no MATCH (t:Topic {no: no % 20}) \
                  CREATE (p)-[:WROTE]->(:Post {no: no, day: CASE no % 500 WHEN 1 THEN null WHEN 2 THEN 'x' \
                                                               ELSE no * 7919 % 3000 END})-[:ABOUT]->(t)";
    let past = format_time(commit_time(&run(client, Query::new(create).param("posts", POSTS)).await));
    run(client, "MATCH (m:Post) WHERE m.no % 50 = 0 SET m.day = 2999.5 - m.day").await;
    run(client, "MATCH (m:Post) WHERE m.no % 70 = 3 DETACH DELETE m").await;
    client.migrate().await.unwrap();

    let txn = client.begin().await.unwrap();
    client.query_in(&txn, "CREATE (:Draft)").await.unwrap();
    for (ending, is_cut) in ENDINGS {
        let query = Query::new(format!("{HOP} {ending}"));
        for query in [query.clone(), query.as_of(past.clone())] {
            let expected = client.query_in(&txn, query.clone()).await.unwrap().rows;
            assert!(!expected.is_empty());
            assert_eq!(run(client, query.clone()).await.rows, expected, "{query:?}");
            let profile = Profile::of(client, query).await;
            assert!(!is_cut || profile.details("Expand").contains("shortlisted"), "{profile:?}");
            assert_eq!(profile.figure("Expand", "rows") < POSTS / 2, is_cut, "{profile:?}");
        }
    }
}
