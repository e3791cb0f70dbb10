//! A migrating server on which clients race, round after round.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Barrier;
use tokio::task::JoinSet;
use yoredb_loadgen::client::{Answer, Client, Query, Result};

use super::statements::{is_conflict, metric, transact};
use super::{CONSTANT_GC, PATIENCE, wait_until};
use crate::database::Database;

pub const SHARD_COUNTS: [u32; 2] = [1, 4];
pub const RACERS: usize = 8;
const LEAST_ROUNDS: i64 = 8;

pub struct Arena {
    database: Database,
}

impl Arena {
    pub async fn start(shards: u32) -> Self {
        println!("on {shards} shards");
        Self { database: Database::start(shards, CONSTANT_GC).await }
    }

    pub fn client(&self) -> Client {
        self.database.client()
    }

    /// Plays numbered rounds, and goes on until the server has seen conflicts in them.
    pub async fn play(&self, mut round: impl AsyncFnMut(i64)) {
        let conflicts = async || metric(&mut self.client(), "yoredb_conflicts_total").await;
        let (started, before, mut rounds) = (Instant::now(), conflicts().await, 0);
        while rounds < LEAST_ROUNDS || conflicts().await == before {
            assert!(started.elapsed() < PATIENCE, "no conflict in {rounds} rounds");
            round(rounds).await;
            rounds += 1;
        }
    }

    /// Sends each query from a client of its own, all at once. Every second one is in an explicit
    /// transaction, which the client runs again on conflict; a plain statement must not need that.
    pub async fn race(&self, queries: impl IntoIterator<Item = Query>) -> Vec<Result<Answer>> {
        let queries: Vec<Query> = queries.into_iter().collect();
        let (start, mut racers) = (Arc::new(Barrier::new(queries.len())), JoinSet::new());
        for (number, query) in queries.into_iter().enumerate() {
            let (mut client, start) = (self.client(), start.clone());
            racers.spawn(async move {
                client.get_text("/health/live").await.unwrap();
                start.wait().await;
                if number % 2 == 0 {
                    return (number, client.query(query).await);
                }
                loop {
                    let result = transact(&mut client, query.clone()).await;
                    if !is_conflict(&result) {
                        return (number, result);
                    }
                }
            });
        }
        let mut results = racers.join_all().await;
        results.sort_by_key(|(number, _)| *number);
        results.into_iter().map(|(_, result)| result).collect()
    }

    /// A race in which all must succeed. Each racer's number is `$me`.
    pub async fn race_with(&self, query: Query) -> Vec<Answer> {
        let results = self.race((0..RACERS).map(|me| query.clone().param("me", me))).await;
        results
            .into_iter()
            .map(|result| result.unwrap_or_else(|error| panic!("{query:?}: {error}")))
            .collect()
    }

    /// Waits until versions have reached the history tier, although nobody asked for that.
    pub async fn assert_migrating(&self) {
        let has_migrated = async || metric(&mut self.client(), "yoredb_migrated_versions_total").await > 0;
        wait_until("versions have migrated", has_migrated).await;
    }
}
