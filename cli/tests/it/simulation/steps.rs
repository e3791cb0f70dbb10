//! The named steps at which a node can be made to crash, and tests that crash one at each of them in turn.

use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::time::{sleep, timeout};
use yoredb_common::{GroupId, ShardId};

use super::fault::{Fault, Target};
use super::load::{Demand, withstand};
use super::run::{PATIENCE, millis, simulate};
use super::world::Access::{Create, Remove, Rename, Write};
use super::world::{Access, Blow, Crash, Moment, Party, Setup, Step, Tripwire, World};

/// Kills a coordinator between prepare and decision, so that shards have to resolve its transaction.
pub const ORPHANING: Tripwire = Tripwire {
    step: Step::Call("Validate", Moment::After, Party::Sender),
    spared: 0,
    blow: Blow::One(Crash::Kill),
};

fn calls(methods: &[&'static str]) -> Vec<Step> {
    let moments = |method| [Moment::Before, Moment::After].map(|moment| (method, moment));
    let parties =
        |(method, moment)| [Party::Sender, Party::Receiver].map(|who| Step::Call(method, moment, who));
    methods.iter().copied().flat_map(moments).flat_map(parties).collect()
}

fn accesses(path: &'static str, accesses: &[Access]) -> Vec<Step> {
    accesses.iter().map(|access| Step::Storage(*access, path)).collect()
}

/// Of a file that is written under another name.
fn replacing(path: &'static str) -> Vec<Step> {
    accesses(path, &[Create, Write, Access::Sync, Rename])
}

pub fn of_commits() -> Vec<Step> {
    let messages = calls(&["Lock", "Now", "Validate", "Commit", "Finish", "Resolve", "Append", "Relay"]);
    [messages, accesses(".segment", &[Write, Access::Sync])].concat()
}

pub fn of_schema_changes() -> Vec<Step> {
    calls(&["Propose", "Fence"])
}

pub fn of_imports() -> Vec<Step> {
    calls(&["Propose", "Backfill"])
}

/// Migrating, repacking history, checkpointing, and purging the log.
pub fn of_upkeep() -> Vec<Step> {
    let checkpoint = [replacing("checkpoint.new"), accesses("/checkpoints", &[Access::Sync])].concat();
    let log = [
        accesses(".segment", &[Create, Remove]),
        replacing("MANIFEST.new"),
        accesses("/log", &[Access::Sync]),
    ];
    [accesses("history", &[Write, Remove]), checkpoint, log.concat()].concat()
}

pub fn of_snapshots() -> Vec<Step> {
    let messages = calls(&["BeginSnapshot", "SendParcel", "SendChunk", "InstallSnapshot"]);
    [messages, accesses("checkpoint.arriving", &[Create, Write, Remove]), replacing("checkpoint.received")]
        .concat()
}

pub fn of_formation() -> Vec<Step> {
    let directory =
        [replacing("IDENTITY.new"), replacing("MANIFEST.new"), accesses("/data", &[Access::Sync])];
    [calls(&["Enroll", "Propose"]), directory.concat()].concat()
}

/// Crashes a node at each step, repeating `provoke` until that is taken, and lets the cluster recover.
fn walk(
    steps: Vec<Step>,
    has_imports: bool,
    provoke: impl AsyncFn(&Arc<World>, Step) -> Result<()> + Send + Sync,
) {
    let demand = Demand { seed: 1, clients: 1, request_timeout: millis(1000), has_imports, has_chores: true };
    let setup = Setup { latency: millis(5)..=millis(15), ..Setup::of(2) };
    let crashing = async |world: &Arc<World>| {
        for step in &steps {
            let tripwire = Tripwire { step: *step, spared: 0, blow: Blow::One(Crash::PowerLoss) };
            let mut fired = world.tripwires.arm(tripwire);
            let provoking = async {
                while fired.try_recv().is_err() {
                    provoke(world, *step).await?;
                }
                world.await_ready().await
            };
            timeout(PATIENCE * 2, provoking).await.with_context(|| format!("{step:?} was never taken"))??;
        }
        Ok(())
    };
    let report = simulate(setup, async |world| {
        world.start().await?;
        let enduring = withstand(world, demand, async |load| {
            if !has_imports {
                load.await_progress().await?;
            }
            crashing(world).await
        });
        enduring.await.map(drop)
    });
    report.assert_passed();
}

/// For the steps that the load takes by itself.
async fn wait(_: &Arc<World>, _: Step) -> Result<()> {
    sleep(millis(50)).await;
    Ok(())
}

async fn wipe_a_follower(world: &Arc<World>, _: Step) -> Result<()> {
    Fault::Wipe(Target(GroupId::Shard(ShardId(0)), 1)).inflict(world, millis(0)).await
}

#[test]
fn a_crash_at_each_step_of_a_commit() {
    walk(of_commits(), false, async |world, step| match step {
        Step::Call("Resolve", ..) => {
            Fault::Trip(ORPHANING).inflict(world, PATIENCE).await?;
            world.await_ready().await
        }
        _ => wait(world, step).await,
    });
}

#[test]
fn a_crash_at_each_step_of_a_schema_change() {
    walk(of_schema_changes(), false, wait);
}

#[test]
fn a_crash_at_each_step_of_an_import() {
    walk(of_imports(), true, wait);
}

#[test]
fn a_crash_at_each_step_of_migration_and_checkpoint() {
    walk(of_upkeep(), false, wait);
}

#[test]
fn a_crash_at_each_step_of_a_snapshot() {
    walk(of_snapshots(), false, wipe_a_follower);
}

#[test]
fn a_crash_at_each_step_of_joining() {
    walk(of_formation(), false, wipe_a_follower);
}
