//! Random histories, migrated with crashes, retries, compactions, expiry and restarts, and read against the
//! model.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use yoredb_common::{AnchorInterval, Object, Period, ShardId, SlotMap, Timestamp};
use yoredb_history::{History, Options, SpellProbe};

use crate::fixture::{
    HALF_REPACKED, HALF_WRITTEN, Place, Tier, crash_at, every, gid, on_both_stores, period, seed, time,
};
use crate::world::World;

pub const SHARDS: [ShardId; 2] = [ShardId(0), ShardId(1)];

on_both_stores!(frequent_anchors_and_a_cache_that_evicts, retention_with_adaptive_anchors);

#[tokio::test]
async fn adaptive_anchors_over_thousands_of_versions() {
    run(1, 9_000, AnchorInterval::Adaptive, Tier::with_cache(64 << 20), false).await;
}

#[tokio::test]
async fn every_version_an_anchor() {
    run(2, 1_000, every(1), Tier::with_cache(64 << 20), false).await;
}

async fn frequent_anchors_and_a_cache_that_evicts(place: Place) {
    run(3, 2_000, every(3), Tier::open(place, Options { cache_bytes: 200 << 10 }), false).await;
}

#[tokio::test]
async fn no_anchors_but_deletions() {
    run(4, 2_000, every(u32::MAX), Tier::with_cache(64 << 20), false).await;
}

#[tokio::test]
async fn no_cache() {
    run(5, 1_000, every(7), Tier::with_cache(0), false).await;
}

async fn retention_with_adaptive_anchors(place: Place) {
    run(6, 2_000, AnchorInterval::Adaptive, Tier::at(place), true).await;
}

#[tokio::test]
async fn retention_with_no_anchors_and_no_cache() {
    run(7, 1_000, every(u32::MAX), Tier::with_cache(0), true).await;
}

async fn run(case: u64, commits: usize, anchors: AnchorInterval, mut tier: Tier, expires: bool) {
    let rng = &mut StdRng::seed_from_u64(seed() * 16 + case);
    let world = World::random(rng, commits);
    let (start, end) = world.span;
    let mut horizons = vec![Timestamp::MIN];
    let (mut marks, mut written) = (vec![time(start)], Vec::new());
    let mut mark = start;
    while mark < end {
        let longest = (end - start) / [200, 20, 6].choose(rng).unwrap();
        let next = mark + 1 + rng.random_range(0..longest);
        let ended = period(mark + 1, next + 1);
        let mut horizon = horizons[horizons.len() - 1];
        if expires && rng.random() {
            // Often at a commit, and now and then beyond what has migrated.
            let latest = time(if rng.random_bool(0.1) { next } else { start + (mark - start) * 3 / 4 });
            horizon = horizon.max(any_instant(rng, &world, horizon, latest));
            horizons.push(horizon);
        }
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
                    tier = disturb(rng, tier, &horizons).await;
                    check(rng, &world, &tier, &marks, horizon).await;
                }
            }
            tier.write(world.batch(rng, shard, ended, anchors)).await.unwrap();
            written.push((shard, ended));
        }
        mark = next;
        marks.push(time(mark));
        tier = disturb(rng, tier, &horizons).await;
        for _ in 0..rng.random_range(0..3) {
            let (shard, ended) = *written.choose(rng).unwrap();
            tier.write(world.batch(rng, shard, ended, anchors)).await.unwrap();
        }
        check(rng, &world, &tier, &marks, horizon).await;
        for shard in SHARDS {
            assert_eq!(tier.written_through(shard).await.unwrap(), Some(time(mark)));
            let window = any_window(rng, &world, time(mark), horizon);
            let migrated = Period::new(window.from, window.to.min(time(mark + 1)));
            assert_eq!(
                tier.commits(shard, window, time(mark), usize::MAX).await.unwrap(),
                world.commits(shard, migrated)
            );
        }
    }

    let kept = Period::since(horizons[horizons.len() - 1]);
    tier.expire(kept.from).await.unwrap();
    let tier = tier.reopen();
    for object in &world.objects {
        let (probe, expected) = world.versions(*object, kept, time(mark));
        assert_eq!(tier.probe(probe).await.unwrap(), expected, "{object:?}");
    }
    // Whatever is left shows, if it is asked for from the beginning of time.
    let tier = tier.leftovers().await;
    for shard in SHARDS {
        assert_eq!(
            tier.commits(shard, Period::ALWAYS, time(mark), usize::MAX).await.unwrap(),
            world.commits(shard, kept)
        );
        let probe =
            |window| move |set: &_| SpellProbe { set: Clone::clone(set), window, through: time(mark) };
        let all: Vec<_> = world.sets.iter().map(probe(Period::ALWAYS)).collect();
        let expected =
            world.sets.iter().map(probe(kept)).map(|probe| world.spells(shard, &world.slots, &probe));
        assert_eq!(tier.spells(shard, &world.slots, &all).await.unwrap(), expected.collect::<Vec<_>>());
    }
}

