//! Three voters in one process, joined by a network of direct calls.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tempfile::TempDir;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use yoredb_common::{Charter, ErrorCode, Member, ShardId};
use yoredb_consensus::{Claim, DirOptions, Group};
use yoredb_proto::{Endpoint, Introduction, Network, Roster, Topology};

use crate::journal::{CHECKPOINT, Journal, Process, SHARD, charter, eventually, lines};

/// Holds each request back for a random while, so that pipelined appends overtake each other.
#[derive(Default)]
struct Switchboard(Mutex<HashMap<String, Endpoint>>);

#[tonic::async_trait]
impl Network for Switchboard {
    async fn send(&self, address: &str, request: Request<Body>) -> Result<Response<Body>, Status> {
        tokio::time::sleep(Duration::from_millis(rand::random_range(0..10))).await;
        let endpoint = self.0.lock().get(address).cloned();
        Ok(endpoint.ok_or_else(|| Status::unavailable("nobody listens"))?.answer(request).await)
    }
}

struct Trio {
    scratch: TempDir,
    network: Arc<Switchboard>,
    charter: Charter,
    topology: Arc<Topology>,
    /// By address.
    running: HashMap<String, Process>,
}

fn claim(scratch: &TempDir, address: &str) -> (Claim, Member) {
    let claim = Claim::open(&scratch.path().join(address), Some(SHARD), DirOptions::default()).unwrap();
    let member = Member { node: claim.node(), address: address.to_owned() };
    (claim, member)
}

impl Trio {
    async fn found() -> Self {
        let (scratch, network) = (tempfile::tempdir().unwrap(), Arc::<Switchboard>::default());
        let charter =
            Charter { founders: ["a", "b", "c"].map(|at| claim(&scratch, at).1).into(), ..charter(7) };
        let topology = Topology::new(network.clone(), SHARD, &charter);
        let mut trio = Self { scratch, network, charter, topology, running: HashMap::new() };
        for address in ["a", "b", "c"] {
            trio.start(address).await;
        }
        trio
    }

    async fn start(&mut self, address: &str) -> Member {
        let (claim, member) = claim(&self.scratch, address);
        let (dir, journal) = (claim.join(self.charter.clone()).unwrap(), Arc::<Journal>::default());
        let group = Group::open(&dir, SHARD, journal.clone(), Some(self.topology.clone())).await.unwrap();
        let (endpoint, charter) = (Endpoint::default(), Some(self.charter.clone()));
        endpoint.offer(Introduction { member: member.clone(), group: SHARD, charter }, group.routes());
        self.network.0.lock().insert(address.to_owned(), endpoint);
        self.running.insert(address.to_owned(), Process { dir, group, journal });
        member
    }

    async fn stop(&mut self, address: &str) {
        self.network.0.lock().remove(address);
        self.running.remove(address).unwrap().stop().await;
    }

    async fn leader(&self) -> (String, &Group<Journal>) {
        let leader = || self.running.iter().find(|(_, process)| process.group.standing().leads);
        let (address, process) = eventually("there is a leader", leader).await;
        (address.clone(), &process.group)
    }

    fn other_than(&self, address: &str) -> String {
        self.running.keys().find(|other| *other != address).unwrap().clone()
    }

    /// Writes a line each millisecond, without waiting for those before, and waits until all replicas agree.
    async fn write(&self, numbers: std::ops::Range<usize>) {
        let (leader, all) = (self.leader().await.1, lines(0..numbers.end, 10));
        let writing = all[numbers].iter().zip(0..).map(async |(line, delay)| {
            tokio::time::sleep(Duration::from_millis(delay * 2)).await;
            leader.propose(line.clone()).await.unwrap();
        });
        futures_util::future::join_all(writing).await;
        let agree = || self.running.values().all(|process| process.journal.lines() == all).then_some(());
        eventually("the replicas agree", agree).await;
    }
}

#[tokio::test(start_paused = true)]
async fn three_voters_outlive_their_leader_and_bring_it_back_by_snapshot() {
    let mut trio = Trio::found().await;
    trio.write(0..20).await;
    let (first, group) = trio.leader().await;
    let first_term = group.confirm_leading().await.unwrap();
    let follower = &trio.running[&trio.other_than(&first)].group;
    assert_eq!(follower.propose("misdirected".into()).await.unwrap_err().code(), ErrorCode::Unavailable);

    trio.stop(&first).await;
    trio.write(20..40).await;
    assert!(trio.leader().await.1.confirm_leading().await.unwrap() > first_term);
    for process in trio.running.values() {
        process.group.checkpoint().await.unwrap();
    }
    trio.start(&first).await;
    trio.write(40..50).await;
    assert!(trio.running[&first].dir.path().join(CHECKPOINT).exists());

    let last = trio.leader().await.0;
    for _ in 0..2 {
        trio.stop(&trio.other_than(&last)).await;
    }
    assert_eq!(trio.running[&last].group.confirm_leading().await.unwrap_err().code(), ErrorCode::Unavailable);
}

#[tokio::test(start_paused = true)]
async fn a_leader_that_resigns_has_a_successor_without_an_election_timeout() {
    let trio = Trio::found().await;
    trio.write(0..5).await;
    let ((first, group), began) = (trio.leader().await, tokio::time::Instant::now());
    group.resign().await;
    assert_ne!(trio.leader().await.0, first);
    assert!(began.elapsed() < Duration::from_millis(400), "in simulated time");
    trio.write(5..10).await;
}

#[tokio::test(start_paused = true)]
async fn a_wiped_replica_does_not_vote_until_it_has_caught_up() {
    let mut trio = Trio::found().await;
    trio.write(0..5).await;
    let leader = trio.leader().await.0;
    let stale = trio.other_than(&leader);
    trio.stop(&stale).await;
    trio.write(5..10).await;

    // Were its vote counted, the wiped replica would elect the stale one, and five lines would be lost.
    let wiped = trio.other_than(&leader);
    trio.stop(&leader).await;
    trio.stop(&wiped).await;
    std::fs::remove_dir_all(trio.scratch.path().join(&wiped)).unwrap();
    let newcomer = trio.start(&wiped).await;
    trio.start(&stale).await;
    tokio::time::sleep(Duration::from_secs(20)).await;
    assert!(trio.running.values().all(|process| process.group.leading().is_err()));

    trio.start(&leader).await;
    let mut roster = Roster::new(Vec::new(), &[ShardId(0)], 3);
    for member in trio.charter.founders.iter().chain([&newcomer]) {
        roster.enroll(SHARD, member.clone()).unwrap();
    }
    trio.topology.adopt(1, &roster);
    let has_a_vote = || trio.running[&wiped].group.standing().is_ready.then_some(());
    tokio::select! {
        () = trio.leader().await.1.follow_roster(&trio.topology) => unreachable!(),
        () = eventually("the newcomer votes", has_a_vote) => {}
    }
    trio.stop(&leader).await;
    trio.write(10..15).await;
}
