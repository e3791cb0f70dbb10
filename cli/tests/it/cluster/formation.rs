//! How a cluster comes together, and whom it turns away.

use std::process::Command;
use std::time::Duration;

use rand::RngExt;
use rand::seq::SliceRandom;
use tokio::time::sleep;
use yoredb_loadgen::cluster::{Group, LocalCluster, Node, Shape};
use yoredb_loadgen::server::Server;

use super::marks::Marks;
use super::testbed::{BRISK_GC, Testbed, poll_until};
use crate::concurrency::random;
use crate::database::{BINARY, yoredb};

const KILLS: usize = 25;

fn status(bed: &Testbed, through: usize) -> String {
    yoredb(&["admin", "status", "--url", &bed.layout.nodes[through].url()]).unwrap()
}

#[tokio::test]
async fn it_forms_in_any_order_through_kills() {
    let (mut bed, mut rng) = (Testbed::prepare(BRISK_GC).await, random());
    let mut order: Vec<usize> = bed.nodes().collect();
    order.shuffle(&mut rng);
    // The pauses spread the kills over the steps of forming.
    for step in 0..KILLS {
        let started = &order[..order.len().min(step + 1)];
        bed.start(started[started.len() - 1]).unwrap();
        sleep(Duration::from_millis(rng.random_range(0..150))).await;
        let victim = started[rng.random_range(0..started.len())];
        bed.kill(victim);
        bed.start(victim).unwrap();
    }
    bed.wait_until_ready().await.unwrap();

    let marks = Marks::write(&mut bed.client(0)).await;
    for coordinator in bed.layout.members(Group::Control) {
        marks.assert_past(&mut bed.client(coordinator)).await;
        let status = status(&bed, coordinator);
        assert!(bed.layout.nodes.iter().all(|node| status.contains(&node.address())), "{status}");
    }
    bed.audit().await;
}

#[tokio::test]
async fn a_replica_is_found_at_a_new_port_and_status_tells_who_is_down() {
    let mut bed = Testbed::start(BRISK_GC).await;
    let marks = Marks::write(&mut bed.client(0)).await;
    let moved = bed.leader(Group::Shard(1)).await.unwrap();
    bed.kill(moved);
    let old = bed.layout.nodes[moved].address();
    bed.layout.nodes[moved].rpc = bed.host.address();
    bed.start_all().await.unwrap();

    let down = [bed.fellows(moved)[0], 2];
    down.into_iter().for_each(|node| bed.kill(node));
    marks.assert_past(&mut bed.client(0)).await;
    Marks::write(&mut bed.client(0)).await;
    let is_listed = async || status(&bed, 0).contains(&bed.layout.nodes[moved].address());
    poll_until("the new address is listed", is_listed).await;
    let status = status(&bed, 0);
    assert!(!status.contains(&old) && status.lines().all(|line| line.len() <= 100), "{status}");
    for node in down {
        assert!(status.contains(&format!("{} (down)", bed.layout.nodes[node].address())), "{status}");
    }
}

#[tokio::test]
async fn it_comes_together_again_when_every_node_has_moved() {
    let mut bed = Testbed::start(BRISK_GC).await;
    let marks = Marks::write(&mut bed.client(0)).await;
    for coordinator in bed.layout.members(Group::Control) {
        bed.kill_all().unwrap();
        for node in bed.nodes() {
            bed.layout.nodes[node].rpc = bed.host.address();
        }
        bed.start_all().await.unwrap();
        marks.assert_past(&mut bed.client(coordinator)).await;
        Marks::write(&mut bed.client(coordinator)).await;
    }
    bed.audit().await;
}

pub async fn assert_refused(mut command: Command, words: &[&str]) {
    let mut process = Server::spawn(&mut command, "").unwrap();
    let (status, error) = (process.wait_for_exit().await.unwrap(), process.stderr());
    assert!(status.code().is_some_and(|code| code != 0), "{command:?} ended with {status}:\n{error}");
    assert!(words.iter().all(|word| error.contains(word)), "{command:?} does not say {words:?}:\n{error}");
    assert!(!process.stdout().contains("is ready"), "{command:?} said that it was ready");
}

/// A node of `group` that the cluster has never seen.
fn stranger(bed: &mut Testbed, group: Group) -> Node {
    let (http, rpc) = (bed.host.address(), bed.host.address());
    Node {
        group,
        http,
        rpc,
        data: bed.dir.path().join(rpc.port().to_string()),
        ..bed.layout.nodes[3].clone()
    }
}

