//! What must hold of a cluster that has healed and is left alone, asked of each replica by itself.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use yoredb_common::{Direction, Gid, GroupId, Neighbour, Period, Set, State, Timestamp};
use yoredb_loadgen::client::parse_time;
use yoredb_proto::{MemberRequest, Members, ShardService, ShardStatus};

use super::run::eventually;
use super::world::{Machine, World};

/// Far more than leaders' bounds can add up to, and far less than a clock jumps.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);
const LABELS: [&str; 4] = ["BankAccount", "AppendList", "Item", "Caller"];

/// A member of a set for some time, with its state if that is kept on the same shard.
#[derive(Debug, PartialEq)]
struct Fact {
    set: Set,
    member: Gid,
    tt: Period,
    neighbour: Option<Neighbour>,
    state: Option<State>,
}

pub async fn audit(world: &Arc<World>) -> Result<()> {
    world.await_ready().await?;
    let answer = eventually(async || Ok(world.client(0).query("RETURN 1").await?)).await?;
    let now = Timestamp::from_micros(answer.read_time.as_deref().and_then(parse_time).context("no time")?);
    let credible = world.latest_credible_time();
    ensure!(now < credible.plus(CLOCK_TOLERANCE), "the cluster's time has leapt to {now}, from {credible}");

    let mut facts = Vec::new();
    for group in world.setup.groups().into_iter().filter(|group| *group != GroupId::Control) {
        let (first, others) = world.group(group).split_first().context("a group has replicas")?;
        let reference = contents(first, now).await?;
        for other in others {
            let found = contents(other, now).await?;
            let place = reference.iter().zip(&found).take_while(|(one, other)| one == other).count();
            let (ours, theirs) = (reference.get(place), found.get(place));
            ensure!(ours == theirs, "{} has {ours:?}, and {} has {theirs:?}", first.name, other.name);
        }
        facts.extend(reference);
    }
    world.journal.count("facts that replicas agree on", facts.len());
    let problems = eventually(async || Ok(world.client(0).check().await?)).await?.problems;
    ensure!(problems.is_empty(), "the check has found {problems:#?}");
    check_edges(&facts)
}

/// Waits until the replica has closed `time`, and holds no lock.
pub async fn await_closed(machine: &Machine, time: Timestamp) -> Result<ShardStatus> {
    eventually(async || {
        let status = machine.standing().await?.shard.context("it is no shard")?;
        ensure!(status.lock_holders == 0, "{} still has locks: {status:?}", machine.name);
        ensure!(status.closed > time, "{} has not closed {time}: {status:?}", machine.name);
        Ok(status)
    })
    .await
}

/// All that a replica has held up to `at`, in memory and in its history store.
async fn contents(machine: &Machine, at: Timestamp) -> Result<Vec<Fact>> {
    await_closed(machine, at).await?;
    let mut facts = members(machine, at, vec![Set::Vertices]).await?;
    let vertices: BTreeSet<Gid> = facts.iter().map(|fact| fact.member).collect();
    let sides = |vertex| [Direction::Outgoing, Direction::Incoming].map(|side| Set::Edges(vertex, side));
    let labels = LABELS.map(|label| Set::Label(label.into()));
    facts.extend(members(machine, at, vertices.into_iter().flat_map(sides).chain(labels).collect()).await?);
    facts.sort_by(|one, other| (&one.set, one.member, one.tt).cmp(&(&other.set, other.member, other.tt)));
    Ok(facts)
}

async fn members(machine: &Machine, at: Timestamp, sets: Vec<Set>) -> Result<Vec<Fact>> {
    let probes = sets.iter().map(|set| (set.clone(), Period::new(Timestamp::MIN, at.next()))).collect();
    let edition = machine.standing().await?.shard.context("it is no shard")?.edition;
    let request = MemberRequest { edition, ..MemberRequest::new(at, probes) };
    let Members { here, elsewhere, .. } = machine.replica().await?.members(request).await?;
    let here = here.into_iter().map(|hit| Fact {
        set: sets[hit.probe].clone(),
        member: hit.member,
        tt: hit.version.tt,
        neighbour: hit.neighbour,
        state: Some(hit.version.state),
    });
    let elsewhere = elsewhere.into_iter().map(|(probe, spell)| {
        // It is cut to the window, where a version is not.
        let to = if spell.tt.to > at { Timestamp::MAX } else { spell.tt.to };
        let (set, tt) = (sets[probe].clone(), Period::new(spell.tt.from, to));
        Fact { set, member: spell.member, tt, neighbour: spell.neighbour, state: None }
    });
    Ok(here.chain(elsewhere).collect())
}

/// At all times an edge has both its halves, and both its vertices. No workload changes an edge, so each has
/// one version.
fn check_edges(facts: &[Fact]) -> Result<()> {
    let mut lifetimes = BTreeMap::<Gid, Period>::new();
    for Fact { member, tt, .. } in facts.iter().filter(|fact| fact.set == Set::Vertices) {
        let lifetime = lifetimes.entry(*member).or_insert(Period::new(tt.from, tt.from));
        ensure!(lifetime.to == tt.from, "vertex {member} has a version {tt:?} after {lifetime:?}");
        lifetime.to = tt.to;
    }
    let (mut outgoing, mut incoming) = (BTreeSet::new(), BTreeSet::new());
    for Fact { set, member, tt, neighbour, .. } in facts {
        let (Set::Edges(vertex, side), Some(neighbour)) = (set, neighbour) else { continue };
        ensure!(lifetimes[vertex].intersection(*tt) == Some(*tt), "edge {member} outlasts vertex {vertex}");
        match side {
            Direction::Outgoing => outgoing.insert((*member, *vertex, neighbour.vertex, *tt)),
            Direction::Incoming => incoming.insert((*member, neighbour.vertex, *vertex, *tt)),
        };
    }
    ensure!(!outgoing.is_empty(), "there are no edges to check");
    let halves: Vec<_> = outgoing.symmetric_difference(&incoming).collect();
    ensure!(halves.is_empty(), "these edges have only one half: {halves:?}");
    Ok(())
}
