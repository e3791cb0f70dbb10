//! The classic anomalies, each given many chances to happen.

use serde_json::json;
use yoredb_loadgen::client::{Answer, Query};

use super::agreement::{assert_edges_agree, assert_edges_stored};
use super::arena::{Arena, RACERS, SHARD_COUNTS};
use super::statements::{commit_time, integer, number, read_time, run};

fn writers(answers: &[Answer]) -> usize {
    answers.iter().filter(|answer| answer.commit_time.is_some()).count()
}

#[tokio::test]
async fn no_update_is_lost() {
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        run(&mut client, "CREATE (:Counter {n: 0})").await;

        let mut counted = Vec::new();
        let increment = Query::new("MATCH (c:Counter) SET c.n = c.n + 1 RETURN c.n");
        arena.play(async |_| counted.extend(arena.race_with(increment.clone()).await)).await;

        counted.sort_by_key(commit_time);
        let values: Vec<i64> = counted.iter().map(|answer| integer(&answer.rows[0][0])).collect();
        assert_eq!(values, (1..=counted.len() as i64).collect::<Vec<_>>());

        arena.assert_migrating().await;
        let versions = "MATCH (c:Counter) FOR TT ALL WHERE c.n > 0 RETURN c.n, c ORDER BY c.n";
        let versions = run(&mut client, versions).await.rows;
        let starts: Vec<_> = versions.iter().map(|row| row[1]["tt"]["from"].as_str()).collect();
        assert_eq!(starts, counted.iter().map(|answer| answer.commit_time.as_deref()).collect::<Vec<_>>());
    }
}

#[tokio::test]
async fn the_last_doctor_on_call_cannot_leave() {
    const HIRE: &str = "UNWIND range(0, $doctors - 1) AS no CREATE (:Doctor {ward: $ward, no: no, on: true})";
    const ON_CALL: &str = "MATCH (d:Doctor {ward: $ward, on: true}) RETURN count(d)";
    const LEAVE: &str = "MATCH (d:Doctor {ward: $ward, on: true}) WITH count(d) AS present WHERE present > 1
                         MATCH (me:Doctor {ward: $ward, no: $me}) SET me.on = false";
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        let round = async |ward| {
            let query = |text| Query::new(text).param("ward", ward).param("doctors", RACERS);
            run(&mut client, query(HIRE)).await;
            assert_eq!(writers(&arena.race_with(query(LEAVE)).await), RACERS - 1);
            assert_eq!(number(&mut client, query(ON_CALL)).await, 1);
        };
        arena.play(round).await;
        arena.assert_migrating().await;
    }
}

#[tokio::test]
async fn no_phantom_overbooks_a_room() {
    // Bookings are counted through a label, an index, and each side of the room's edges.
    const BOOKINGS: [&str; 4] = [
        "(b:Scanned {room: $room})",
        "(b:Indexed {room: $room})",
        "(r)-[:HOLDS]->(b:Guest)",
        "(r)<-[:BOOKED]-(b:Guest)",
    ];
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        run(&mut client, "CREATE INDEX FOR (b:Indexed) ON (b.room)").await;
        run(&mut client, "CREATE CONSTRAINT FOR (r:Room) REQUIRE r.no IS UNIQUE").await;
        for booking in BOOKINGS {
            let count =
                format!("MATCH (r:Room {{no: $room}}) OPTIONAL MATCH {booking} WITH r, count(b) AS n");
            let round = async |room| {
                let query = |text: &str| Query::new(text).param("room", room);
                run(&mut client, query("MERGE (:Room {no: $room})")).await;
                let answers = arena.race_with(query(&format!("{count} WHERE n < 2 CREATE {booking}"))).await;
                assert_eq!(writers(&answers), 2, "{booking}");
                assert_eq!(number(&mut client, query(&format!("{count} RETURN n"))).await, 2, "{booking}");
            };
            arena.play(round).await;
        }
    }
}

