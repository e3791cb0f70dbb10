//! Slots that move back and forth while messages are lost, repeated and late, and machines crash and are wiped.
//!
//! `YOREDB_TEST_SEEDS=n` runs n seeds.

use std::sync::Arc;

use anyhow::{Result, ensure};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;

use super::fault::{Fault, Flow, Shape, Target};
use super::load::{Demand, withstand};
use super::run::{eventually, millis, simulate};
use super::world::{Blow, Crash, Moment, Party, Setup, Step, Tripwire, Weather, World};

fn draw(rng: &mut StdRng, world: &World) -> Fault {
    let target = Target(*world.setup.groups().choose(rng).unwrap(), rng.random_range(0..2));
    let (moment, party) = (
        *[Moment::Before, Moment::After].choose(rng).unwrap(),
        *[Party::Sender, Party::Receiver].choose(rng).unwrap(),
    );
    let blow = if rng.random_ratio(1, 6) { Blow::Blackout } else { Blow::One(Crash::PowerLoss) };
    match rng.random_range(0..8) {
        0 => Fault::Wipe(target),
        1 => Fault::Pause(target),
        2 => Fault::Partition(target, Shape::Alone, Flow::Both),
        3 | 4 => Fault::Storm(Weather { loss: 0.005, delay: 0.05, duplication: 0.3 }),
        _ => Fault::Trip(Tripwire {
            step: Step::Call("MoveSlots", moment, party),
            spared: rng.random_range(0..14),
            blow,
        }),
    }
}

/// Inflicts faults until the slots are where they should be.
async fn reshard(world: &Arc<World>, rng: &mut StdRng, leaving: Option<u16>) -> Result<()> {
    let begun = eventually(async || Ok(world.client(0).reshard(leaving, None).await?)).await?;
    let is_done = async || {
        let cluster = world.client(1).cluster().await;
        // The drained shard's machines come back as a new one.
        cluster.is_ok_and(|it| {
            it.resharding.is_none()
                && it.shards.iter().all(|it| (it.slots > 0) == begun.shards.contains(&it.id))
        })
    };
    while !is_done().await {
        draw(rng, world).inflict(world, millis(rng.random_range(300..2500))).await?;
        sleep(millis(rng.random_range(0..2500))).await;
    }
    sleep(millis(3000)).await;
    world.await_ready().await?;
    eventually(async || {
        ensure!(world.client(0).cluster().await?.shards.len() == 3, "the drained shard has not come back");
        Ok(())
    })
    .await
}

#[test]
fn nothing_is_lost_or_seen_twice() {
    let number = |name| std::env::var(name).ok().map(|number| number.parse::<u64>().unwrap());
    let seeds =
        number("YOREDB_TEST_SEED").map_or(0..number("YOREDB_TEST_SEEDS").unwrap_or(1), |seed| seed..seed + 1);
    for seed in seeds {
        println!("seed {seed}");
        let demand = Demand {
            seed,
            clients: 1,
            request_timeout: millis(2000),
            has_imports: seed % 2 == 1,
            has_chores: true,
        };
        let setup = Setup { added_shards: 1, latency: millis(5)..=millis(15), ..Setup::of(2) };
        let report = simulate(setup, async |world| {
            let rng = &mut StdRng::seed_from_u64(seed);
            world.start().await?;
            let moving = withstand(world, demand, async |load| {
                reshard(world, rng, None).await?;
                load.end_imports();
                reshard(world, rng, Some(1)).await?;
                reshard(world, rng, None).await
            });
            moving.await.map(drop)
        });
        report.assert_passed();
    }
}
