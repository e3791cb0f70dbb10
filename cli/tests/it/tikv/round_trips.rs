//! How many round trips to TiKV a query takes, one after another.

use std::time::Duration;

use serde_json::{Value, json};
use yoredb_loadgen::client::Query;
use yoredb_tikv_double::Double;

use super::{address, double};
use crate::concurrency::statements::run;
use crate::concurrency::wait_until;
use crate::database::{Database, NO_GC};

/// A busy machine can only add to a count, by parting requests that were sent together.
const TRIES: usize = 4;

/// Asserts that `query` takes from one to `most` round trips in a server that has just started, and then none.
async fn assert_cost(database: &mut Database, double: &Double, query: &Query, row: &[Value], most: u64) {
    let mut counts = Vec::new();
    while counts.len() < TRIES {
        double.gather(Duration::ZERO);
        database.restart().await;
        let mut client = database.client();
        // The server asks for that once after it starts, and then not for a minute.
        wait_until("the tier's size is known", async || client.cluster().await.unwrap().history.bytes > 0)
            .await;
        double.gather(Duration::from_millis(100));
        double.take_traffic();
        assert_eq!(run(&mut client, query.clone()).await.rows, [row]);
        let cold = double.take_traffic().waves;
        assert_eq!(run(&mut client, query.clone()).await.rows, [row]);
        let warm = double.take_traffic().requests;
        if (1..=most).contains(&cold) && warm == 0 {
            return;
        }
        counts.push((cold, warm));
    }
    panic!("{query:?} took {counts:?} round trips, cold and warm");
}

#[tokio::test]
async fn a_cold_read_takes_few_round_trips_whatever_the_degree_and_a_warm_one_none() {
    let double = double();
    let mut database = Database::start(4, &[&["--history", &address(&double)], NO_GC].concat()).await;
    let mut client = database.client();
    run(&mut client, "CREATE CONSTRAINT FOR (u:User) REQUIRE u.id IS UNIQUE").await;
    let stars = "UNWIND [[1, 1], [2, 100], [3, 100]] AS star CREATE (hub:User {id: star[0], v: 0}) WITH hub, star \
                 UNWIND range(1, star[1]) AS n CREATE (hub)-[:KNOWS {v: 1}]->(:User {id: star[0] * 1000 + n, v: 2})";
    let then = run(&mut client, stars).await.commit_time.unwrap();
    // All that the reads find has since changed, in several batches, and the edges and one hub are gone.
    for change in ["SET u.v = 7", "SET u.v = 8", "MATCH (u)-[k]->() DELETE k", "WHERE u.id = 3 DELETE u"] {
        run(&mut client, format!("MATCH (u:User) {change}")).await;
        client.migrate().await.unwrap();
    }

    let query = |text: &str, id: i64| Query::new(text).param("id", id).as_of(&*then);
    let by_key = "MATCH (u:User {id: $id}) RETURN u.v";
    assert_cost(&mut database, &double, &query(by_key, 1), &[json!(0)], 1).await;
    assert_cost(&mut database, &double, &query(by_key, 3), &[json!(0)], 2).await;

    // Beside the lookup of its start, an expansion takes three.
    let out = "MATCH (u:User {id: $id})-[k]->(n) RETURN sum(u.v), sum(k.v), sum(n.v)";
    let sums = |degree: i64| [json!(0), json!(degree), json!(2 * degree)];
    assert_cost(&mut database, &double, &query(out, 1), &sums(1), 1 + 3).await;
    assert_cost(&mut database, &double, &query(out, 2), &sums(100), 1 + 3).await;
    assert_cost(&mut database, &double, &query(out, 3), &sums(100), 2 + 3).await;
    let back = "MATCH (n:User {id: $id})<-[k]-(u) RETURN sum(u.v), sum(k.v), sum(n.v)";
    assert_cost(&mut database, &double, &query(back, 2050), &sums(1), 1 + 3).await;
}
