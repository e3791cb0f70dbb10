//! `admin check` finds damage that is planted behind the coordinators' backs, and names it.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use yoredb_common::{Epoch, Gid, GroupId, IndexId, IndexKey, Link, Set, ShardId, SlotMap, Timestamp};
use yoredb_loadgen::client::parse_time;
use yoredb_proto::{Backfill, PastCommit, ShardService, Write};

use super::audit::await_closed;
use super::run::{eventually, millis, simulate};
use super::world::{Crash, Setup, World};

const GRAPH: [&str; 6] = [
    "CREATE INDEX ages FOR (p:P) ON (p.age)",
    "CREATE CONSTRAINT numbers FOR ()-[e:E]-() REQUIRE e.no IS UNIQUE",
    "UNWIND range(0, 19) AS no CREATE (:P {no: no, age: 0})",
    "MATCH (a:P), (b:P) WHERE b.no = a.no + 1 CREATE (a)-[:E {no: a.no}]->(b)",
    "MATCH (p:P) SET p.age = 2",
    "MATCH (p:P) SET p.age = 1",
];

/// Has the shards that own them apply `writes`, as no transaction would.
async fn plant(world: &Arc<World>, writes: &[Write]) -> Result<()> {
    let now = world
        .client(0)
        .query("RETURN 1")
        .await?
        .read_time
        .as_deref()
        .and_then(parse_time)
        .context("no time")?;
    // Ahead of what the shards may close meanwhile.
    let time = Timestamp::from_micros(now).plus(millis(1000));
    for shard in [ShardId(0), ShardId(1)] {
        let writes =
            writes.iter().filter(|write| SlotMap::even(2).owner(write.slot()) == shard).cloned().collect();
        let commits = Arc::new(vec![PastCommit { time, writes, provenance: None }]);
        let backfill = Backfill { epoch: Epoch(1000), through: Timestamp::MIN, commits, is_logged: true };
        let leader = world.leader(GroupId::Shard(shard)).await?;
        leader.replica().await?.backfill(backfill).await?;
    }
    await_closed(&world.machines[3], time).await.map(drop)
}

async fn expect(world: &Arc<World>, problems: &[String]) -> Result<Vec<String>> {
    let found = eventually(async || Ok(world.client(0).check().await?)).await?.problems;
    for problem in problems {
        ensure!(found.iter().any(|found| found.contains(problem)), "no `{problem}` in {found:#?}");
    }
    Ok(found)
}

/// Runs `scenario` with the edges of a graph in which the check has found nothing.
fn with_a_sound_graph(scenario: impl AsyncFnOnce(&Arc<World>, &[Link]) -> Result<()> + Send) {
    let report = simulate(Setup::of(2), async |world| {
        world.start().await?;
        let client = &mut world.client(0);
        for statement in GRAPH {
            eventually(async || Ok(client.query(statement).await?)).await?;
            client.migrate().await?;
        }
        let rows = client.query("MATCH (a)-[e]->(b) RETURN id(e), id(a), id(b) ORDER BY e.no").await?.rows;
        let id = |value: &serde_json::Value| value.as_i64().and_then(Gid::from_number).unwrap();
        let links: Vec<_> = rows
            .iter()
            .map(|row| Link { id: id(&row[0]), kind: "E".into(), start: id(&row[1]), end: id(&row[2]) })
            .collect();
        let checked = client.check().await?;
        ensure!(
            (checked.vertices, checked.edges, checked.versions, checked.replicas) == (20, 19, 79, 6),
            "{checked:?}"
        );
        ensure!(checked.problems.is_empty(), "{checked:?}");
        scenario(world, &links).await
    });
    report.assert_passed();
}

fn key(number: i64) -> IndexKey {
    IndexKey::of([&number.into()]).unwrap()
}

