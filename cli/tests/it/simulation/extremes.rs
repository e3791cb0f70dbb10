//! Faults whose harm a random run seldom shows, each by itself and at full strength.

use std::time::Duration;

use anyhow::Result;
use yoredb_common::GroupId;

use super::fault::{Fault, Flow, Shape, Target};
use super::load::{Demand, withstand};
use super::run::{eventually, millis, simulate};
use super::world::{Setup, Weather, World};

const BRIEFLY: Duration = Duration::from_secs(3);

fn assert_withstood(faults: impl AsyncFn(&World) -> Result<()> + Sync) {
    let demand =
        Demand { seed: 1, clients: 3, request_timeout: millis(1000), has_imports: false, has_chores: false };
    let report = simulate(Setup { latency: millis(5)..=millis(15), ..Setup::of(2) }, async |world| {
        world.start().await?;
        let enduring = withstand(world, demand, async |load| {
            load.await_progress().await?;
            faults(world).await
        });
        enduring.await.map(drop)
    });
    report.assert_passed();
}

#[test]
fn every_request_may_arrive_twice() {
    let weather = Weather { duplication: 1.0, ..Weather::default() };
    assert_withstood(async |world| Fault::Storm(weather).inflict(world, Duration::from_secs(15)).await);
}

#[test]
fn the_leading_coordinator_is_outvoted_when_its_clock_jumps() {
    assert_withstood(async |world| {
        let coordinator = eventually(async || world.leader(GroupId::Control).await).await?.no;
        Fault::SkewClock { coordinator, hours: 5 }.inflict(world, BRIEFLY).await?;
        Fault::SkewClock { coordinator, hours: -5 }.inflict(world, BRIEFLY).await
    });
}

#[test]
fn times_rise_across_leaders_when_all_clocks_jump_back() {
    assert_withstood(async |world| {
        Fault::JumpClocks { hours: -5 }.inflict(world, Duration::ZERO).await?;
        Fault::Partition(Target(GroupId::Control, 0), Shape::Outcast, Flow::Both)
            .inflict(world, BRIEFLY)
            .await
    });
}
