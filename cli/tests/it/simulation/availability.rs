//! What a cluster still does when some of it is down, how soon, and what it refuses.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::time::{Instant, sleep};
use yoredb_common::{GroupId, ShardId, Timestamp};
use yoredb_loadgen::client::{Client, Query, format_time};

use super::audit::await_closed;
use super::fault::Target;
use super::load::{Demand, commit_time, withstand};
use super::run::{eventually, millis, simulate};
use super::world::{Crash, REPLICAS, Setup, World};

pub const SHARD: GroupId = GroupId::Shard(ShardId(0));
const COUNT: &str = "MATCH (c:Counter) RETURN c.n";
pub const INCREMENT: &str = "MATCH (c:Counter) SET c.n = c.n + 1";
const DEADLINE: Duration = Duration::from_secs(4);
/// How long after its deadline a commit waits for a decision, and a little more.
const GRACE: Duration = Duration::from_millis(300);
/// Coordinators learn the closed time by asking twice a second.
const HEARSAY_DELAY: Duration = Duration::from_secs(1);

/// Starts the cluster with a counter at 2. Returns a question to which the settled past answers 1.
pub async fn start_counting(world: &Arc<World>) -> Result<Query> {
    world.start().await?;
    let mut client = world.client(0);
    let created = commit_time(&client.query("CREATE (:Counter {n: 1})").await?).context("no commit")?;
    let changed = commit_time(&client.query(INCREMENT).await?).context("no commit")?;
    for machine in world.group(SHARD) {
        await_closed(machine, Timestamp::from_micros(changed)).await?;
    }
    sleep(HEARSAY_DELAY).await;
    Ok(Query::new(COUNT).as_of(format_time(created)))
}

async fn expect_count(client: &mut Client, query: impl Into<Query>, count: i64) -> Result<()> {
    let rows = client.query(query).await?.rows;
    ensure!(rows == [[count]], "the counter is {rows:?}, not {count}");
    Ok(())
}

/// Leaves one replica of `group`: its leader, and in a second run a follower.
fn lose_quorum(group: GroupId) {
    let lose = async |world: &Arc<World>, place| {
        let past = start_counting(world).await?;
        let survivor = Target(group, place).find(world).await;
        let lost = world.group(group).iter().filter(|machine| machine.no != survivor.no);
        let down: Vec<_> =
            lost.map(|machine| (machine.hold_down(), machine.crash(Crash::PowerLoss))).collect();

        let (mut client, mut unknown) = (world.client(survivor.no), 0);
        for statement in [INCREMENT, COUNT, INCREMENT, "CREATE (:Other)"] {
            let (began, query) =
                (Instant::now(), Query::new(statement).timeout_ms(DEADLINE.as_millis() as u64));
            let error = client.query(query).await.err().context("it was answered without a quorum")?;
            ensure!(matches!(error.code(), Some("Unavailable" | "OutcomeUnknown")), "`{statement}`: {error}");
            ensure!(began.elapsed() <= DEADLINE + GRACE, "`{statement}` took {:?}", began.elapsed());
            unknown += i64::from(statement == INCREMENT && error.outcome_unknown());
            expect_count(&mut client, past.clone(), 1).await?;
        }

        drop(down);
        let answer = eventually(async || Ok(client.query(COUNT).await?)).await?;
        let count = answer.single().and_then(|count| count.as_i64()).context("there is no counter")?;
        ensure!((2..=2 + unknown).contains(&count), "a failed increment has committed");
        Ok(())
    };
    for place in [0, 1] {
        simulate(Setup::of(1), async |world| lose(world, place).await).assert_passed();
    }
}

#[test]
fn a_shard_without_a_quorum_serves_only_its_past() {
    lose_quorum(SHARD);
}

#[test]
fn a_coordinator_without_a_quorum_serves_only_the_past() {
    lose_quorum(GroupId::Control);
}

#[test]
fn reads_of_the_past_are_spread_over_all_replicas() {
    let report = simulate(Setup::of(1), async |world| {
        let (past, mut client) = (start_counting(world).await?, world.client(0));
        let take_reads = || Vec::from_iter(world.group(SHARD).iter().map(|it| it.reads.swap(0, SeqCst)));
        take_reads();
        for _ in 0..10 * REPLICAS {
            expect_count(&mut client, past.clone(), 1).await?;
        }
        let reads = take_reads();
        ensure!(reads.iter().all(|reads| *reads >= 10), "the replicas got {reads:?} reads");
        Ok(())
    });
    report.assert_passed();
}

#[test]
fn an_empty_coordinator_founds_no_cluster_beside_two_that_are_down() {
    let report = simulate(Setup::of(1), async |world| {
        start_counting(world).await?;
        let (empty, others) = world.group(GroupId::Control).split_first().context("no coordinator")?;
        let charter = empty.introduction().await?.charter;
        let down: Vec<_> = others.iter().map(|other| (other.hold_down(), other.crash(Crash::Kill))).collect();
        empty.wipe();
        sleep(Duration::from_secs(30)).await;
        ensure!(empty.introduction().await?.charter.is_none(), "it has founded a cluster");
        let refusal = world.client(0).query(COUNT).await.err().context("it has answered")?;
        ensure!(refusal.code() == Some("Unavailable"), "{refusal}");

        drop(down);
        world.await_ready().await?;
        ensure!(empty.introduction().await?.charter == charter, "it has joined another cluster");
        expect_count(&mut world.client(0), COUNT, 2).await
    });
    report.assert_passed();
}

#[test]
fn a_rolling_restart_fails_no_request_to_a_live_coordinator() {
    let demand = Demand {
        seed: 1,
        clients: 2,
        request_timeout: millis(10_000),
        has_imports: false,
        has_chores: false,
    };
    let report = simulate(Setup::of(2), async |world| {
        world.start().await?;
        let restarting = withstand(world, demand, async |load| {
            for machine in &world.machines {
                load.send_to(&world.urls())?;
                load.await_progress().await?;
                load.send_to(&Vec::from_iter(world.urls().into_iter().filter(|url| *url != machine.name)))?;
                // Time to answer a BEGIN, which it would refuse once stopping, but not to end a transaction.
                sleep(millis(60)).await;
                machine.stop().await;
                world.await_ready().await?;
            }
            Ok(())
        });
        for verdict in restarting.await? {
            let has_only_conflicts = verdict.failed.keys().all(|code| code == "Conflict");
            ensure!(has_only_conflicts && verdict.unknown.is_empty(), "requests have failed:\n{verdict}");
        }
        Ok(())
    });
    report.assert_passed();
}

#[test]
fn writes_resume_within_three_seconds_of_killing_a_leader() {
    let report = simulate(Setup::of(1), async |world| {
        start_counting(world).await?;
        for group in [SHARD, GroupId::Control].repeat(3) {
            let leader = eventually(async || world.leader(group).await).await?;
            let (down, killed) = (leader.hold_down(), Instant::now());
            leader.crash(Crash::PowerLoss);
            world.client(leader.no + 1).query(INCREMENT).await?;
            let outage = killed.elapsed();
            println!("{group} was back after {outage:?}");
            ensure!(outage <= Duration::from_secs(3), "{group} took {outage:?}");
            drop(down);
            world.await_ready().await?;
        }
        expect_count(&mut world.client(0), COUNT, 8).await
    });
    report.assert_passed();
}
