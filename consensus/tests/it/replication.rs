//! Three voters in one process, joined by the local transport.

use std::path::Path;
use std::sync::Arc;

use tempfile::tempdir;
use yoredb_common::{ClusterId, ErrorCode};
use yoredb_consensus::{DataDir, DirOptions, Group, LocalTransport, NodeId, Peers};

use crate::journal::{CHECKPOINT, Journal, Process, SHARD, eventually, lines, refusal};

async fn start(root: &Path, node: u64, transport: &Arc<LocalTransport<Journal>>) -> Process {
    let options = DirOptions { cluster: Some(ClusterId(7)), ..Default::default() };
    let dir = DataDir::open_with(&root.join(node.to_string()), options).unwrap();
    let journal = Arc::<Journal>::default();
    let peers =
        Peers { node: NodeId(node), voters: [1, 2, 3].map(NodeId).into(), transport: transport.clone() };
    Process { group: Group::open(&dir, SHARD, journal.clone(), peers).await.unwrap(), dir, journal }
}

async fn leader(processes: &[Process]) -> usize {
    eventually("there is a leader", || processes.iter().position(|process| process.group.leading().is_ok()))
        .await
}

/// Tries again where a line was surely not appended: a loaded machine can bring about an election.
async fn write(processes: &[Process], lines: &[String]) {
    for line in lines {
        while let Err(error) = processes[leader(processes).await].group.propose(line.clone()).await {
            assert_eq!(error.code(), ErrorCode::Unavailable, "{error}");
        }
    }
}

async fn agree_on(processes: &[Process], lines: &[String]) {
    let agree = || processes.iter().all(|process| process.journal.lines() == lines).then_some(());
    eventually("the replicas agree", agree).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn three_voters_outlive_their_leader_and_bring_it_back_by_snapshot() {
    let (scratch, transport) = (tempdir().unwrap(), Arc::default());
    let mut processes = Vec::new();
    for node in 1..=3 {
        processes.push(start(scratch.path(), node, &transport).await);
    }
    write(&processes, &lines(0..20, 10)).await;
    agree_on(&processes, &lines(0..20, 10)).await;

    let first = leader(&processes).await;
    let first_term = processes[first].group.confirm_leading().await.unwrap();
    let follower = &processes[(first + 1) % 3].group;
    assert_eq!(follower.propose("misdirected".into()).await.unwrap_err().code(), ErrorCode::Unavailable);

    let first_path = processes[first].dir.path().to_owned();
    processes.remove(first).stop().await;
    write(&processes, &lines(20..40, 10)).await;
    agree_on(&processes, &lines(0..40, 10)).await;
    assert!(processes[leader(&processes).await].group.confirm_leading().await.unwrap() > first_term);

    for process in &processes {
        process.group.checkpoint().await.unwrap();
    }
    processes.push(start(scratch.path(), first as u64 + 1, &transport).await);
    write(&processes, &lines(40..50, 10)).await;
    agree_on(&processes, &lines(0..50, 10)).await;
    assert!(first_path.join(CHECKPOINT).exists());

    let last = processes.remove(leader(&processes).await);
    for process in processes {
        process.stop().await;
    }
    assert_eq!(last.group.confirm_leading().await.unwrap_err().code(), ErrorCode::Unavailable);
    last.stop().await;
    refusal(&first_path, ErrorCode::StorageFailure, &first_path).await;
}
