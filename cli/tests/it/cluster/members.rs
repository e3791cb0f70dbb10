//! Adding and removing replicas and coordinators.

use yoredb_loadgen::cluster::{Group, Shape};

use super::load::under_load;
use super::marks::Marks;
use super::testbed::{BRISK_GC, Testbed};
use crate::database::refusal;
use crate::past::assert_sound;

/// Removes a node through a coordinator that stays, and waits until it has stopped.
async fn remove(bed: &mut Testbed, node: usize) {
    let (address, other) = (bed.layout.nodes[node].address(), usize::from(node == 0));
    let url = bed.layout.nodes[other].url();
    let report =
        crate::database::command(&url, &["admin", "remove-replica", &address]).await.unwrap().unwrap();
    assert!(report.starts_with(&format!("Removed {address}.")), "{report}");
    bed.see_off(node).await;
}

#[tokio::test]
async fn leaders_are_replaced_by_newcomers_under_load() {
    let mut bed = Testbed::start(BRISK_GC).await;
    let marks = Marks::write(&mut bed.client(0)).await;
    under_load(&mut bed, async |bed, load| {
        bed.client(0).compact().await.unwrap();
        for group in [Group::Shard(0), Group::Control] {
            let newcomer = bed.add(group);
            bed.start_all().await.unwrap();
            load.advance("with four members").await;
            let leader = bed.leader(group).await.unwrap();
            let old = if leader == newcomer { bed.fellows(newcomer)[0] } else { leader };
            remove(bed, old).await;
            load.send_to(&bed.coordinator_urls());

            let old = bed.layout.members(group)[0];
            bed.kill(old);
            load.advance("on the vote of the newcomer").await;
            bed.start_all().await.unwrap();
        }
    })
    .await;
    let cluster = bed.client(0).cluster().await.unwrap();
    assert_eq!([cluster.coordinators.len(), cluster.shards[0].replicas.len()], [3, 3]);
    marks.assert_past(&mut bed.client(0)).await;
}

#[tokio::test]
async fn a_removal_that_would_lose_the_quorum_is_refused() {
    let mut bed = Testbed::shaped(Shape { coordinators: 1, shards: 1, replicas: 3 }, &[]).await;
    bed.start_all().await.unwrap();
    let client = &mut bed.client(0);
    let marks = Marks::write(client).await;
    let addresses: Vec<_> = bed.layout.nodes.iter().map(|node| node.address()).collect();
    bed.kill(3);
    bed.leader(Group::Shard(0)).await.unwrap();
    let why = refusal(client.remove_replica(&addresses[1]).await, "ArgumentError");
    assert!(why.contains("no quorum: 1 of its other 2"), "{why}");
    assert!(refusal(client.remove_replica(&addresses[0]).await, "ArgumentError").contains("no replica"));
    refusal(client.remove_replica("nowhere:1").await, "NotFound");
    let found = bed.command(&["admin", "check"]).await.unwrap().unwrap_err();
    assert!(found.contains("has found problems"), "{found}");

    // The one that is down can go, and stays out when it comes back.
    client.remove_replica(&addresses[3]).await.unwrap();
    bed.start(3).unwrap();
    bed.see_off(3).await;
    remove(&mut bed, 2).await;
    bed.wait_until_ready().await.unwrap();
    marks.assert_past(client).await;
    assert_sound(client).await;

    // A sole coordinator gets a successor.
    let successor = bed.add(Group::Control);
    bed.start_all().await.unwrap();
    let client = &mut bed.client(successor);
    client.remove_replica(&addresses[0]).await.unwrap();
    bed.see_off(0).await;
    client.query("CREATE ()").await.unwrap();
}
