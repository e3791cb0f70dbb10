//! A directory that is foreign, too new, in use or damaged is refused by name.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use yoredb_common::{ClusterId, ErrorCode, FORMAT_VERSION, Period};
use yoredb_history::{History, Options};

use crate::fixture::{CLUSTER, Place, SHARD, Tier, every};
use crate::ticker::Ticker;

async fn filled() -> TempDir {
    let tier = Tier::new();
    tier.write(Ticker(1).batch(0..5_000, every(10))).await.unwrap();
    tier.repack().await.unwrap();
    let Place::Embedded(dir) = tier.close() else { panic!("the tier is not embedded") };
    dir
}

fn assert_refused(dir: &Path, cluster: ClusterId, code: ErrorCode, words: &str) {
    let error = History::open_embedded(dir, cluster, Options::default()).err().expect("a refusal");
    assert_eq!(error.code(), code, "{error}");
    assert!(error.message().contains(words) && error.message().contains(dir.to_str().unwrap()), "{error}");
}

fn edit(file: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    change(&mut bytes);
    fs::write(file, bytes).unwrap();
}

fn only_table(dir: &Path) -> PathBuf {
    let mut tables = fs::read_dir(dir.join("store/keyspaces/1/tables")).unwrap();
    let table = tables.next().unwrap().unwrap().path();
    assert!(tables.next().is_none());
    table
}

#[tokio::test]
async fn another_cluster() {
    let dir = filled().await;
    assert_refused(
        dir.path(),
        ClusterId(2),
        ErrorCode::StorageFailure,
        "belongs to cluster 00000000000000c1",
    );
    assert_eq!(Tier::at(Place::Embedded(dir)).backend(), "embedded");
}

#[tokio::test]
async fn a_newer_format() {
    let dir = filled().await;
    edit(&dir.path().join("store/STAMP"), |stamp| {
        stamp[8..12].copy_from_slice(&(FORMAT_VERSION + 1).to_be_bytes());
        let checksum = crc32fast::hash(&stamp[..20]);
        stamp[20..].copy_from_slice(&checksum.to_be_bytes());
    });
    assert_refused(dir.path(), CLUSTER, ErrorCode::StorageFailure, "newer than this build");
}

#[test]
fn a_directory_in_use() {
    let tier = Tier::new();
    assert_refused(tier.dir(), CLUSTER, ErrorCode::StorageFailure, "in use");
}

#[tokio::test]
async fn a_damaged_stamp() {
    let dir = filled().await;
    edit(&dir.path().join("store/STAMP"), |stamp| stamp[15] ^= 1);
    assert_refused(dir.path(), CLUSTER, ErrorCode::DataCorrupt, "stamp is damaged");
}

#[tokio::test]
async fn a_missing_file() {
    for file in ["STAMP", "version", "0.jnl", "keyspaces/1/current", "the table"] {
        let dir = filled().await;
        let path =
            if file == "the table" { only_table(dir.path()) } else { dir.path().join("store").join(file) };
        fs::remove_file(&path).unwrap();
        assert_refused(dir.path(), CLUSTER, ErrorCode::DataCorrupt, "damaged");
    }
}

#[tokio::test]
async fn a_flipped_bit_fails_the_read_that_meets_it() {
    let dir = filled().await;
    edit(&only_table(dir.path()), |table| table[1_000] ^= 1);
    let tier = Tier::at(Place::Embedded(dir));
    let error = tier.probe(Ticker(1).probe(Period::ALWAYS, 5_000)).await.unwrap_err();
    assert_eq!(error.code(), ErrorCode::DataCorrupt);
    assert!(error.message().contains(tier.dir().to_str().unwrap()), "{error}");
}

#[tokio::test]
async fn a_crash_during_creation_leaves_nothing_in_the_way() {
    let dir = TempDir::new().unwrap();
    fs::create_dir(dir.path().join("store.new")).unwrap();
    fs::write(dir.path().join("store.new/0.jnl"), "torn").unwrap();
    assert_eq!(Tier::at(Place::Embedded(dir)).written_through(SHARD).await.unwrap(), None);
}
