//! The control group: the Raft group that keeps the clock, the ids, the catalog, the roster and the users.
//!
//! Every coordinator is a replica. It sends times and changes through the leader, and reads the catalog from
//! its own copy, once that has caught up with what the leader answered.

mod amend;
mod catalog;
mod clock;
mod command;
mod machine;
mod members;
mod propose;
mod serials;
mod service;
mod ticks;
mod timekeeper;
mod users;
mod wall;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use foldhash::HashMap;
use metrics::gauge;
use parking_lot::Mutex;
use tokio::sync::Mutex as AsyncMutex;
use yoredb_common::{ClusterId, GroupId, NodeId, Result, ShardId, SlotMap, Term, Timestamp};
use yoredb_consensus::{DataDir, Group};
use yoredb_proto::{
    ControlService, NodeService, Overview, Peer, Roster, Setting, Settings, Topology, Txn, TxnId,
};

pub(crate) use self::catalog::{Catalog, Goal, Moving, Staged};
pub(crate) use self::command::Amendment;
use self::command::Command;
use self::machine::ControlMachine;
use self::propose::PROPOSAL_TIMEOUT;
pub(crate) use self::propose::harmless;
use self::ticks::Ticks;
use self::timekeeper::Timekeeper;
pub(crate) use self::users::{Role, User, UserChange, Users};
use self::wall::{AgreedClock, TOLERANCE};
pub use self::wall::{SystemClock, WallClock};

/// How often a coordinator probes every other node.
pub(crate) const SURVEY_INTERVAL: Duration = Duration::from_millis(500);
const FOUNDING_INTERVAL: Duration = Duration::from_millis(20);

/// How many shards a cluster is founded with, and how many replicas each has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub shards: u16,
    pub replicas: u16,
}

/// This coordinator's member of the control group.
pub struct Control {
    dir: DataDir,
    machine: Arc<ControlMachine>,
    group: Group<ControlMachine>,
    /// `None` in a cluster of one process.
    pub(crate) topology: Option<Arc<Topology>>,
    wall: AgreedClock,
    timekeeper: Timekeeper,
    ticks: Ticks,
    serials: AsyncMutex<Range<u64>>,
    /// The transactions that this coordinator is trying to commit, and the earliest time that each may get.
    pub(crate) committing: Mutex<HashMap<TxnId, Timestamp>>,
}

impl Control {
    /// Opens the replica and replays its log. It is of use once [`Self::found`] has returned.
    pub async fn open(
        dir: &DataDir,
        wall: Arc<dyn WallClock>,
        topology: Option<Arc<Topology>>,
    ) -> Result<Arc<Self>> {
        let machine = Arc::new(ControlMachine::new());
        let coordinators = topology.as_ref().map(|topology| topology.route(GroupId::Control));
        Ok(Arc::new(Self {
            dir: dir.clone(),
            group: Group::open(dir, GroupId::Control, machine.clone(), topology.clone()).await?,
            machine,
            topology,
            wall: AgreedClock { own: wall, node: dir.node(), coordinators },
            timekeeper: Timekeeper::default(),
            ticks: Ticks::default(),
            serials: AsyncMutex::new(0..0),
            committing: Mutex::default(),
        }))
    }

    /// Waits until this replica knows of a cluster, and returns its shape. The first leader founds it.
    pub async fn found(&self, shape: Shape, flags: &[Setting]) -> Shape {
        loop {
            let (_, roster) = self.machine.roster();
            if let [_, first, rest @ ..] = roster.groups() {
                return Shape { shards: rest.len() as u16 + 1, replicas: first.count };
            }
            let founding = async {
                let (slots, mut settings, now) =
                    (SlotMap::even(shape.shards), Settings::default(), self.wall.now()?);
                flags.iter().for_each(|setting| settings.change(setting, now));
                let roster = Roster::new(self.dir.charter().founders.clone(), slots.shards(), shape.replicas);
                self.group.propose(Command::Found { slots, roster, settings }).await
            };
            // Not for ever: a leader that is cut off would never hear that another has founded it.
            if !matches!(tokio::time::timeout(PROPOSAL_TIMEOUT, founding).await, Ok(Ok(_))) {
                tokio::time::sleep(FOUNDING_INTERVAL).await;
            }
        }
    }

    pub fn shards(&self) -> Vec<ShardId> {
        self.slots().shards().to_vec()
    }

