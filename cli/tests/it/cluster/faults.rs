//! Nodes that are killed, frozen and wiped under load.

use std::time::{Duration, Instant};

use tokio::time::sleep;
use yoredb_loadgen::client::{Client, Query};
use yoredb_loadgen::cluster::Group;

use super::load::{Load, under_load};
use super::marks::Marks;
use super::testbed::{BRISK_GC, Testbed, poll_until};

const LONGER_THAN_A_LEASE: Duration = Duration::from_millis(1200);
const DEADLINE_MS: u64 = 500;
/// Far beyond the deadline, but short of the ten seconds for which a request without one is tried.
const LATEST_REFUSAL: Duration = Duration::from_secs(9);

pub async fn kill_each_leader(bed: &mut Testbed, load: &Load) {
    for group in bed.groups() {
        let leader = bed.leader(group).await.unwrap();
        bed.kill(leader);
        load.advance(&format!("without the {group} leader")).await;
        bed.start_all().await.unwrap();
    }
}

pub async fn kill_everything(bed: &mut Testbed, load: &Load) {
    bed.kill_all().unwrap();
    bed.start_all().await.unwrap();
    load.advance("after everything was killed").await;
}

/// Kills a coordinator at a `point` of a commit across shards, which must then end without it.
pub async fn kill_amid_a_commit(bed: &mut Testbed, load: &Load, point: &str) {
    const RECOVERED: &str = "yoredb_recovered_transactions_total";
    let leader = bed.leader(Group::Control).await.unwrap();
    let victim = bed.fellows(leader)[0];
    bed.stop(victim).await.unwrap();
    let before = bed.total(RECOVERED).await;
    bed.layout.nodes[victim].env.push(("YOREDB_PAUSE_AT".into(), format!("{point}:2")));
    bed.start(victim).unwrap();
    bed.layout.nodes[victim].env.pop();
    bed.process(victim).unwrap().wait_for_line(&format!("paused at {point}")).await.unwrap();
    bed.kill(victim);

    poll_until("the shards have ended it", async || bed.total(RECOVERED).await > before).await;
    load.advance(&format!("after a kill at {point}")).await;
    bed.start_all().await.unwrap();
}

/// The old leader wakes up to requests that were sent to it meanwhile, believing that it still leads.
pub async fn freeze_each_leader(bed: &mut Testbed, load: &Load) {
    for group in bed.groups() {
        let leader = bed.leader(group).await.unwrap();
        bed.freeze(leader).unwrap();
        sleep(LONGER_THAN_A_LEASE).await;
        load.advance(&format!("while the {group} leader is frozen")).await;
        bed.thaw(leader).unwrap();
        load.advance("after it has woken").await;
        bed.wait_until_ready().await.unwrap();
    }
}

/// Wipes a member of a shard and one of the control group, when the logs no longer reach back. Each must then
/// make a quorum with one other, and answer for the past alone.
pub async fn wipe_and_outlive_the_others(bed: &mut Testbed, load: &Load) {
    let marks = Marks::write(&mut bed.client(0)).await;
    for group in [Group::Shard(0), Group::Control] {
        bed.client(0).compact().await.unwrap();
        let wiped = bed.leader(group).await.unwrap();
        bed.wipe(wiped).unwrap();
        bed.start_all().await.unwrap();
        load.advance(&format!("after a {group} node was wiped")).await;

        let (leader, mut others) = (bed.leader(group).await.unwrap(), bed.fellows(wiped));
        others.sort_by_key(|other| *other != leader);
        bed.kill(others[0]);
        load.advance("on the vote of the wiped node").await;

        let client = &mut bed.client(if group == Group::Control { wiped } else { 0 });
        marks.wait_until_settled(client).await;
        bed.kill(others[1]);
        assert_refuses_the_present(client, group).await;
        marks.assert_past(client).await;
        bed.start_all().await.unwrap();
        load.advance("once the quorum is back").await;
    }
    marks.assert_past(&mut bed.client(0)).await;
}

async fn assert_refuses_the_present(client: &mut Client, group: Group) {
    let is_leaderless = async || {
        let cluster = client.cluster().await.unwrap();
        let members = match group {
            Group::Control => &cluster.coordinators,
            Group::Shard(id) => &cluster.shards[usize::from(id)].replicas,
        };
        members.iter().all(|member| !member.leader)
    };
    poll_until("the group has no leader", is_leaderless).await;
    for (text, codes) in [
        ("MATCH (m:Mark) RETURN count(m)", &["Unavailable"][..]),
        ("UNWIND range(1001, 1064) AS no CREATE (:Mark {no: no})", &["Unavailable", "OutcomeUnknown"]),
    ] {
        let started = Instant::now();
        let error = client.query(Query::new(text).timeout_ms(DEADLINE_MS)).await.unwrap_err();
        assert!(error.code().is_some_and(|code| codes.contains(&code)), "{text}: {error}");
        assert!(started.elapsed() < LATEST_REFUSAL, "{text} took {:?}", started.elapsed());
    }
}

#[tokio::test]
async fn nothing_is_lost_to_kills() {
    under_load(&mut Testbed::start(BRISK_GC).await, async |bed, load| {
        kill_each_leader(bed, load).await;
        kill_amid_a_commit(bed, load, "commit.prepared").await;
        kill_amid_a_commit(bed, load, "commit.decided").await;
        kill_everything(bed, load).await;
    })
    .await;
}

#[tokio::test]
async fn a_leader_that_wakes_up_deposed_does_no_harm() {
    under_load(&mut Testbed::start(BRISK_GC).await, freeze_each_leader).await;
}

#[tokio::test]
async fn wiped_nodes_get_the_past_back_and_serve_it_without_a_quorum() {
    under_load(&mut Testbed::start(BRISK_GC).await, wipe_and_outlive_the_others).await;
}
