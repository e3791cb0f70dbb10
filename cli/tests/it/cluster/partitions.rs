//! Leaders that are cut off under load, both ways and one way. Clients can still reach every coordinator.

use std::time::Duration;

use tokio::time::sleep;
use yoredb_loadgen::cluster::Group;

use super::load::{Load, under_load};
use super::marks::Marks;
use super::proxy::Proxy;
use super::testbed::{BRISK_GC, Testbed, poll_until};
use crate::concurrency::statements::metric;

/// Longer than it takes to give up on a silent node.
const DEAFNESS: Duration = Duration::from_millis(2500);

async fn wait_until_deposed(bed: &Testbed, leader: usize) {
    let client = &mut bed.client(leader);
    poll_until("the leader has stood down", async || metric(client, "yoredb_raft_leader").await == 0).await;
}

pub async fn isolate_the_leader(bed: &mut Testbed, load: &Load, proxy: &Proxy, group: Group) {
    let leader = bed.leader(group).await.unwrap();
    proxy.cut(bed.nodes().filter(|node| *node != leader).flat_map(|node| [(leader, node), (node, leader)]));
    wait_until_deposed(bed, leader).await;
    load.advance(&format!("while the {group} leader is cut off")).await;
    heal(bed, load, proxy).await;
}

/// The others can call it, and it can call nobody.
pub async fn mute_the_leader(bed: &mut Testbed, load: &Load, proxy: &Proxy, group: Group) {
    let leader = bed.leader(group).await.unwrap();
    proxy.cut(bed.nodes().map(|node| (leader, node)));
    wait_until_deposed(bed, leader).await;
    load.advance(&format!("while the {group} leader can call nobody")).await;
    heal(bed, load, proxy).await;
}

/// Nobody can call it. Its own heartbeats are answered, so it may keep the lead, and its group be of no use.
pub async fn deafen_the_leader(bed: &mut Testbed, load: &Load, proxy: &Proxy, group: Group) {
    let leader = bed.leader(group).await.unwrap();
    proxy.cut(bed.nodes().filter(|node| *node != leader).map(|node| (node, leader)));
    sleep(DEAFNESS).await;
    heal(bed, load, proxy).await;
}

/// One side has the leader of every group, and the other side the majority.
pub async fn split_off_all_leaders(bed: &mut Testbed, load: &Load, proxy: &Proxy) {
    let marks = Marks::write(&mut bed.client(0)).await;
    bed.client(0).compact().await.unwrap();
    let mut leaders = Vec::new();
    for group in bed.groups() {
        leaders.push(bed.leader(group).await.unwrap());
    }
    let minority = &mut bed.client(leaders[0]);
    marks.wait_until_settled(minority).await;

    let ways = bed.nodes().flat_map(|from| bed.nodes().map(move |to| (from, to)));
    proxy.cut(ways.filter(|(from, to)| leaders.contains(from) != leaders.contains(to)));
    for leader in &leaders {
        wait_until_deposed(bed, *leader).await;
    }
    tokio::join!(marks.assert_past(minority), load.advance("on the majority's side"));
    heal(bed, load, proxy).await;
}

async fn heal(bed: &mut Testbed, load: &Load, proxy: &Proxy) {
    proxy.heal();
    bed.wait_until_ready().await.unwrap();
    load.advance("after healing").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_is_lost_to_partitions() {
    let mut bed = Testbed::prepare(BRISK_GC).await;
    let proxy = &Proxy::start(&mut bed).await;
    under_load(&mut bed, async |bed, load| {
        for group in [Group::Shard(0), Group::Control] {
            isolate_the_leader(bed, load, proxy, group).await;
            mute_the_leader(bed, load, proxy, group).await;
            deafen_the_leader(bed, load, proxy, group).await;
        }
        split_off_all_leaders(bed, load, proxy).await;
    })
    .await;
}
