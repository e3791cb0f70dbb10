//! `yoredb dev-cluster`, as someone who tries it out would use it.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process, test_kill_process};
use yoredb_loadgen::client::Client;
use yoredb_loadgen::cluster::Host;
use yoredb_loadgen::server::Server;

use super::formation::assert_refused;
use super::marks::Marks;
use super::testbed::{poll_until, wait_for_room};
use crate::database::BINARY;

fn command(data: &Path, http: SocketAddr, flags: &[&str]) -> Command {
    let mut command = Command::new(BINARY);
    command.arg("dev-cluster").arg("--data").arg(data).args(["--http", &http.to_string()]).args(flags);
    command
}

struct Row {
    role: String,
    url: String,
    pid: Pid,
    log: String,
}

fn rows(cluster: &Server) -> Vec<Row> {
    let row = |line: &str| {
        let cells: Vec<String> = line.split('|').map(|cell| cell.trim().to_owned()).collect();
        let [_, role, url, _, pid, log, _] = cells.try_into().ok()?;
        Some(Row { role, url, pid: Pid::from_raw(pid.parse().ok()?)?, log })
    };
    cluster.stdout().lines().filter_map(row).collect()
}

async fn assert_stops_all(cluster: &mut Server, signal: Signal) {
    cluster.signal(signal).unwrap();
    assert!(cluster.wait_for_exit().await.unwrap().success(), "{}", cluster.stderr());
    assert!(rows(cluster).iter().all(|row| test_kill_process(row.pid).is_err()), "a node is left");
}

#[tokio::test]
async fn it_outlives_a_node_and_restarts_on_its_data() {
    let (_room, dir, mut host) =
        (wait_for_room().await, tempfile::tempdir().unwrap(), Host::claim().unwrap());
    let (data, http) = (dir.path().join("my cluster"), host.address());
    let mut cluster = Server::start(&mut command(&data, http, &["--", "--gc-interval", "1d"])).await.unwrap();
    let nodes = rows(&cluster);
    let roles: Vec<&str> = nodes.iter().map(|node| &*node.role).collect();
    assert_eq!(roles, [["coordinator"; 3], ["shard 0"; 3], ["shard 1"; 3]].concat());
    for (port, node) in (http.port()..).zip(&nodes) {
        assert_eq!(node.url, format!("http://{}:{port}", http.ip()));
        assert!(std::fs::read_to_string(data.join(&node.log)).unwrap().contains(&node.url));
    }
    assert_eq!(cluster.url(), nodes[0].url);

    kill_process(nodes[1].pid, Signal::KILL).unwrap();
    cluster.wait_for_line(&format!("coordinator-1 (process {}) has ended", nodes[1].pid)).await.unwrap();
    let marks = Marks::write(&mut cluster.client()).await;
    let again = cluster.wait_for_line("--gc-interval 1d").await.unwrap();
    let mut revived = Server::start(Command::new("sh").args(["-c", &format!("exec {again}")])).await.unwrap();
    marks.assert_past(&mut revived.client()).await;
    assert!(revived.stop().await.unwrap().success());
    assert_stops_all(&mut cluster, Signal::INT).await;

    assert_refused(command(&data, http, &["--shards", "3"]), &["--shards 2 --replicas 3"]).await;

    // Every node has a new address now.
    let mut cluster = Server::start(&mut command(&data, SocketAddr::new(http.ip(), 0), &[])).await.unwrap();
    marks.assert_past(&mut cluster.client()).await;
    Marks::write(&mut cluster.client()).await;
    assert_stops_all(&mut cluster, Signal::TERM).await;
}

#[tokio::test]
async fn it_leaves_nothing_running_when_it_fails_or_is_killed() {
    const SMALL: &[&str] = &["--shards", "1", "--replicas", "1"];
    let (dir, mut host) = (tempfile::tempdir().unwrap(), Host::claim().unwrap());
    let data = dir.path().join("data");
    let (blocked, taken) = (host.address(), host.address());
    let _listener = TcpListener::bind(taken).unwrap();
    assert_refused(command(&data, blocked, SMALL), &[&taken.to_string(), "--http"]).await;
    assert!(!data.exists());

    let http = host.address();
    let mut failed = command(&data, http, &[SMALL, &["--", "--gc-interval", "soon"]].concat());
    let mut failed = Server::spawn(&mut failed, "").unwrap();
    assert_eq!(failed.wait_for_exit().await.unwrap().code(), Some(1));
    assert!(failed.stderr().contains("expected a duration"), "{}", failed.stderr());
    assert_eq!(rows(&failed).iter().filter(|row| test_kill_process(row.pid).is_err()).count(), 2);
    assert_refused(command(dir.path(), http, SMALL), &["not made by `yoredb dev-cluster`"]).await;

    let mut cluster = Server::start(&mut command(&data, http, SMALL)).await.unwrap();
    cluster.kill();
    for Row { url, .. } in rows(&cluster) {
        let is_gone = async || Client::new(&url).unwrap().get_text("/health/live").await.is_err();
        poll_until("the node has ended too", is_gone).await;
    }
}
