//! A past with something of every kind in it, and all that can be asked about it: what must survive a move of slots,
//! a restore and an upgrade.

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query};

use crate::concurrency::statements::run;

/// `$t1` is the time after the first data commit.
const STATEMENTS: [&str; 19] = [
    "CREATE CONSTRAINT FOR (p:Person) REQUIRE p.no IS UNIQUE",
    "CREATE INDEX FOR (p:Person) ON (p.city)",
    "CREATE CONSTRAINT FOR ()-[k:KNOWS]-() REQUIRE k.no IS UNIQUE",
    "UNWIND range(0, 79) AS no CREATE (:Person {no: no, city: 'c' + no % 5, mail: 'm' + no / 2, born: date('2000-01-01')})",
    "MATCH (a:Person), (b:Person) WHERE b.no IN [(a.no + 1) % 80, (a.no * 7 + 3) % 80] \
     CREATE (a)-[:KNOWS {no: a.no * 100 + b.no}]->(b), (b)-[:SEES]->(a)",
    "MATCH (p:Person) SET p.city = 'c' + p.no % 3, p.score = p.no * 0.5",
    "MATCH (p:Person) WHERE p.no % 4 = 0 SET p:Vip",
    "MATCH (a:Person)-[k:KNOWS]->() WHERE a.no % 5 = 0 DELETE k",
    "migrate",
    "MATCH (p:Person) WHERE p.no % 9 = 0 DETACH DELETE p",
    "MATCH (a:Person {no: 1}), (b:Person) WHERE b.no < 30 CREATE (a)-[:OWES {sum: b.no}]->(b) FOR VT FROM 1000 TO 2000",
    "MATCH (p:Person) WHERE p.no % 7 = 0 FOR VT FROM 0 TO 5000 SET p.city = 'old'",
    "FOR TT AS OF $t1 MATCH (p:Person) WHERE p.no IN [9, 18] WITH collect(id(p)) AS ids CALL temporal.revert($t1, ids) YIELD nodesCreated RETURN 1",
    "MATCH (p:Person) SET p.mail = 'n' + p.no REMOVE p:Vip",
    "CREATE CONSTRAINT FOR (p:Person) REQUIRE p.mail IS UNIQUE",
    "MATCH (p:Person {no: 33}) CALL temporal.erase(id(p)) YIELD nodes RETURN nodes",
    "migrate",
    "MATCH (:Person)-[k:KNOWS]->() WHERE k.no % 2 = 0 SET k.weight = 2",
    "MATCH (p:Person) WHERE p.no % 10 = 1 SET p.no = p.no + 1000",
];
const QUESTIONS: [&str; 10] = [
    "MATCH (p:Person) FOR VT ALL RETURN p",
    "MATCH (:Person)-[e]->() FOR VT ALL RETURN e",
    "MATCH (p:Person)<-[e]-() FOR VT AS OF 1500 RETURN id(p), id(e)",
    "MATCH (p:Vip) RETURN count(p), sum(p.no)",
    "MATCH ()-[e:SEES]->() RETURN count(e)",
    "MATCH (p:Person {city: 'c1'}) RETURN p.no",
    "UNWIND [0, 9, 11, 18, 27, 33, 1011] AS no MATCH (p:Person {no: no}) RETURN id(p), COUNT { (p)-[:SEES]-() }",
    "MATCH (p:Person) WHERE p.no > 70 RETURN p.no",
    "UNWIND ['m3', 'n3'] AS mail MATCH (p:Person {mail: mail}) RETURN p.no",
    "UNWIND [1, 506, 607] AS no MATCH ()-[k:KNOWS {no: no}]->() RETURN id(k)",
];

/// The commit times, in order.
pub struct Past(pub Vec<String>);

impl Past {
    pub async fn write(client: &mut Client) -> Self {
        let mut times = Vec::new();
        for (number, text) in STATEMENTS.into_iter().enumerate() {
            if text == "migrate" {
                client.migrate().await.unwrap();
                continue;
            }
            let request = json!({"query": text, "params": {"t1": times.first()}, "meta": {"step": number}});
            let answer: Value =
                client.post("/v1/query", &request).await.unwrap_or_else(|error| panic!("{text}: {error}"));
            times.extend(answer["commitTime"].as_str().map(str::to_owned));
        }
        assert_eq!(times.len(), 13);
        Self(times)
    }

    /// The answers at each of its times, and its part of the change feed.
    pub async fn answers(&self, client: &mut Client) -> Vec<Value> {
        let mut answers = Vec::new();
        for time in &self.0 {
            for question in QUESTIONS {
                answers.push(json!([
                    question,
                    time,
                    sorted_rows(client, Query::new(question).as_of(&**time)).await
                ]));
            }
        }
        answers.extend(
            feed(client)
                .await
                .into_iter()
                .filter(|commit| commit["commitTime"].as_str() <= self.0.last().map(|it| &**it)),
        );
        answers
    }
}

pub async fn sorted_rows(client: &mut Client, query: impl Into<Query>) -> Vec<Vec<Value>> {
    sorted(run(client, query).await.rows)
}

pub fn sorted(mut rows: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    rows.sort_by_cached_key(|row| json!(row).to_string());
    rows
}

pub async fn feed(client: &mut Client) -> Vec<Value> {
    client
        .get_text("/v1/changes")
        .await
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// Shows only the first difference.
#[track_caller]
pub fn assert_same(found: &[Value], expected: &[Value]) {
    found
        .iter()
        .zip(expected)
        .for_each(|(found, expected)| assert!(found == expected, "found\n{found}\nand not\n{expected}"));
    assert_eq!(found.len(), expected.len());
}

pub async fn assert_sound(client: &mut Client) {
    let checked = client.check().await.unwrap();
    assert!(checked.problems.is_empty() && checked.replicas > 0, "{checked:#?}");
}
