//! Which directories are opened, and which are left alone.

use std::fs;

use tempfile::tempdir;
use yoredb_common::ErrorCode::StorageFailure;
use yoredb_common::{ClusterId, FORMAT_VERSION};
use yoredb_consensus::{DataDir, DirOptions};

use crate::journal::{Process, recover, refusal};

#[tokio::test]
async fn a_directory_is_locked_until_it_is_closed() {
    let scratch = tempdir().unwrap();
    let path = scratch.path().join("not/yet/there");
    let dir = DataDir::open(&path).unwrap();
    assert!(refusal(&path, StorageFailure, &path).await.message().contains("in use"));
    dir.close().await;
    assert!(DataDir::open(&path).unwrap().is_new());
}

#[tokio::test]
async fn a_newer_format_is_refused() {
    let scratch = tempdir().unwrap();
    recover(scratch.path()).await;
    let identity = scratch.path().join("IDENTITY");
    let (ours, newer) = (format!("format {FORMAT_VERSION}"), format!("format {}", FORMAT_VERSION + 1));
    fs::write(&identity, fs::read_to_string(&identity).unwrap().replace(&ours, &newer)).unwrap();
    assert!(refusal(scratch.path(), StorageFailure, &identity).await.message().contains("newer"));
}

#[tokio::test]
async fn a_directory_of_other_files_is_refused_and_untouched() {
    let scratch = tempdir().unwrap();
    let file = scratch.path().join("thesis.tex");
    fs::write(&file, "").unwrap();
    let error = refusal(scratch.path(), StorageFailure, scratch.path()).await;
    assert!(error.message().contains("thesis.tex"), "{error}");
    refusal(&file, StorageFailure, &file).await;
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 1);
}

#[tokio::test]
async fn an_interrupted_creation_is_finished() {
    let scratch = tempdir().unwrap();
    fs::write(scratch.path().join("IDENTITY.new"), "Yore").unwrap();
    fs::create_dir(scratch.path().join("log")).unwrap();
    fs::write(scratch.path().join("log/0000000001.segment"), "Yo").unwrap();
    assert!(Process::start(scratch.path()).await.unwrap().dir.is_new());
}

#[test]
fn a_directory_joins_one_cluster_for_good() {
    let scratch = tempdir().unwrap();
    let join = |id| {
        DataDir::open_with(scratch.path(), DirOptions { cluster: Some(ClusterId(id)), ..Default::default() })
    };
    assert_eq!(join(1).unwrap().cluster(), ClusterId(1));
    assert!(join(2).err().unwrap().message().contains("belongs to cluster"));
}
