//! Indexes and constraints that are built while their vertices are being written.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::task::JoinSet;
use yoredb_loadgen::client::{Client, Query};

use super::agreement::Index;
use super::arena::{Arena, SHARD_COUNTS};
use super::statements::{commit_time, is_conflict, number, read_time, run};
use super::{random, wait_until};

const KEYS: i64 = 10;
const ITEMS: i64 = 200;

/// Keeps changing what belongs in an index on `:Item(key)`, and returns the commit times.
async fn churn(mut client: Client, mut random: StdRng, stop: Arc<AtomicBool>) -> Vec<i64> {
    const CHANGES: [&str; 6] = [
        "MATCH (t:Thing {no: $no}) SET t.key = $key",
        "MATCH (t:Thing {no: $no}) SET t:Item",
        "MATCH (t:Thing {no: $no}) REMOVE t:Item",
        "MATCH (t:Thing {no: $no}) REMOVE t.key",
        "MATCH (t:Thing {no: $no}) DELETE t",
        "MERGE (t:Thing {no: $no}) SET t:Item, t.key = $key",
    ];
    let mut times = Vec::new();
    while !stop.load(Ordering::Relaxed) {
        let change = Query::new(CHANGES[random.random_range(0..CHANGES.len())]);
        let change =
            change.param("no", random.random_range(0..ITEMS)).param("key", random.random_range(0..KEYS));
        let answer = run(&mut client, change).await;
        times.extend(answer.commit_time.is_some().then(|| commit_time(&answer)));
    }
    times
}

#[tokio::test]
async fn an_index_built_under_writes_agrees_with_a_scan() {
    const INDEX: Index = Index { name: "by_key", label: "Item", property: "key" };
    let (mut random, keys) = (random(), (0..KEYS).collect::<Vec<_>>());
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        run(&mut client, "CREATE CONSTRAINT FOR (t:Thing) REQUIRE t.no IS UNIQUE").await;
        let fill = "UNWIND range(0, $items - 1) AS no CREATE (:Thing:Item {no: no, key: no % $keys})";
        run(&mut client, Query::new(fill).param("items", ITEMS).param("keys", KEYS)).await;

        let (stop, mut writers) = (Arc::new(AtomicBool::new(false)), JoinSet::new());
        for _ in 0..4 {
            writers.spawn(churn(arena.client(), StdRng::from_rng(&mut random), stop.clone()));
        }
        let mut builds = Vec::new();
        for _ in 0..4 {
            run(&mut client, "DROP INDEX by_key IF EXISTS").await;
            let straggler = client.begin().await.unwrap();
            client.query_in(&straggler, "CREATE (:Item {key: 0})").await.unwrap();
            let began = read_time(&run(&mut client, INDEX.create()).await);
            assert!(is_conflict(&client.commit(&straggler).await), "a write passed the index by");
            let built = read_time(&run(&mut client, "RETURN 1").await);
            INDEX.assert_agrees(&mut client, &keys, built).await;
            builds.push(began..built);
        }
        stop.store(true, Ordering::Relaxed);
        let mut times = writers.join_all().await.concat();
        assert!(
            times.iter().any(|time| builds.iter().any(|build| build.contains(time))),
            "no write met a build"
        );

        arena.assert_migrating().await;
        times.sort_unstable();
        for time in times.into_iter().rev().step_by(3).take(15) {
            INDEX.assert_agrees(&mut client, &keys, time).await;
        }
    }
}

#[tokio::test]
async fn a_constraint_created_under_writes_fails_or_holds() {
    const INDEX: Index = Index { name: "one_each", label: "Item", property: "key" };
    const DUPLICATES: &str =
        "MATCH (i:Item) WITH i.key AS key, count(*) AS holders WHERE holders > 1 RETURN count(key)";
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        let outcomes = RefCell::new(BTreeSet::new());
        let mut round = async |round: i64| {
            run(&mut client, "DROP CONSTRAINT one_each IF EXISTS").await;
            run(&mut client, "MATCH (i:Item) DELETE i").await;
            run(&mut client, "UNWIND range(0, 29) AS key CREATE (:Item {key: key})").await;

            // Moving a key is harmless. The longer the duplicate is held back, the likelier it is to lose.
            let duplicate = match round % 2 {
                0 => "CREATE (:Item {key: 0})",
                _ => "MATCH (i:Item {key: 1}) SET i.key = 0",
            };
            let slow = format!("UNWIND range(0, $steps) AS step WITH count(step) AS steps {duplicate}");
            let moves = (2..6)
                .map(|key| Query::new("MATCH (i:Item {key: $key}) SET i.key = $key + 30").param("key", key));
            let rivals =
                [Query::new(INDEX.create_unique()), Query::new(slow).param("steps", 1 << (round % 8 * 2))];
            let mut results = arena.race(rivals.into_iter().chain(moves)).await.into_iter();
            let (constraint, duplicate) = (results.next().unwrap(), results.next().unwrap());
            results.for_each(|moved| drop(moved.unwrap()));

            let holds = constraint.is_ok();
            outcomes.borrow_mut().insert(holds);
            let refusal = if holds { duplicate } else { duplicate.and(constraint) };
            assert_eq!(refusal.unwrap_err().code(), Some("ConstraintViolation"));
            assert_eq!(INDEX.exists(&mut client).await, holds);
            assert_eq!(number(&mut client, DUPLICATES).await, i64::from(!holds));
            if holds {
                let now = read_time(&run(&mut client, "RETURN 1").await);
                INDEX.assert_agrees(&mut client, &(0..40).collect::<Vec<_>>(), now).await;
            }
        };
        let has_gone_both_ways = async || {
            arena.play(&mut round).await;
            outcomes.borrow().len() == 2
        };
        wait_until("the constraint has both won and lost", has_gone_both_ways).await;
    }
}