#[test]
fn half_edges_and_entries_that_disagree_with_the_data_are_named() {
    with_a_sound_graph(async |world, links| {
        let (age, vertex) = (|age| Set::Indexed(IndexId(0), key(age)), |no: usize| links[no].start);
        let writes = [
            Write::Mirror { link: links[0].clone(), present: false },
            Write::Edge { link: links[2].clone(), state: None },
            Write::entry(Set::Label("P".into()), vertex(4), None, false),
            Write::entry(Set::Label("Q".into()), vertex(5), None, true),
            Write::entry(age(1), vertex(6), None, false),
            Write::entry(age(1), vertex(7), None, false),
            Write::entry(age(9), vertex(7), None, true),
            Write::Vertex { id: vertex(10), state: None },
        ];
        plant(world, &writes).await?;
        let problems = [
            format!(
                "object {} is not listed among the edges that end at vertex {}",
                links[0].id, links[0].end
            ),
            format!("object {} is listed among the edges that end at vertex {}", links[2].id, links[2].end),
            format!("object {} is listed in index `numbers`", links[2].id),
            format!("object {} is not listed under the label P", vertex(4)),
            format!("object {} is listed under the label Q", vertex(5)),
            format!("object {} is not listed in index `ages`", vertex(6)),
            format!("index `ages` lists object {} under a key that it does not have", vertex(7)),
            format!("edge {} outlasts its vertex {}", links[10].id, vertex(10)),
        ];
        expect(world, &problems).await.map(drop)
    });
}

#[test]
fn a_unique_key_that_is_listed_under_another_on_another_shard_is_named() {
    with_a_sound_graph(async |world, links| {
        let (set, owner) = (|no| Set::Unique(IndexId(2), key(no)), |slot| SlotMap::even(2).owner(slot));
        let is_apart = |no, link: &Link| owner(set(no).slot_of(link.id)) != owner(link.id.slot());
        let (no, link) =
            (0..).zip(links).find(|(no, link)| is_apart(*no, link)).context("no key is apart")?;
        let other = (100..).find(|other| is_apart(*other, link)).unwrap();
        let entry = |no, present| Write::entry(set(no), link.id, Some(link), present);
        plant(world, &[entry(no, false), entry(other, true)]).await?;
        expect(world, &[format!("constraint `numbers` lists [] under the key of object {}", link.id)])
            .await
            .map(drop)
    });
}

#[test]
fn a_replica_that_has_lost_or_changed_history_is_named() {
    with_a_sound_graph(async |world, links| {
        let machine = &world.group(GroupId::Shard(ShardId(0)))[1];
        let mut vertices =
            links.iter().map(|link| link.start).filter(|id| SlotMap::even(2).owner(id.slot()).0 == 0);
        let [lost, changed] = [(); 2].map(|()| vertices.next().unwrap());
        tokio::time::sleep(millis(1000)).await;
        // It starts again without its cache.
        machine.crash(Crash::Kill);
        let newest = machine.history.lock().keys().rfind(|key| is_of(key, lost)).cloned();
        machine.history.lock().retain(|key, value| {
            if is_of(key, changed) {
                *value.last_mut().unwrap() ^= 4;
            }
            Some(key) != newest.as_ref()
        });
        world.await_ready().await?;
        let name = format!("shard 0 at {}", machine.address());
        let problems = [
            format!("{name}: the history of object {lost}: the version"),
            format!("{name} differs from the other replicas in 2 slots"),
        ];
        let found = expect(world, &problems).await?;
        ensure!(found.iter().all(|problem| problem.starts_with(&name)), "{found:#?}");
        Ok(())
    });
}

#[test]
fn history_that_all_replicas_have_lost_is_named() {
    with_a_sound_graph(async |world, links| {
        let (live, deleted, client) = (links[0].start, links[5].start, &mut world.client(0));
        client.query("MATCH (p:P {no: 5}) DETACH DELETE p").await?;
        client.migrate().await?;
        tokio::time::sleep(millis(1000)).await;
        for machine in &world.machines {
            machine.crash(Crash::Kill);
            machine.history.lock().retain(|key, _| !is_of(key, live) && !is_of(key, deleted));
        }
        world.await_ready().await?;
        let missing = format!("the history of object {live}: the version that ends at");
        expect(world, &[missing.clone(), format!("object {deleted} is listed among the vertices")]).await?;
        let past = format!("MATCH (p) WHERE id(p) = {live} FOR TT ALL RETURN p.age");
        let error = world.client(0).query(past).await.err().context("a part of its past was given")?;
        ensure!(error.code() == Some("DataCorrupt") && error.to_string().contains(&missing), "{error}");
        Ok(())
    });
}

/// Whether `key` is of a record with versions of this vertex.
fn is_of(key: &[u8], vertex: Gid) -> bool {
    key[8] == 1 && key[9..16] == vertex.number().to_be_bytes()[1..]
}
