//! History in TiKV, with the real client against the test server.

mod cluster;
mod moving;
mod outages;
mod round_trips;

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query};
use yoredb_loadgen::server::Launcher;
use yoredb_tikv_double::{Config, Double};

use crate::concurrency::statements::run;
use crate::database::{BINARY, Database};

pub fn double() -> Double {
    Double::start(Config::default())
}

pub fn address(double: &Double) -> String {
    format!("tikv://{}", double.endpoints())
}

/// An empty place for history: in the real TiKV whose PD endpoints are in `YOREDB_TEST_TIKV`, or else in a
/// test server that lasts as long as the second value.
pub fn fresh_place() -> (String, Option<Double>) {
    match std::env::var("YOREDB_TEST_TIKV") {
        Ok(endpoints) => (format!("tikv://{endpoints}/test-{}", rand::random::<u64>()), None),
        Err(_) => {
            let double = double();
            (address(&double), Some(double))
        }
    }
}

/// The same data directory, with other flags.
fn relaunch(database: &Database, flags: &[&str]) -> Launcher {
    Launcher::new(BINARY, database.data()).args(flags)
}

/// Counters that were all raised together in each round, and a marker that lived for just that round.
#[derive(Default)]
struct Rounds {
    times: Vec<String>,
}

impl Rounds {
    const COUNTERS: i64 = 20;

    async fn add(&mut self, client: &mut Client, rounds: usize) {
        for _ in 0..rounds {
            let round = "OPTIONAL MATCH (old:Marker) DELETE old CREATE (:Marker {round: $round}) WITH 1 AS one \
                         UNWIND range(1, $counters) AS id MERGE (c:Counter {id: id}) SET c.round = $round";
            let query = Query::new(round).param("round", self.times.len()).param("counters", Self::COUNTERS);
            self.times.push(run(client, query).await.commit_time.unwrap());
        }
    }

    fn question(&self, round: usize) -> Query {
        Query::new("MATCH (m:Marker), (c:Counter) RETURN m.round, c.round, count(*)")
            .as_of(&*self.times[round])
    }

    async fn check(&self, client: &mut Client, rounds: impl IntoIterator<Item = usize>) {
        for round in rounds {
            let expected: Vec<Value> = vec![json!(round), json!(round), json!(Self::COUNTERS)];
            assert_eq!(run(client, self.question(round)).await.rows, [expected]);
        }
    }

    async fn check_all(&self, client: &mut Client) {
        self.check(client, 0..self.times.len()).await;
    }
}

async fn backlog(client: &mut Client) -> u64 {
    client.cluster().await.unwrap().shards.iter().map(|shard| shard.unmigrated_versions).sum()
}
