//! What a seed stands for: a cluster, its load, and which faults come when.

use std::fmt::{self, Display};
use std::time::Duration;

use anyhow::Result;
use futures_util::future::try_join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;
use yoredb_common::GroupId;

use super::fault::{Fault, Flow, Shape, Target};
use super::load::Demand;
use super::run::millis;
use super::steps::{self, ORPHANING};
use super::world::{Blow, Crash, REPLICAS, Setup, Step, Tripwire, Weather, World};

/// For how long faults begin, once the cluster has formed.
const TURMOIL_MS: u64 = 12_000;
const FORMATION_MS: u64 = 2_000;

pub struct Schedule {
    pub setup: Setup,
    pub demand: Demand,
    /// When each machine is switched on.
    pub starts: Vec<Duration>,
    /// Counted from the beginning.
    pub while_forming: Vec<Episode>,
    /// These two are counted from when every node has been ready.
    pub imports_end: Duration,
    pub under_load: Vec<Episode>,
}

pub struct Episode {
    start: Duration,
    duration: Duration,
    fault: Fault,
}

/// Returns when the last fault has been undone.
pub async fn play(episodes: &[Episode], world: &World) -> Result<()> {
    let play = async |episode: &Episode| {
        sleep(episode.start).await;
        episode.fault.inflict(world, episode.duration).await
    };
    try_join_all(episodes.iter().map(play)).await.map(drop)
}

impl Schedule {
    pub fn of(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut setup = Setup::of(rng.random_range(1..=3));
        setup.segment_bytes = 2048 << rng.random_range(0..3);
        setup.settings.gc_interval_ms = rng.random_range(100..1500);
        setup.latency = millis(1)..=millis(rng.random_range(4..20));
        let demand = Demand {
            seed,
            clients: 3,
            request_timeout: millis(500 << rng.random_range(0..4)),
            has_imports: rng.random_ratio(1, 4),
            has_chores: true,
        };
        let imports_end = millis(if demand.has_imports { TURMOIL_MS / 2 } else { 0 });
        let machines = setup.groups().len() * REPLICAS;
        let starts = (0..machines).map(|_| millis(rng.random_range(0..FORMATION_MS / 2))).collect();

        let mut dice = Dice { groups: setup.groups(), bad_clock: rng.random_range(0..REPLICAS), rng };
        let (mut while_forming, mut under_load) = (Vec::new(), Vec::new());
        for _ in 0..dice.rng.random_range(0..5) {
            let (start, duration) = (dice.time(0, FORMATION_MS), dice.time(100, 1000));
            while_forming.push(Episode { start, duration, fault: dice.teething_trouble() });
        }
        for _ in 0..dice.rng.random_range(6..16) {
            let (start, duration) = (dice.time(0, TURMOIL_MS), dice.time(100, 4000));
            under_load.extend(dice.trouble(start, duration));
        }
        if demand.has_imports {
            let (step, start) = (dice.pick(&steps::of_imports()), dice.time(0, TURMOIL_MS / 4));
            under_load.push(Episode { start, duration: imports_end, fault: dice.trip(step, 4) });
        }
        [&mut while_forming, &mut under_load].into_iter().for_each(|all| all.sort_by_key(|one| one.start));
        Self { setup, demand, starts, while_forming, imports_end, under_load }
    }
}

impl Display for Schedule {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "{:?}\n{:?}\nmachines start at {:?}", self.setup, self.demand, self.starts)?;
        for (phase, episodes) in [("while forming", &self.while_forming), ("under load", &self.under_load)] {
            for Episode { start, duration, fault } in episodes {
                writeln!(out, "{phase}, at {start:?} for {duration:?}: {fault:?}")?;
            }
        }
        Ok(())
    }
}

struct Dice {
    rng: StdRng,
    groups: Vec<GroupId>,
    /// Always the same coordinator, since two wrong clocks are a majority.
    bad_clock: usize,
}

