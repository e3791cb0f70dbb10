//! A small past that is known exactly, on every shard.

use yoredb_loadgen::client::{Client, Query, format_time};

use super::testbed::poll_until;
use crate::concurrency::statements::{commit_time, read_time, run};

const MARKS: usize = 64;
const ROUNDS: usize = 4;

/// The commit time of each round, in which every mark got the round's number.
pub struct Marks(Vec<i64>);

impl Marks {
    pub async fn write(client: &mut Client) -> Self {
        run(client, "CREATE CONSTRAINT IF NOT EXISTS FOR (m:Mark) REQUIRE m.no IS UNIQUE").await;
        let mut times = Vec::new();
        for round in 0..ROUNDS {
            let write =
                Query::new("UNWIND range(1, $marks) AS no MERGE (m:Mark {no: no}) SET m.round = $round");
            times.push(commit_time(&run(client, write.param("marks", MARKS).param("round", round)).await));
        }
        Self(times)
    }

    /// Waits until the coordinator knows that the shards have closed this past, and reads it at their time.
    pub async fn wait_until_settled(&self, client: &mut Client) {
        let read = Query::new("MATCH (m:Mark) RETURN count(m.no)").as_of(format_time(self.0[ROUNDS - 1]));
        let is_settled = async || {
            let now = read_time(&run(client, "RETURN 1").await);
            read_time(&run(client, read.clone()).await) < now
        };
        poll_until("the past is read without the clock", is_settled).await;
    }

    /// Asks only for what lies before the last round, and so in the history tier once that has migrated.
    pub async fn assert_past(&self, client: &mut Client) {
        for (round, time) in self.0[..ROUNDS - 1].iter().enumerate() {
            let read =
                Query::new("MATCH (m:Mark) RETURN m.round, count(DISTINCT m.no)").as_of(format_time(*time));
            assert_eq!(run(client, read).await.rows, [[round, MARKS]]);
        }
    }
}