    /// Does the replica's background work, until the future is dropped. Among several coordinators,
    /// nothing else works without it.
    pub async fn maintain(&self) {
        let among_others = async {
            let Some(topology) = &self.topology else { return };
            tokio::join!(
                self.serve_ticks(topology),
                self.track_roster(topology),
                self.group.follow_roster(topology),
                self.compare_clocks(topology),
                self.group.whenever_leading(|_| self.see_members_out(topology))
            );
        };
        tokio::join!(self.group.whenever_leading(|term| self.keep_time(term)), among_others);
    }

    pub async fn shutdown(&self) {
        self.group.shutdown().await;
    }

    pub(crate) fn cluster(&self) -> ClusterId {
        self.dir.cluster()
    }

    pub(crate) fn node(&self) -> NodeId {
        self.dir.node()
    }

    /// All the coordinators, this one too. None in a cluster of one process.
    pub(crate) fn coordinators(&self) -> Vec<Arc<Peer>> {
        self.topology.iter().flat_map(|topology| topology.route(GroupId::Control).replicas()).collect()
    }

    /// Runs `work` in each term in which this coordinator leads.
    pub(crate) async fn whenever_leading<Work: Future<Output = ()>>(&self, work: impl Fn(Term) -> Work) {
        self.group.whenever_leading(work).await;
    }

    /// A time later than every one issued before the call began.
    pub async fn tick(&self) -> Result<Timestamp> {
        if self.topology.is_some() { self.ticks.take().await } else { self.issue(1).await }
    }

    /// The catalog. Taken after a tick, it is at least as new as that time.
    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.machine.catalog().expect("the cluster is founded before the group is used")
    }

    /// The latest slot map that this replica knows.
    pub(crate) fn slots(&self) -> SlotMap {
        self.machine
            .look_up(|catalog| catalog.slots.clone())
            .expect("the cluster is founded before the group is used")
    }

    /// The roster. Taken after a tick, it is at least as new as that time.
    pub(crate) fn roster(&self) -> Arc<Roster> {
        self.machine.roster().1
    }

    /// The users. Taken after a tick, they are at least as new as that time.
    pub(crate) fn users(&self) -> Arc<Users> {
        self.machine.users()
    }

    /// This coordinator's own time of day.
    pub(crate) fn wall_clock(&self) -> Timestamp {
        self.wall.own.now()
    }

    /// Sets the gauges that describe this replica.
    pub(crate) fn measure(&self) {
        self.standing().measure(GroupId::Control);
        self.group.measure_lag();
        gauge!("yoredb_clock_offset_seconds").set(self.wall.offset_seconds());
    }

    pub(crate) async fn checkpoint(&self) -> Result<()> {
        match &self.topology {
            Some(topology) => topology.route(GroupId::Control).compact(Timestamp::MIN).await,
            None => self.group.checkpoint().await,
        }
    }

    async fn track_roster(&self, topology: &Topology) {
        let mut revisions = self.machine.revisions();
        loop {
            let (revision, roster) = self.machine.roster();
            topology.adopt(revision, &roster);
            // Cannot fail: the machine holds the sender.
            revisions.changed().await.ok();
        }
    }

    /// Keeps up with the other coordinators' wall clocks, and says when this one's is wrong.
    async fn compare_clocks(&self, topology: &Topology) {
        let mut was_off = false;
        loop {
            topology.route(GroupId::Control).survey().await;
            let offset_seconds = self.wall.offset_seconds();
            let is_off = offset_seconds.abs() > TOLERANCE.as_secs_f64();
            if is_off && !was_off {
                tracing::warn!(
                    offset_seconds,
                    "this wall clock differs from the other coordinators'; going by theirs"
                );
            }
            was_off = is_off;
            tokio::time::sleep(SURVEY_INTERVAL).await;
        }
    }
}

/// For shards in the same process.
#[async_trait]
impl ControlService for Control {
    async fn closable(&self) -> Result<Timestamp> {
        let now = self.tick().await?;
        Ok(self.catalog().visible(now))
    }

    async fn settings(&self) -> Result<Settings> {
        Ok(self.catalog().settings.clone())
    }

    async fn overview(&self) -> Result<Overview> {
        self.group.confirm_leading().await?;
        self.machine.overview().ok_or_else(service::not_founded)
    }

    async fn committing_from(&self, txn: Txn) -> Option<Timestamp> {
        self.committing.lock().get(&txn.id).copied()
    }
}