impl Dice {
    fn teething_trouble(&mut self) -> Fault {
        match self.rng.random_range(0..6) {
            0 | 1 => Fault::Crash(self.target(), self.crash()),
            2 => Fault::Storm(self.weather()),
            _ => {
                let step = self.pick(&steps::of_formation());
                self.trip(step, 6)
            }
        }
    }

    /// A fault, and what it takes for that to happen.
    fn trouble(&mut self, start: Duration, duration: Duration) -> Vec<Episode> {
        let episode = |fault| Episode { start, duration, fault };
        let brief = |fault| Episode { start, duration: duration / 4, fault };
        let lasting = |fault| Episode { start, duration: duration / 2 + millis(2000), fault };
        let hours = self.pick(&[-30, -2, 1, 5]);
        match self.rng.random_range(0..32) {
            0..3 => vec![episode(Fault::Crash(self.target(), self.crash()))],
            3 => vec![brief(Fault::CrashGroup(self.target().0, self.crash()))],
            4 => vec![brief(Fault::CrashAll(self.crash()))],
            5..7 => vec![brief(Fault::Stop(self.target()))],
            7 => vec![brief(Fault::Wipe(self.target()))],
            8 => vec![brief(Fault::Move(self.target()))],
            9 => vec![episode(Fault::FillDisk(self.target()))],
            10..12 => vec![lasting(Fault::Pause(self.target()))],
            12..18 => vec![lasting(self.partition())],
            18..22 => vec![lasting(Fault::Storm(self.weather()))],
            22 => vec![lasting(Fault::SkewClock { coordinator: self.bad_clock, hours })],
            23 => vec![episode(Fault::JumpClocks { hours })],
            24..28 => {
                let step = self.pick(&[steps::of_commits(), steps::of_schema_changes()].concat());
                let mut episodes = vec![lasting(self.trip(step, 4))];
                if let Step::Call("Resolve", ..) = step {
                    episodes.push(lasting(Fault::Trip(ORPHANING)));
                }
                episodes
            }
            28..30 => {
                let step = self.pick(&steps::of_upkeep());
                vec![lasting(self.trip(step, 4))]
            }
            _ => {
                let step = self.pick(&steps::of_snapshots());
                vec![lasting(self.trip(step, 1)), brief(Fault::Wipe(self.target()))]
            }
        }
    }

    fn partition(&mut self) -> Fault {
        let misled = Shape::Misled { coordinator: self.rng.random_range(0..REPLICAS) };
        let halves = Shape::Halves(self.rng.random());
        let shapes =
            [Shape::Alone, Shape::Outcast, misled, misled, Shape::Bridge, Shape::Unreachable, halves];
        let flows = [Flow::Both, Flow::Both, Flow::Both, Flow::Outgoing, Flow::Incoming, Flow::Calls];
        Fault::Partition(self.target(), self.pick(&shapes), self.pick(&flows))
    }

    fn weather(&mut self) -> Weather {
        Weather {
            loss: self.pick(&[0.0, 0.005, 0.03, 0.15]),
            delay: self.pick(&[0.0, 0.02, 0.2]),
            duplication: self.pick(&[0.02, 0.1, 0.5]),
        }
    }

    fn trip(&mut self, step: Step, times: u32) -> Fault {
        let blow = if self.rng.random_ratio(1, 5) { Blow::Blackout } else { Blow::One(self.crash()) };
        Fault::Trip(Tripwire { step, spared: self.rng.random_range(0..times), blow })
    }

    /// Mostly a leader.
    fn target(&mut self) -> Target {
        Target(self.pick(&self.groups.clone()), self.pick(&[0, 0, 0, 1, 2]))
    }

    fn crash(&mut self) -> Crash {
        self.pick(&[Crash::Kill, Crash::PowerLoss, Crash::PowerLoss])
    }

    fn time(&mut self, least_ms: u64, most_ms: u64) -> Duration {
        millis(self.rng.random_range(least_ms..=most_ms))
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.random_range(0..choices.len())]
    }
}
