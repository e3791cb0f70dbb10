//! What a crash leaves is repaired. Anything else that is wrong with a file is refused, by name.

use std::fs;
use std::ops::Range;
use std::path::Path;

use tempfile::{TempDir, tempdir};
use yoredb_common::ErrorCode::{DataCorrupt, StorageFailure};

use crate::journal::{CHECKPOINT, Process, eventually, lines, recover, refusal, segments};

const STAMP_BYTES: usize = 28;
const FRAME_HEADER_BYTES: usize = 16;

/// The frames of a sound segment that hold records.
fn frames(segment: &[u8]) -> Vec<Range<usize>> {
    let (mut frames, mut start) = (Vec::new(), STAMP_BYTES);
    while segment.get(start).is_some_and(|marker| *marker != 0) {
        let length = u64::from_le_bytes(segment[start + 4..start + 12].try_into().unwrap()) as usize;
        let end = start + FRAME_HEADER_BYTES + length;
        frames.extend((length > 0).then_some(start..end));
        start = end;
    }
    frames
}

/// A closed directory with a checkpoint of three lines, and three segments of one line each.
async fn with_every_kind_of_file() -> TempDir {
    let scratch = tempdir().unwrap();
    let process = Process::start(scratch.path()).await.unwrap();
    process.write(&lines(0..3, 10)).await;
    process.group.checkpoint().await.unwrap();
    for line in 3..6 {
        process.dir.reclaim().await.unwrap();
        process.write(&lines(line..line + 1, 10)).await;
    }
    process.stop().await;
    assert_eq!(segments(scratch.path()).len(), 3);
    scratch
}

async fn every_flip_is_refused(path: &Path, file: &Path, bytes: Range<usize>) {
    let sound = fs::read(file).unwrap();
    for byte in bytes {
        let mut damaged = sound.clone();
        damaged[byte] ^= 1 << (byte % 8);
        fs::write(file, &damaged).unwrap();
        refusal(path, DataCorrupt, file).await;
        assert!(fs::read(file).unwrap() == damaged, "a refused file was changed");
    }
    fs::write(file, sound).unwrap();
}

#[tokio::test]
async fn a_last_frame_torn_at_any_byte_is_cut_off() {
    let scratch = tempdir().unwrap();
    let process = Process::start(scratch.path()).await.unwrap();
    process.write(&lines(0..4, 10)).await;
    process.stop().await;
    let file = segments(scratch.path()).remove(0);
    let whole = fs::read(&file).unwrap();
    let last = frames(&whole).pop().unwrap();

    for cut in last.clone() {
        let short = whole[..cut].to_vec();
        let end_unwritten = [&whole[..cut], &[0; 500]].concat();
        let mut start_unwritten = whole[..last.end].to_vec();
        start_unwritten[last.start..=cut].fill(0);
        for torn in [short, end_unwritten, start_unwritten] {
            fs::write(&file, torn).unwrap();
            let process = Process::start(scratch.path()).await.unwrap();
            assert_eq!(process.journal.lines(), lines(0..3, 10), "torn at byte {cut}");
            process.write(&lines(3..5, 10)).await;
            process.stop().await;
            assert_eq!(recover(scratch.path()).await, lines(0..5, 10), "torn at byte {cut}");
        }
    }
}

#[tokio::test]
async fn a_flipped_bit_anywhere_in_a_closed_directory_is_refused() {
    let scratch = with_every_kind_of_file().await;
    let path = scratch.path();
    for segment in segments(path) {
        let end = frames(&fs::read(&segment).unwrap()).pop().unwrap().end;
        every_flip_is_refused(path, &segment, 0..end).await;
    }
    for file in [path.join("log/MANIFEST"), path.join(CHECKPOINT)] {
        every_flip_is_refused(path, &file, 0..fs::read(&file).unwrap().len()).await;
    }
    assert_eq!(recover(path).await, lines(0..6, 10));
}

#[tokio::test]
async fn an_idle_log_vouches_for_its_last_frame_without_being_closed() {
    let scratch = tempdir().unwrap();
    let process = Process::start(scratch.path()).await.unwrap();
    process.write(&lines(0..3, 10)).await;
    let file = segments(scratch.path()).remove(0);
    let last = frames(&fs::read(&file).unwrap()).pop().unwrap();
    let read_if_vouched = || {
        let bytes = fs::read(&file).unwrap();
        (bytes[last.end] != 0).then(|| fs::read(&file).unwrap())
    };
    let as_if_killed = eventually("an empty frame follows", read_if_vouched).await;
    process.stop().await;
    fs::write(&file, as_if_killed).unwrap();
    every_flip_is_refused(scratch.path(), &file, last).await;
}

#[tokio::test]
async fn a_shortened_checkpoint_or_sealed_segment_is_refused() {
    let scratch = with_every_kind_of_file().await;
    let segment = segments(scratch.path()).remove(0);
    let checkpoint = scratch.path().join(CHECKPOINT);
    let segment_end = frames(&fs::read(&segment).unwrap()).pop().unwrap().end;
    for (end, file) in [(segment_end, segment), (fs::read(&checkpoint).unwrap().len(), checkpoint)] {
        let sound = fs::read(&file).unwrap();
        for cut in 0..end {
            fs::write(&file, &sound[..cut]).unwrap();
            refusal(scratch.path(), DataCorrupt, &file).await;
        }
        fs::write(&file, sound).unwrap();
    }
}

#[tokio::test]
async fn any_missing_file_is_refused() {
    let scratch = with_every_kind_of_file().await;
    let path = scratch.path();
    for file in segments(path).into_iter().chain([path.join("log/MANIFEST"), path.join(CHECKPOINT)]) {
        let sound = fs::read(&file).unwrap();
        fs::remove_file(&file).unwrap();
        assert!(refusal(path, DataCorrupt, &file).await.message().contains("missing"));
        fs::write(&file, sound).unwrap();
    }
    assert_eq!(recover(path).await, lines(0..6, 10));
}

#[tokio::test]
async fn any_file_of_another_cluster_is_refused() {
    let (ours, theirs) = (with_every_kind_of_file().await, with_every_kind_of_file().await);
    let path = ours.path();
    for file in segments(path).into_iter().chain([path.join("log/MANIFEST"), path.join(CHECKPOINT)]) {
        let sound = fs::read(&file).unwrap();
        fs::copy(theirs.path().join(file.strip_prefix(path).unwrap()), &file).unwrap();
        assert!(refusal(path, StorageFailure, &file).await.message().contains("belongs to cluster"));
        fs::write(&file, sound).unwrap();
    }
}

#[tokio::test]
async fn an_outdated_manifest_does_not_cost_the_segments_after_it() {
    let scratch = tempdir().unwrap();
    let manifest = scratch.path().join("log/MANIFEST");
    let process = Process::start(scratch.path()).await.unwrap();
    let outdated = fs::read(&manifest).unwrap();
    process.dir.reclaim().await.unwrap();
    process.write(&lines(0..1, 10)).await;
    process.stop().await;
    fs::write(&manifest, outdated).unwrap();
    refusal(scratch.path(), DataCorrupt, &segments(scratch.path())[1]).await;
}