#[tokio::test]
async fn racing_merges_create_one_object() {
    const ENDS: &str = "MATCH (a:Unique {key: $key}), (b:Indexed {key: $key})";
    const MERGES: [(&str, &str); 5] = [
        ("", "(x:Unique {key: $key})"),
        ("", "(x:Indexed {key: $key})"),
        ("", "(x:Plain {key: $key})"),
        (ENDS, "(a)-[x:LIKES]->(b)"),
        (ENDS, "(a)-[x:KNOWS]-(b)"),
    ];
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        run(&mut client, "CREATE CONSTRAINT FOR (n:Unique) REQUIRE n.key IS UNIQUE").await;
        run(&mut client, "CREATE INDEX FOR (n:Indexed) ON (n.key)").await;
        let round = async |key| {
            for (ends, pattern) in MERGES {
                let query =
                    |verb| Query::new(format!("{ends} {verb} {pattern} RETURN id(x)")).param("key", key);
                let answers = arena.race_with(query("MERGE")).await;
                let id = number(&mut client, query("MATCH")).await;
                assert_eq!(writers(&answers), 1, "{pattern}");
                assert!(answers.iter().all(|answer| answer.rows == [[json!(id)]]), "{pattern}: {answers:?}");
            }
        };
        arena.play(round).await;
    }
}

#[tokio::test]
async fn one_of_many_takes_a_unique_key() {
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        run(&mut client, "CREATE CONSTRAINT FOR (u:User) REQUIRE u.name IS UNIQUE").await;
        run(&mut client, "CREATE CONSTRAINT FOR (u:User) REQUIRE u.no IS UNIQUE").await;
        run(&mut client, Query::new("UNWIND range(0, $n) AS no CREATE (:User {no: no})").param("n", RACERS))
            .await;
        let round = async |name| {
            let claim = |me: usize| {
                let rename = "MATCH (u:User {no: $me}) SET u.name = $name";
                let text = if me < RACERS / 2 { rename } else { "CREATE (:User {name: $name})" };
                Query::new(text).param("name", name).param("me", me)
            };
            let results = arena.race((0..RACERS).map(claim)).await;
            let codes: Vec<_> =
                results.iter().filter_map(|result| Some(result.as_ref().err()?.code())).collect();
            assert_eq!(codes, [Some("ConstraintViolation"); RACERS - 1]);
            let holders = Query::new("MATCH (u:User) WITH u.name AS name WHERE name = $name RETURN count(*)");
            assert_eq!(number(&mut client, holders.param("name", name)).await, 1);
        };
        arena.play(round).await;
    }
}

#[tokio::test]
async fn a_racing_delete_leaves_no_edge() {
    for shards in SHARD_COUNTS {
        let arena = Arena::start(shards).await;
        let mut client = arena.client();
        run(&mut client, Query::new("UNWIND range(0, $n) AS no CREATE (:Spoke {no: no})").param("n", RACERS))
            .await;
        for delete in ["DETACH DELETE", "DELETE"] {
            let round = async |round: i64| {
                // Found by its id, so that no label or key stands in for the check that it still exists.
                let hub = number(&mut client, "CREATE (h:Hub) RETURN id(h)").await;
                // Against few rivals the deletion often comes first, and against many it seldom does.
                let racers = [2, 3, 2, RACERS][round as usize % 4];
                let deleter = round as usize / 2 % racers;
                let act = |me: usize| {
                    let action = match me {
                        _ if me == deleter => &format!("{delete} h"),
                        _ if (me + round as usize / 4).is_multiple_of(2) => "CREATE (h)-[:TO]->(s)",
                        _ => "CREATE (s)-[:TO]->(h)",
                    };
                    let text = format!("MATCH (h) WHERE id(h) = $hub MATCH (s:Spoke {{no: $me}}) {action}");
                    Query::new(text).param("hub", hub).param("me", me)
                };
                let mut results = arena.race((0..racers).map(act)).await;
                let deletion = results.remove(deleter);
                let linkers: Vec<Answer> = results.into_iter().map(Result::unwrap).collect();
                match deletion {
                    Ok(deletion) => {
                        assert_eq!(deletion.stat("relationshipsDeleted"), writers(&linkers) as u64);
                        assert!(linkers.iter().all(|linker| linker.commit_time < deletion.commit_time));
                        let before = assert_edges_agree(&mut client, commit_time(&deletion) - 1).await;
                        let after = assert_edges_agree(&mut client, commit_time(&deletion)).await;
                        assert_eq!(before - after, writers(&linkers));
                    }
                    Err(error) => {
                        assert_eq!(
                            (delete, error.code()),
                            ("DELETE", Some("ConstraintViolation")),
                            "{error}"
                        );
                        assert_eq!(writers(&linkers), racers - 1);
                    }
                }
                let now = read_time(&run(&mut client, "RETURN 1").await);
                let edges = assert_edges_agree(&mut client, now).await;
                assert_edges_stored(&mut client, edges).await;
            };
            arena.play(round).await;
        }
        arena.assert_migrating().await;
    }
}
