//! Random histories, migrated with crashes, retries, compactions and restarts, and read against the model.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use yoredb_common::{AnchorInterval, Object, Period, ShardId, SlotMap, Timestamp};
use yoredb_history::{History, SpellProbe};

use crate::fixture::{HALF_REPACKED, HALF_WRITTEN, Tier, crash_at, every, gid, period, time};
use crate::world::World;

const SHARDS: [ShardId; 2] = [ShardId(0), ShardId(1)];

#[tokio::test]
async fn adaptive_anchors_over_thousands_of_versions() {
    run(1, 9_000, AnchorInterval::Adaptive, 64 << 20).await;
}

#[tokio::test]
async fn every_version_an_anchor() {
    run(2, 1_000, every(1), 64 << 20).await;
}

#[tokio::test]
async fn frequent_anchors_and_a_cache_that_evicts() {
    run(3, 2_000, every(3), 200 << 10).await;
}

#[tokio::test]
async fn no_anchors_but_deletions() {
    run(4, 2_000, every(u32::MAX), 64 << 20).await;
}

#[tokio::test]
async fn no_cache() {
    run(5, 1_000, every(7), 0).await;
}

/// `YOREDB_TEST_SEED` shifts the seeds, to try other histories or to replay one.
async fn run(case: u64, commits: usize, anchors: AnchorInterval, cache_bytes: u64) {
    let seed: u64 = std::env::var("YOREDB_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
    println!("YOREDB_TEST_SEED={seed}");
    let rng = &mut StdRng::seed_from_u64(seed * 16 + case);
    let world = World::random(rng, commits);
    let (start, end) = world.span;
    let mut tier = Tier::with_cache(cache_bytes);
    let (mut marks, mut written) = (vec![time(start)], Vec::new());
    let mut mark = start;
    while mark < end {
        let longest = (end - start) / [200, 20, 6].choose(rng).unwrap();
        let next = mark + 1 + rng.random_range(0..longest);
        let ended = period(mark + 1, next + 1);
        for shard in SHARDS {
            if rng.random_bool(0.4) {
                let mut batch = world.batch(rng, shard, ended, anchors);
                if crash_at(HALF_WRITTEN, tier.write(batch.clone())).await {
                    let whole = tier.written_through(shard).await.unwrap();
                    assert_eq!(whole, (mark > start).then(|| time(mark)));
                    // A store may also keep any other part of a batch.
                    batch.runs.retain(|_| rng.random());
                    (batch.spells, batch.commits) = Default::default();
                    crash_at(HALF_WRITTEN, tier.write(batch)).await;
                    tier = disturb(rng, tier).await;
                    check(rng, &world, &tier, &marks).await;
                }
            }
            tier.write(world.batch(rng, shard, ended, anchors)).await.unwrap();
            written.push((shard, ended));
        }
        mark = next;
        marks.push(time(mark));
        tier = disturb(rng, tier).await;
        for _ in 0..rng.random_range(0..3) {
            let (shard, ended) = *written.choose(rng).unwrap();
            tier.write(world.batch(rng, shard, ended, anchors)).await.unwrap();
        }
        check(rng, &world, &tier, &marks).await;
        for shard in SHARDS {
            assert_eq!(tier.written_through(shard).await.unwrap(), Some(time(mark)));
            let window = any_window(rng, &world, time(mark));
            let migrated = Period::new(window.from, window.to.min(time(mark + 1)));
            assert_eq!(tier.commits(shard, window).await.unwrap(), world.commits(shard, migrated));
        }
    }

    tier.compact().await.unwrap();
    let tier = tier.reopen();
    for object in &world.objects {
        let (probe, expected) = world.versions(*object, Period::ALWAYS, time(mark));
        assert_eq!(tier.probe(probe).await.unwrap(), expected, "{object:?}");
    }
    for shard in SHARDS {
        assert_eq!(tier.commits(shard, Period::ALWAYS).await.unwrap(), world.commits(shard, Period::ALWAYS));
    }
}

async fn disturb(rng: &mut StdRng, tier: Tier) -> Tier {
    match rng.random_range(0..10) {
        0 | 1 => tier.compact().await.unwrap(),
        2 => assert!(crash_at(HALF_REPACKED, tier.compact()).await),
        3 => return tier.reopen(),
        _ => {}
    }
    tier
}

/// Reads as of the newest mark and older ones.
pub async fn check(rng: &mut StdRng, world: &World, history: &History, marks: &[Timestamp]) {
    let any_mark = |rng: &mut StdRng| *if rng.random() { marks.last() } else { marks.choose(rng) }.unwrap();
    let probe = |_| {
        let unknown = [Object::Vertex(gid(999)), Object::Vertex(world.objects[3].id())];
        let object = match rng.random_range(0..20) {
            0 => *unknown.choose(rng).unwrap(),
            1..5 => world.objects[0],
            _ => world.any_object(rng),
        };
        let through = any_mark(rng);
        world.versions(object, any_window(rng, world, through), through)
    };
    let (probes, expected): (Vec<_>, Vec<_>) = (0..40).map(probe).unzip();
    let answers = history.versions(&probes).await.unwrap();
    assert_eq!(answers.len(), probes.len());
    for ((probe, expected), answer) in probes.iter().zip(expected).zip(answers) {
        assert_eq!(answer, expected, "{probe:?}");
    }

    // Slots move between the shards that share a tier.
    let slots = SlotMap::even(*[2, 2, 2, 1, 3].choose(rng).unwrap());
    let shard = *slots.shards().choose(rng).unwrap();
    let probe = |_| {
        let through = any_mark(rng);
        SpellProbe {
            set: world.sets.choose(rng).unwrap().clone(),
            window: any_window(rng, world, through),
            through,
        }
    };
    let probes: Vec<_> = (0..12).map(probe).collect();
    let expected: Vec<_> = probes.iter().map(|probe| world.spells(shard, &slots, probe)).collect();
    assert_eq!(history.spells(shard, &slots, &probes).await.unwrap(), expected);
}

/// Mostly instants, many of them exactly at a commit or just before it.
fn any_window(rng: &mut StdRng, world: &World, through: Timestamp) -> Period {
    let mut from = rng.random_range(world.span.0 - 100..through.micros() + 100);
    if rng.random() {
        let commits = world.commits(SHARDS[0], period(from, from + 2_000));
        from = commits.first().map_or(through, |commit| commit.time).micros() - rng.random_range(0..2);
    }
    match rng.random_range(0..20) {
        0 => Period::ALWAYS,
        1 => Period::since(time(from)),
        2 => period(from, from),
        3..8 => period(from, from + rng.random_range(1..5_000)),
        _ => Period::at(time(from)),
    }
}
