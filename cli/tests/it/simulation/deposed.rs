//! Leaders that have lost their group. Random faults seldom bring these cases about.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::time::timeout;
use yoredb_common::{GroupId, Period, Set, Timestamp};
use yoredb_proto::wire::control_client::ControlClient;
use yoredb_proto::wire::shard_client::ShardClient;
use yoredb_proto::wire::{MembersRequest, NowRequest};
use yoredb_proto::{Link, MemberRequest};

use super::audit::await_closed;
use super::availability::{INCREMENT, SHARD, start_counting};
use super::fault::{Fault, Flow, Shape, Target};
use super::load::commit_time;
use super::run::{eventually, simulate};
use super::world::{Blow, Crash, Cut, Moment, Party, Setup, Step, Tripwire};

/// Long enough for several elections.
const EXILE: Duration = Duration::from_secs(6);

/// The group's leader answers `ask`, but not from the moment that it is cut off, long before it can know.
fn assert_needs_a_quorum(group: GroupId, ask: impl AsyncFn(Link) -> Result<()> + Sync) {
    let report = simulate(Setup::of(1), async |world| {
        start_counting(world).await?;
        let leader = world.leader(group).await?;
        ask(leader.link()?).await?;
        let is_other = |no: &usize| *no != leader.no;
        let others = world.group(group).iter().map(|machine| machine.no).filter(is_other);
        world.wires.cuts.lock().extend(others.map(|to| Cut { from: leader.no, to, stops_replies: true }));
        let answer = timeout(EXILE, ask(leader.link()?)).await;
        ensure!(!matches!(answer, Ok(Ok(()))), "{} has answered by itself", leader.name);
        Ok(())
    });
    report.assert_passed();
}

#[test]
fn a_leader_that_is_cut_off_issues_no_time() {
    assert_needs_a_quorum(GroupId::Control, async |link| {
        ControlClient::new(link).now(NowRequest { count: 1 }).await?;
        Ok(())
    });
}

#[test]
fn a_leader_that_is_cut_off_reads_nothing_after_its_closed_time() {
    assert_needs_a_quorum(SHARD, async |link| {
        let at = Timestamp::PENDING.previous();
        let probes = vec![(Set::Vertices, Period::at(at))];
        let request = MemberRequest::new(at, probes);
        ShardClient::new(link).members(MembersRequest::from(&request)).await?;
        Ok(())
    });
}

/// A replica begins its background work only once it has the roster, and may lead before that.
#[test]
fn a_leader_that_never_reached_a_coordinator_drops_its_locks() {
    let report = simulate(Setup::of(1), async |world| {
        start_counting(world).await?;
        for replica in world.group(SHARD) {
            let coordinators = world.group(GroupId::Control).iter();
            let cuts = coordinators.map(|to| Cut { from: replica.no, to: to.no, stops_replies: false });
            world.wires.cuts.lock().extend(cuts);
        }
        Fault::CrashGroup(SHARD, Crash::Kill).inflict(world, Duration::ZERO).await?;
        world.await_ready().await?;

        let step = Step::Call("Lock", Moment::After, Party::Sender);
        let mut fired = world.tripwires.arm(Tripwire { step, spared: 0, blow: Blow::One(Crash::Kill) });
        eventually(async || {
            drop(world.client(0).query(INCREMENT).await);
            Ok(fired.try_recv()?)
        })
        .await?;
        let status = world.leader(SHARD).await?.standing().await?.shard.context("it is no shard")?;
        ensure!(status.lock_holders == 1, "no lock was left behind");

        Fault::Partition(Target(SHARD, 0), Shape::Outcast, Flow::Both).inflict(world, EXILE).await?;
        world.wires.cuts.lock().clear();
        let answer = eventually(async || Ok(world.client(0).query(INCREMENT).await?)).await?;
        let time = Timestamp::from_micros(commit_time(&answer).context("no commit")?);
        for replica in world.group(SHARD) {
            await_closed(replica, time).await?;
        }
        Ok(())
    });
    report.assert_passed();
}
