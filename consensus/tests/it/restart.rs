//! A sole voter: proposing, stopping, and finding everything again.

use std::fs;
use std::sync::Arc;

use futures_util::future::join_all;
use tempfile::tempdir;
use yoredb_common::{ErrorCode, GroupId};
use yoredb_consensus::Group;

use crate::journal::{CHECKPOINT, Journal, POISON, Process, lines, recover, small_segments};

#[tokio::test]
async fn the_log_alone_restores_the_state_in_a_new_term() {
    let scratch = tempdir().unwrap();
    let process = Process::start(scratch.path()).await.unwrap();
    let (cluster, term) = (process.dir.cluster(), process.group.leading().unwrap());
    assert_eq!(process.group.confirm_leading().await, Ok(term));
    assert_eq!(process.group.propose("first".into()).await, Ok((term, 0)));
    process.write(&lines(0..100, 10)).await;
    let written = process.stop().await;

    let process = Process::start(scratch.path()).await.unwrap();
    assert_eq!(process.journal.lines(), written);
    assert_eq!(process.dir.cluster(), cluster);
    assert!(process.group.leading().unwrap() > term);
    assert!(!scratch.path().join(CHECKPOINT).exists());
}

#[tokio::test]
async fn a_checkpoint_and_the_log_after_it_restore_the_state() {
    let scratch = tempdir().unwrap();
    let process = Process::start(scratch.path()).await.unwrap();
    process.write(&lines(0..100, 10_000)).await;
    process.group.checkpoint().await.unwrap();
    process.group.checkpoint().await.unwrap();
    process.write(&lines(100..110, 10_000)).await;
    process.stop().await;
    assert!(recover(scratch.path()).await == lines(0..110, 10_000));
}

#[tokio::test]
async fn a_crash_during_a_checkpoint_or_before_its_purge_applies_nothing_twice() {
    let (scratch, crashed) = (tempdir().unwrap(), tempdir().unwrap());
    let process = Process::start(scratch.path()).await.unwrap();
    process.write(&lines(0..20, 10)).await;
    for name in ["IDENTITY", "log/MANIFEST", "log/0000000001.segment", CHECKPOINT] {
        if name == CHECKPOINT {
            process.group.checkpoint().await.unwrap();
        }
        let copy = crashed.path().join(name);
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(scratch.path().join(name), copy).unwrap();
    }
    let unfinished = crashed.path().join(format!("{CHECKPOINT}.new"));
    fs::write(&unfinished, "half").unwrap();
    assert_eq!(recover(crashed.path()).await, lines(0..20, 10));
    assert!(!unfinished.exists());
}

#[tokio::test]
async fn an_entry_may_be_larger_than_a_segment() {
    let scratch = tempdir().unwrap();
    let written = vec!["before".to_owned(), "x".repeat(20 << 20), "after".to_owned()];
    let process = Process::start(scratch.path()).await.unwrap();
    process.write(&written).await;
    process.stop().await;
    assert!(recover(scratch.path()).await == written);
}

#[tokio::test(flavor = "multi_thread")]
async fn groups_share_the_log_under_concurrent_writes_and_checkpoints() {
    let scratch = tempdir().unwrap();
    let process = Process::start_with(scratch.path(), small_segments()).await.unwrap();
    let control_journal = Arc::<Journal>::default();
    let control = Group::open(&process.dir, GroupId::Control, control_journal.clone(), None).await.unwrap();
    let clients = (0..16).map(|client| {
        let (group, journal) =
            if client % 2 == 0 { (&control, &control_journal) } else { (&process.group, &process.journal) };
        async move {
            for line in lines(client * 50..(client + 1) * 50, 100) {
                let (_, position) = group.propose(line.clone()).await.unwrap();
                assert_eq!(journal.lines()[position], line);
            }
            group.checkpoint().await.unwrap();
            group.propose(format!("client {client} is done")).await.unwrap();
        }
    });
    join_all(clients).await;
    control.shutdown().await;
    let written = process.stop().await;
    assert_eq!(written.len(), 8 * 51);

    let process = Process::start(scratch.path()).await.unwrap();
    let recovered = Arc::<Journal>::default();
    Group::open(&process.dir, GroupId::Control, recovered.clone(), None).await.unwrap();
    assert_eq!(process.journal.lines(), written);
    assert_eq!(recovered.lines(), control_journal.lines());
}

#[tokio::test]
async fn a_stopped_group_is_unavailable() {
    let scratch = tempdir().unwrap();
    let Process { group, .. } = Process::start(scratch.path()).await.unwrap();
    group.shutdown().await;
    assert_eq!(group.propose("late".into()).await.unwrap_err().code(), ErrorCode::Unavailable);
    assert_eq!(group.confirm_leading().await.unwrap_err().code(), ErrorCode::Unavailable);
    assert_eq!(group.checkpoint().await.unwrap_err().code(), ErrorCode::Unavailable);
}

#[tokio::test]
async fn a_machine_that_panics_fails_the_directory() {
    let scratch = tempdir().unwrap();
    let process = Process::start(scratch.path()).await.unwrap();
    assert_eq!(process.group.propose(POISON.into()).await.unwrap_err().code(), ErrorCode::OutcomeUnknown);
    assert_eq!(process.dir.failed().await.code(), ErrorCode::Internal);
    process.stop().await;
}

#[tokio::test]
async fn a_log_that_cannot_be_written_fails_the_directory_and_acknowledges_nothing_more() {
    let scratch = tempdir().unwrap();
    let process = Process::start_with(scratch.path(), small_segments()).await.unwrap();
    let obstacle = scratch.path().join("log/0000000002.segment");
    fs::create_dir(&obstacle).unwrap();
    process.write(&lines(0..1, 5_000)).await;
    assert_eq!(process.group.propose("lost".into()).await.unwrap_err().code(), ErrorCode::OutcomeUnknown);
    let error = process.dir.failed().await;
    assert_eq!(error.code(), ErrorCode::StorageFailure);
    assert!(error.message().contains(obstacle.to_str().unwrap()), "{error}");
    process.stop().await;
    fs::remove_dir(obstacle).unwrap();
    assert_eq!(recover(scratch.path()).await, lines(0..1, 5_000));
}