#[tokio::test]
async fn nodes_that_have_no_place_are_told_why() {
    let mut bed = Testbed::start(BRISK_GC).await;
    let marks = Marks::write(&mut bed.client(0)).await;
    let unknown = stranger(&mut bed, Group::Shard(3));
    let early = Server::spawn(&mut bed.layout.command(&unknown), "").unwrap();
    poll_until("it says why it waits", async || early.stderr().contains("waits for shard 2")).await;
    drop(early);

    let (coordinator, replica) = (bed.layout.nodes[2].clone(), bed.layout.nodes[3].clone());
    bed.stop(2).await.unwrap();
    bed.stop(3).await.unwrap();
    let mut reshaped = bed.layout.clone();
    reshaped.shape.replicas = 5;
    assert_refused(reshaped.command(&coordinator), &["founded with --replicas 3"]).await;
    for (node, data, maker) in [
        (&coordinator, &replica.data, "yoredb shard"),
        (&replica, &coordinator.data, "yoredb coordinator"),
        (&unknown, &replica.data, "--shard 0"),
    ] {
        assert_refused(bed.layout.command(&Node { data: data.clone(), ..node.clone() }), &[maker]).await;
    }

    let mut other =
        LocalCluster::new(BINARY, &bed.dir.path().join("other"), Shape::replicated(1, 1)).unwrap();
    other.start_all().await.unwrap();
    other.kill_all().unwrap();
    for (node, foreign) in [&coordinator, &replica].into_iter().zip(&other.layout.nodes) {
        let mut layout = bed.layout.clone();
        layout.shape = other.layout.shape;
        let misplaced = Node { data: foreign.data.clone(), ..node.clone() };
        assert_refused(layout.command(&misplaced), &["belongs to cluster", "empty directory"]).await;
    }

    bed.start_all().await.unwrap();
    marks.assert_past(&mut bed.client(2)).await;
    bed.audit().await;
}

#[tokio::test]
async fn bad_addresses_are_refused_before_anything_is_written() {
    let dir = tempfile::tempdir().unwrap();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = &*listener.local_addr().unwrap().to_string();
    for (flag, value, words) in [
        ("--rpc", "0.0.0.0:0", &["--advertise HOST:PORT"][..]),
        ("--rpc", "127.0.0.1", &["cannot listen", "--rpc"]),
        ("--rpc", taken, &["cannot listen", "--rpc"]),
        ("--http", taken, &["cannot listen", "--http"]),
        ("--advertise", "0.0.0.0:7400", &["--advertise", "other nodes can connect to"]),
        ("--advertise", "127.0.0.1:0", &["--advertise", "other nodes can connect to"]),
        ("--join", "127.0.0.1", &["--join", "such as"]),
        ("--join", &format!("http://{taken}"), &["--join", "such as"]),
        ("--join", &format!("{taken},"), &["--join"]),
    ] {
        let mut command = Command::new(BINARY);
        command.args(["shard", "--shard", "0", flag, value, "--data"]).arg(dir.path().join("data"));
        command.envs([("YOREDB_HTTP", "127.0.0.1:0"), ("YOREDB_RPC", "127.0.0.1:0"), ("YOREDB_JOIN", taken)]);
        assert_refused(command, words).await;
        assert!(!dir.path().join("data").exists());
    }
}

#[tokio::test]
async fn a_shard_that_is_added_joins_empty_and_changes_no_answer() {
    let mut bed = Testbed::start(BRISK_GC).await;
    let marks = Marks::write(&mut bed.client(0)).await;
    let nodes = [(); 3].map(|()| stranger(&mut bed, Group::Shard(2)));
    let mut added = nodes.map(|node| Server::spawn(&mut bed.layout.command(&node), "").unwrap());
    for replica in &mut added {
        replica.wait_for_line("YoreDB is ready").await.unwrap();
    }
    let shards = bed.client(1).cluster().await.unwrap().shards;
    let shape: Vec<_> = shards.iter().map(|shard| (shard.slots, shard.replicas.len())).collect();
    assert_eq!(shape, [(512, 3), (512, 3), (0, 3)]);
    bed.client(2).compact().await.unwrap();
    marks.assert_past(&mut bed.client(2)).await;
}
