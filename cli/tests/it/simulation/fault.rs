//! What can be done to a cluster. Faults may overlap, and each undoes itself when its time is up.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::time::{Instant, sleep, timeout};
use yoredb_common::GroupId;

use super::run::eventually;
use super::world::{Crash, Cut, Machine, REPLICAS, Tripwire, Weather, World};

const HOUR_MICROS: i64 = 3_600_000_000;

/// The replica that comes this many places after the group's leader, or after its first if it has none.
#[derive(Clone, Copy, Debug)]
pub struct Target(pub GroupId, pub usize);

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Crash(Target, Crash),
    CrashGroup(GroupId, Crash),
    CrashAll(Crash),
    Stop(Target),
    /// These two last until the replica is ready again, and spare a group that is still recovering from one.
    Wipe(Target),
    Move(Target),
    FillDisk(Target),
    Pause(Target),
    Partition(Target, Shape, Flow),
    Storm(Weather),
    SkewClock {
        coordinator: usize,
        hours: i64,
    },
    /// All clocks jump, for good.
    JumpClocks {
        hours: i64,
    },
    Trip(Tripwire),
}

/// Who is parted from whom.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// The target from everybody.
    Alone,
    /// The target from the rest of its group.
    Outcast,
    /// The target and a coordinator from the rest of the target's group. The two may go on believing that it
    /// leads.
    Misled { coordinator: usize },
    /// The target from one of its group, while the third reaches both.
    Bridge,
    /// The target from every other group.
    Unreachable,
    /// The target and the machines whose bits are set, from the others.
    Halves(u16),
}

/// What no longer gets through, as the target's side sees it.
#[derive(Clone, Copy, Debug)]
pub enum Flow {
    Both,
    Outgoing,
    Incoming,
    /// It cannot call, but can answer.
    Calls,
}

impl Target {
    pub async fn find(self, world: &World) -> &Arc<Machine> {
        let Self(group, places) = self;
        let leader = world.leader(group).await.map_or(0, |leader| leader.no);
        &world.group(group)[(leader + places) % REPLICAS]
    }
}

impl Fault {
    pub async fn inflict(self, world: &World, duration: Duration) -> Result<()> {
        let description = format!("{self:?}");
        world.journal.note(format_args!("FAULT {description} for {duration:.1?}"));
        world.journal.count(&format!("faults: {}", description.split(['(', ' ']).next().unwrap_or("")), 1);
        match self {
            Self::Crash(target, how) => {
                crash(std::slice::from_ref(target.find(world).await), how, duration).await
            }
            Self::CrashGroup(group, how) => crash(world.group(group), how, duration).await,
            Self::CrashAll(how) => crash(&world.machines, how, duration).await,
            Self::Stop(target) => {
                let machine = target.find(world).await;
                let _down = machine.hold_down();
                machine.stop().await;
                sleep(duration).await;
            }
            Self::Wipe(target) => estrange(world, target, Machine::wipe, duration).await?,
            Self::Move(target) => estrange(world, target, Machine::relocate, duration).await?,
            Self::FillDisk(target) => {
                let machine = target.find(world).await;
                machine.is_disk_full.store(true, SeqCst);
                sleep(duration).await;
                machine.is_disk_full.store(false, SeqCst);
            }
            Self::Pause(target) => {
                let machine = target.find(world).await;
                world.wires.pauses.lock().push((machine.no, Instant::now() + duration));
                sleep(duration).await;
            }
            Self::Partition(target, shape, flow) => {
                let cuts = cuts(world, target.find(world).await, shape, flow);
                world.wires.cuts.lock().extend(&cuts);
                sleep(duration).await;
                let mut all = world.wires.cuts.lock();
                for cut in cuts {
                    let place = all.iter().position(|other| *other == cut);
                    all.swap_remove(place.expect("each partition heals its own cuts"));
                }
            }
            Self::Storm(weather) => {
                *world.wires.weather.lock() = weather;
                sleep(duration).await;
                *world.wires.weather.lock() = Weather::default();
            }
            Self::SkewClock { coordinator, hours } => {
                let skew = &world.group(GroupId::Control)[coordinator].skew_micros;
                skew.fetch_add(hours * HOUR_MICROS, SeqCst);
                sleep(duration).await;
                skew.fetch_sub(hours * HOUR_MICROS, SeqCst);
            }
            Self::JumpClocks { hours } => world.clocks.jump(hours * HOUR_MICROS),
            Self::Trip(tripwire) => drop(timeout(duration, world.tripwires.arm(tripwire)).await),
        }
        Ok(())
    }
}

async fn crash(machines: &[Arc<Machine>], how: Crash, duration: Duration) {
    let _down: Vec<_> = machines.iter().map(|machine| machine.hold_down()).collect();
    machines.iter().for_each(|machine| machine.crash(how));
    sleep(duration).await;
}

/// Two strangers at a time are more than a group of three can be asked to survive.
async fn estrange(world: &World, target: Target, change: fn(&Machine), duration: Duration) -> Result<()> {
    let machine = target.find(world).await;
    if world.group(machine.group).iter().any(|replica| replica.is_estranged.load(SeqCst)) {
        return Ok(());
    }
    machine.is_estranged.store(true, SeqCst);
    let down = machine.hold_down();
    change(machine);
    sleep(duration).await;
    drop(down);
    eventually(async || {
        ensure!(machine.is_ready(), "{} has not rejoined its group", machine.name);
        Ok(())
    })
    .await?;
    machine.is_estranged.store(false, SeqCst);
    Ok(())
}

fn cuts(world: &World, target: &Machine, shape: Shape, flow: Flow) -> Vec<Cut> {
    let is_inside = |machine: &&Arc<Machine>| match shape {
        _ if machine.no == target.no => true,
        Shape::Misled { coordinator } => machine.no == coordinator && target.group != GroupId::Control,
        Shape::Halves(bits) => bits >> machine.no & 1 == 1,
        _ => false,
    };
    let is_outside = |machine: &&Arc<Machine>| match shape {
        _ if is_inside(machine) => false,
        Shape::Alone | Shape::Halves(_) => true,
        Shape::Outcast | Shape::Misled { .. } => machine.group == target.group,
        Shape::Bridge => machine.group == target.group && machine.no % REPLICAS == (target.no + 1) % REPLICAS,
        Shape::Unreachable => machine.group != target.group,
    };
    let mut cuts = Vec::new();
    for inside in world.machines.iter().filter(is_inside) {
        for outside in world.machines.iter().filter(is_outside) {
            let outgoing = Cut { from: inside.no, to: outside.no, stops_replies: true };
            let incoming = Cut { from: outside.no, to: inside.no, ..outgoing };
            match flow {
                Flow::Both => cuts.extend([outgoing, incoming]),
                Flow::Outgoing => cuts.push(outgoing),
                Flow::Incoming => cuts.push(incoming),
                Flow::Calls => cuts.push(Cut { stops_replies: false, ..outgoing }),
            }
        }
    }
    cuts
}