/// A compaction may use any horizon so far, as that of a deposed leader does.
async fn disturb(rng: &mut StdRng, tier: Tier, horizons: &[Timestamp]) -> Tier {
    let horizon = *if rng.random_bool(0.7) { horizons.last() } else { horizons.choose(rng) }.unwrap();
    match rng.random_range(0..10) {
        0 => tier.expire(horizon).await.unwrap(),
        1 | 2 => tier.compact(&[*SHARDS.choose(rng).unwrap()], &SlotMap::even(2), horizon).await.unwrap(),
        3 => assert!(crash_at(HALF_REPACKED, tier.expire(horizon)).await),
        4 => return tier.reopen(),
        _ => {}
    }
    tier
}

/// Reads from `horizon` on, as of the newest mark and older ones.
pub async fn check(
    rng: &mut StdRng,
    world: &World,
    history: &History,
    marks: &[Timestamp],
    horizon: Timestamp,
) {
    // Before the first mark, a shard trusts the tier with nothing.
    let any_mark =
        |rng: &mut StdRng| match *if rng.random() { marks.last() } else { marks.choose(rng) }.unwrap() {
            mark if mark == time(world.span.0) => Timestamp::MIN,
            mark => mark,
        };
    if horizon > Timestamp::MIN {
        // A reader who has missed the horizon may get anything, and must leave nothing wrong in the cache.
        for object in world.objects.sample(rng, 4) {
            let from = any_instant(rng, world, Timestamp::MIN, horizon);
            let (probe, _) = world.versions(*object, Period::since(from), any_mark(rng));
            let _ = history.versions(SHARDS[0], &[probe]).await;
        }
    }
    let probe = |_| {
        let unknown = [Object::Vertex(gid(999)), Object::Vertex(world.objects[3].id())];
        let object = match rng.random_range(0..20) {
            0 => *unknown.choose(rng).unwrap(),
            1..5 => world.objects[0],
            _ => world.any_object(rng),
        };
        let through = any_mark(rng);
        world.versions(object, any_window(rng, world, through, horizon), through)
    };
    let (probes, expected): (Vec<_>, Vec<_>) = (0..40).map(probe).unzip();
    let answers = history.versions(SHARDS[0], &probes).await.unwrap();
    assert_eq!(answers.len(), probes.len());
    for ((probe, expected), answer) in probes.iter().zip(expected).zip(answers) {
        assert_eq!(answer, expected, "{probe:?}");
    }

    // Slots move between the shards that share a tier.
    let slots = SlotMap::even(*[2, 2, 2, 1, 3].choose(rng).unwrap());
    let shard = *slots.shards()[..slots.shards().len().min(SHARDS.len())].choose(rng).unwrap();
    let probe = |_| {
        let through = any_mark(rng);
        let window = any_window(rng, world, through, horizon);
        SpellProbe { set: world.sets.choose(rng).unwrap().clone(), window, through }
    };
    let probes: Vec<_> = (0..12).map(probe).collect();
    let expected: Vec<_> = probes.iter().map(|probe| world.spells(shard, &slots, probe)).collect();
    assert_eq!(history.spells(shard, &slots, &probes).await.unwrap(), expected);
}

/// A time from about `earliest` to about `latest`, often exactly at a commit or just before it.
fn any_instant(rng: &mut StdRng, world: &World, earliest: Timestamp, latest: Timestamp) -> Timestamp {
    let earliest = earliest.micros().max(world.span.0) - 100;
    let instant = rng.random_range(earliest..latest.micros().max(earliest) + 100);
    let commits = world.commits(SHARDS[0], period(instant, instant + 2_000));
    match commits.first().filter(|_| rng.random()) {
        Some(commit) => time(commit.time.micros() - rng.random_range(0..2)),
        None => time(instant),
    }
}

/// Mostly instants.
fn any_window(rng: &mut StdRng, world: &World, through: Timestamp, horizon: Timestamp) -> Period {
    let from = if rng.random_bool(0.05) { through } else { any_instant(rng, world, horizon, through) };
    let from = from.max(horizon).micros();
    match rng.random_range(0..20) {
        0 => Period::since(horizon),
        1 => Period::since(time(from)),
        2 => period(from, from),
        3..8 => period(from, from + rng.random_range(1..5_000)),
        _ => Period::at(time(from)),
    }
}
