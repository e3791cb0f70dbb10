//! The machines of one cluster, and all that lies between them.
//!
//! A [`Machine`] outlasts its processes, and starts a new one whenever the last has ended. A process reaches
//! the world only through its [`Life`], which is its [`network`], [`disk`], history [`store`] and wall
//! [`clock`]. Once the life is over none of them works, so what is left of its tasks can affect nothing.

mod clients;
mod clock;
mod disk;
mod machine;
mod network;
mod observer;
mod store;
mod tripwire;
mod volume;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use yoredb_common::{GroupId, ShardId};
use yoredb_proto::Settings;

use self::clock::Clocks;
use self::machine::Life;
pub use self::machine::{Crash, Machine};
use self::network::Wires;
pub use self::network::{Cut, Weather};
use self::tripwire::Tripwires;
pub use self::tripwire::{Access, Blow, Moment, Party, Step, Tripwire};
use super::journal::Journal;
use super::run::eventually;

pub const REPLICAS: usize = 3;

#[derive(Clone, Debug)]
pub struct Setup {
    pub shards: u16,
    /// How many more shards join, with no slots.
    pub added_shards: u16,
    pub segment_bytes: u64,
    pub settings: Settings,
    /// How long a message takes in fair weather.
    pub latency: RangeInclusive<Duration>,
}

impl Setup {
    /// A cluster that checkpoints and migrates all the time.
    pub fn of(shards: u16) -> Self {
        Self {
            shards,
            added_shards: 0,
            segment_bytes: 4 << 10,
            settings: Settings { gc_interval_ms: 500, ..Settings::default() },
            latency: Duration::from_millis(1)..=Duration::from_millis(5),
        }
    }

    pub fn groups(&self) -> Vec<GroupId> {
        let shards = (0..self.shards + self.added_shards).map(|shard| GroupId::Shard(ShardId(shard)));
        [GroupId::Control].into_iter().chain(shards).collect()
    }
}

pub struct World {
    pub setup: Setup,
    pub journal: Arc<Journal>,
    /// Group by group, beginning with the coordinators.
    pub machines: Vec<Arc<Machine>>,
    pub wires: Wires,
    pub clocks: Clocks,
    pub tripwires: Tripwires,
}

impl World {
    pub fn new(setup: Setup, journal: Arc<Journal>) -> Arc<Self> {
        let groups = setup.groups().into_iter().flat_map(|group| [group; REPLICAS]);
        let machines = groups.enumerate().map(|(no, group)| Arc::new(Machine::new(no, group))).collect();
        let (wires, clocks, tripwires) = Default::default();
        Arc::new(Self { setup, journal, machines, wires, clocks, tripwires })
    }

    pub fn group(&self, group: GroupId) -> &[Arc<Machine>] {
        &self.machines[group.number() as usize * REPLICAS..][..REPLICAS]
    }

    /// Switches every machine on, and waits for the cluster.
    pub async fn start(self: &Arc<Self>) -> Result<()> {
        self.machines.iter().for_each(|machine| machine.switch_on(self));
        self.await_ready().await
    }

    pub async fn await_ready(&self) -> Result<()> {
        eventually(async || {
            let unready = self.machines.iter().filter(|machine| !machine.is_ready());
            let names: Vec<_> = unready.map(|machine| &machine.name).collect();
            ensure!(names.is_empty(), "{names:?} are not ready");
            Ok(())
        })
        .await
    }

    pub async fn leader(&self, group: GroupId) -> Result<&Arc<Machine>> {
        let mut leader = None;
        for machine in self.group(group) {
            if machine.standing().await.is_ok_and(|standing| standing.leads) {
                leader = Some(machine);
            }
        }
        leader.with_context(|| format!("{group} has no leader"))
    }

    /// Lets go of the processes, each of which holds on to the world.
    pub fn dismantle(&self) {
        self.machines.iter().for_each(|machine| machine.dismantle());
    }
}
