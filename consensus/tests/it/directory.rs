//! Which directories are opened, and which are left alone.

use std::fs;

use tempfile::tempdir;
use yoredb_common::ErrorCode::{DataCorrupt, StorageFailure};
use yoredb_common::{ClusterId, FORMAT_VERSION, GroupId};
use yoredb_consensus::{Claim, DataDir, DirOptions};

use crate::journal::{SHARD, charter, recover, refusal};

#[tokio::test]
async fn a_directory_is_locked_until_it_is_closed() {
    let scratch = tempdir().unwrap();
    let path = scratch.path().join("not/yet/there");
    let dir = DataDir::open_alone(&path, DirOptions::default()).unwrap();
    assert!(refusal(&path, StorageFailure, &path).await.message().contains("in use"));
    dir.close().await;
    assert!(recover(&path).await.is_empty());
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
    let node = Claim::open(scratch.path(), None, DirOptions::default()).unwrap().node();
    fs::create_dir(scratch.path().join("log")).unwrap();
    fs::write(scratch.path().join("log/0000000001.segment"), "Yo").unwrap();
    assert!(recover(scratch.path()).await.is_empty());
    assert_eq!(Claim::open(scratch.path(), None, DirOptions::default()).unwrap().node(), node);
}

#[test]
fn a_directory_has_one_role_and_joins_one_cluster_for_good() {
    let scratch = tempdir().unwrap();
    let claim = |group| Claim::open(scratch.path(), group, DirOptions::default());
    assert_eq!(claim(Some(SHARD)).unwrap().charter(), None);
    for other in [None, Some(GroupId::Control)] {
        assert!(claim(other).err().unwrap().message().contains("`yoredb shard --shard 0`"));
    }
    let join = |id| claim(Some(SHARD)).unwrap().join(charter(id));
    assert_eq!(join(1).unwrap().cluster(), ClusterId(1));
    assert!(join(2).err().unwrap().message().contains("belongs to cluster"));
}

#[tokio::test]
async fn an_identity_that_is_cut_short_or_changed_is_refused() {
    let scratch = tempdir().unwrap();
    recover(scratch.path()).await;
    let identity = scratch.path().join("IDENTITY");
    let whole = fs::read_to_string(&identity).unwrap();
    let changed = whole.replace("\ncluster ", "\ncluster none\n");
    for damaged in (0..whole.len()).map(|length| &whole[..length]).chain([changed.as_str()]) {
        fs::write(&identity, damaged).unwrap();
        refusal(scratch.path(), DataCorrupt, &identity).await;
    }
}
