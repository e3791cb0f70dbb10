//! Items and links that come and go, and questions about their past, which must keep their answers.
//!
//! The indexes on them come and go too, so one question may be answered by a scan and later by an index.

use anyhow::{Result, ensure};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use tokio::time::sleep;
use yoredb_loadgen::client::{Query, format_time};

use super::{Load, commit_time};
use crate::simulation::run::millis;
use crate::simulation::world::REPLICAS;

const KEYS: i64 = 8;
const COLOURS: i64 = 3;

const LINK: &str = "MERGE (a:Item {key: $one}) MERGE (b:Item {key: $other}) CREATE (a)-[:LINK]->(b)
                    SET a.colour = $colour";
const WRITES: [&str; 5] = [
    LINK,
    LINK,
    LINK,
    "MATCH (:Item {key: $one})-[link:LINK]-() DELETE link",
    "MATCH (i:Item {key: $one}) DETACH DELETE i",
];
/// The two of a pair find the same, each in its own way.
const QUESTIONS: [[&str; 2]; 3] = [
    [
        "MATCH (a:Item) WITH a MATCH (a)-[e]->(b) RETURN id(e) AS link, a.key, b.key ORDER BY link",
        "MATCH (b:Item) WITH b MATCH (b)<-[e]-(a) RETURN id(e) AS link, a.key, b.key ORDER BY link",
    ],
    [
        "UNWIND range(0, 9) AS n MATCH (i:Item {colour: n}) RETURN id(i) AS item, n ORDER BY item",
        "MATCH (i:Item) WITH i, i.colour AS n WHERE n IS NOT NULL RETURN id(i) AS item, n ORDER BY item",
    ],
    [
        "UNWIND range(0, 9) AS n MATCH (i:Item {key: n}) RETURN n, count(i) ORDER BY n",
        "MATCH (i:Item) WITH DISTINCT i.key AS n RETURN n, 1 ORDER BY n",
    ],
];

pub(super) struct Churn {
    /// Of the writes that were acknowledged, in that order.
    commit_times: Vec<i64>,
    answers: Vec<Answered>,
}

struct Answered {
    questions: [&'static str; 2],
    time: i64,
    rows: Vec<Vec<Value>>,
}

pub(super) async fn record(load: &Load) -> Churn {
    let mut rng = StdRng::seed_from_u64(load.demand.seed ^ 1 << 56);
    let (mut commit_times, mut answers) = (Vec::new(), Vec::new());
    while load.wants_chores() {
        sleep(millis(rng.random_range(20..200))).await;
        let write = Query::new(WRITES[rng.random_range(0..WRITES.len())])
            .param("one", rng.random_range(0..KEYS))
            .param("other", rng.random_range(0..KEYS))
            .param("colour", rng.random_range(0..COLOURS))
            .timeout_ms(load.demand.request_timeout.as_millis() as u64);
        let coordinator = rng.random_range(0..REPLICAS);
        let written = load.attempt("writes", coordinator, async |client| client.query(write).await).await;
        commit_times.extend(written.ok().as_ref().and_then(commit_time));

        let (questions, way) = (QUESTIONS[rng.random_range(0..QUESTIONS.len())], rng.random_range(0..2));
        let age = (rng.random::<f64>().powi(2) * commit_times.len() as f64) as usize;
        let Some(&time) = commit_times.iter().rev().nth(age) else { continue };
        let read = Query::new(questions[way]).as_of(format_time(time));
        let reading = load.attempt("past reads", coordinator + 1, async |client| client.query(read).await);
        answers.extend(reading.await.map(|answer| Answered { questions, time, rows: answer.rows }));
    }
    Churn { commit_times, answers }
}

impl Churn {
    pub(super) async fn check(&self, load: &Load) -> Result<()> {
        let times = &self.commit_times;
        ensure!(times.is_sorted_by(|one, next| one < next), "commit times do not rise: {times:?}");
        for Answered { questions, time, rows } in &self.answers {
            for question in questions {
                let time = format_time(*time);
                let again = load.insist(Query::new(*question).as_of(&*time)).await?.rows;
                ensure!(again == *rows, "as of {time}, `{question}` gave {rows:?} and later {again:?}");
            }
        }
        for [one, other] in QUESTIONS {
            let first = load.insist(one.into()).await?;
            let second = load.insist(Query::new(other).as_of(first.read_time)).await?;
            ensure!(first.rows == second.rows, "`{one}` gives {:?}, not {:?}", first.rows, second.rows);
        }
        Ok(())
    }
}
