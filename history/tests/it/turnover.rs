//! How many edges a stretch of the commit log has added, through the cached summary of it.

use yoredb_common::{Change, Commit, ErrorCode, Gid, Name, Object, Operation, Provenance, Result};
use yoredb_history::{Batch, TurnoverProbe};

use crate::fixture::{SHARD, Tier, batch, gid, handle, period, time};

/// Enough for several strides, and with batches both smaller and larger than one.
const BATCH_ENDS: [i64; 6] = [10, 20, 9_000, 9_010, 15_000, 24_000];

/// The commit at each time creates an edge with that serial, but every third deletes one.
fn gain(at: i64) -> i64 {
    if at % 3 == 0 { -1 } else { 1 }
}

async fn filled() -> Tier {
    let (tier, mut previous) = (Tier::new(), 0);
    let commit = |at: i64| {
        let object = handle(Object::Edge { start: gid(at as u64 % 50), id: gid(at as u64) });
        let operation = if gain(at) > 0 { Operation::Create } else { Operation::Delete };
        Commit {
            time: time(at),
            provenance: Provenance::default(),
            changes: vec![Change { object, operation }],
        }
    };
    for end in BATCH_ENDS {
        tier.write(Batch { commits: (previous + 1..=end).map(commit).collect(), ..batch(end) })
            .await
            .unwrap();
        previous = end;
    }
    tier
}

fn probe(from: i64, through: i64) -> TurnoverProbe<'static> {
    let commits = period(from, through + 1);
    TurnoverProbe {
        writer: SHARD,
        edition: Default::default(),
        commits,
        kinds: &[],
        is_erased: &|_| false,
        erasures: 0,
        most_bytes: usize::MAX,
    }
}

async fn added(tier: &Tier, probe: TurnoverProbe<'_>) -> Result<Option<i64>> {
    tier.edges_added(SHARD, &probe).await
}

#[tokio::test]
async fn agrees_with_the_log_for_readers_ahead_of_the_summary_and_behind_it() {
    let tier = filled().await;
    for through in [20, 9_010, 24_000, 9_000, 10] {
        for from in (1..=through + 1).step_by(997).chain([through, through + 1]) {
            let expected = (from..=through).map(gain).sum();
            assert_eq!(added(&tier, probe(from, through)).await, Ok(Some(expected)), "{from} to {through}");
        }
    }
    for (kind, expected) in [("KNOWS", 8_000), ("OTHER", 0)] {
        assert_eq!(
            added(&tier, TurnoverProbe { kinds: &[Name::from(kind)], ..probe(1, 24_000) }).await,
            Ok(Some(expected))
        );
    }
}

#[tokio::test]
async fn a_count_that_may_read_little_declines_and_leaves_less_for_the_next() {
    let (tier, mut declined) = (filled().await, 0);
    while added(&tier, TurnoverProbe { most_bytes: 1, ..probe(1, 24_000) }).await == Ok(None) {
        declined += 1;
        assert!(declined < 20);
    }
    assert!(declined >= BATCH_ENDS.len());
    assert_eq!(added(&tier, TurnoverProbe { most_bytes: 0, ..probe(1, 24_000) }).await, Ok(Some(8_000)));
}

#[tokio::test]
async fn honours_an_erasure_and_the_horizon_whatever_it_has_cached() {
    let tier = filled().await;
    assert_eq!(added(&tier, probe(1, 24_000)).await, Ok(Some(8_000)));
    let is_erased = &|id: Gid| id == gid(20_000);
    assert_eq!(
        added(&tier, TurnoverProbe { is_erased, erasures: 1, ..probe(1, 24_000) }).await,
        Ok(Some(7_999))
    );

    tier.expire(time(12_001)).await.unwrap();
    assert_eq!(added(&tier, probe(12_001, 24_000)).await, Ok(Some(4_000)));
    assert_eq!(added(&tier, probe(12_000, 24_000)).await.unwrap_err().code(), ErrorCode::HistoryExpired);
}
