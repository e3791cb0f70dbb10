//! The log does not grow without bound, and never shrinks too far.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use tempfile::tempdir;
use yoredb_common::GroupId;
use yoredb_consensus::Group;

use crate::journal::{CHECKPOINT, Journal, Process, eventually, lines, recover, segments, small_segments};

fn log_bytes(path: &Path) -> u64 {
    fs::read_dir(path.join("log")).unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum()
}

#[tokio::test]
async fn reclaim_frees_the_log_once_every_group_has_checkpointed() {
    let scratch = tempdir().unwrap();
    let process = Process::start(scratch.path()).await.unwrap();
    let control = Group::open(&process.dir, GroupId::Control, Arc::<Journal>::default(), None).await.unwrap();
    let term = process.group.leading().unwrap();
    process.write(&lines(0..100, 10_000)).await;

    process.group.checkpoint().await.unwrap();
    process.dir.reclaim().await.unwrap();
    assert!(log_bytes(scratch.path()) > 1_000_000, "the control group still needs the first segment");
    control.checkpoint().await.unwrap();
    process.dir.reclaim().await.unwrap();
    assert!(log_bytes(scratch.path()) < 200);
    control.shutdown().await;
    process.stop().await;

    let process = Process::start(scratch.path()).await.unwrap();
    assert!(process.journal.lines() == lines(0..100, 10_000));
    assert!(process.group.leading().unwrap() > term, "the vote outlives its segment");
    assert!(log_bytes(scratch.path()) < 32 << 10);
}

#[tokio::test]
async fn a_busy_group_checkpoints_by_itself() {
    let scratch = tempdir().unwrap();
    let process = Process::start_with(scratch.path(), small_segments()).await.unwrap();
    let first = segments(scratch.path()).remove(0);
    process.write(&lines(0..3, 1_000)).await;
    assert!(!scratch.path().join(CHECKPOINT).exists());
    process.write(&lines(3..12, 1_000)).await;
    eventually("the first segment is deleted", || (!first.exists()).then_some(())).await;
    process.stop().await;
    assert_eq!(recover(scratch.path()).await, lines(0..12, 1_000));
}

#[tokio::test]
async fn an_idle_group_lets_go_of_old_segments() {
    let scratch = tempdir().unwrap();
    let process = Process::start_with(scratch.path(), small_segments()).await.unwrap();
    let first = segments(scratch.path()).remove(0);
    process.write(&lines(0..1, 10)).await;
    let busy = Group::open(&process.dir, GroupId::Control, Arc::<Journal>::default(), None).await.unwrap();
    for line in lines(0..60, 1_000) {
        busy.propose(line).await.unwrap();
    }
    eventually("the first segment is deleted", || (!first.exists()).then_some(())).await;
    busy.shutdown().await;
    process.stop().await;
    assert_eq!(recover(scratch.path()).await, lines(0..1, 10));
}
