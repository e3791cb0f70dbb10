//! One machine, and the processes that run on it one after another.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::DuplexStream;
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::AbortHandle;
use tokio::time::sleep;
use tracing::Instrument;
use yoredb::node::{Charge, Doors, Node, Role, Surroundings};
use yoredb_common::{ErrorCode, GroupId};
use yoredb_consensus::DirOptions;
use yoredb_coordinator::http::Front;
use yoredb_coordinator::{Admission, Gate, Limits, Shape, Telemetry};
use yoredb_history::{History, Options};
use yoredb_proto::Endpoint;

use super::clients::Arrivals;
use super::disk::NO_SPACE;
use super::store::Records;
use super::volume::Volume;
use super::{REPLICAS, World};

const RESTART_DELAY: Range<Duration> = Duration::from_millis(10)..Duration::from_millis(700);
const LIMITS: Limits = Limits {
    query_timeout: Duration::from_secs(10),
    query_memory_bytes: 64 << 20,
    request_bytes: 1 << 20,
    transaction_idle: Duration::from_secs(5),
    ..Limits::within(1 << 30)
};
/// Small, so that reads of the past go to the store.
const HISTORY_CACHE_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub enum Crash {
    /// The process dies, and its operating system keeps all that it wrote.
    Kill,
    PowerLoss,
}

pub struct Machine {
    /// Its place among the world's machines.
    pub no: usize,
    pub name: String,
    pub group: GroupId,
    pub is_disk_full: AtomicBool,
    /// How far its wall clock is from the others'.
    pub skew_micros: AtomicI64,
    /// How many reads of the graph have reached it.
    pub reads: AtomicUsize,
    /// Set from when it loses its disk or its address until its group has it back.
    pub is_estranged: AtomicBool,
    /// Set from a power loss until the next start.
    pub(super) is_dark: AtomicBool,
    pub(super) volume: Mutex<Volume>,
    pub history: Mutex<Records>,
    moves: AtomicUsize,
    /// While there is a hold, no process is started.
    holds: watch::Sender<()>,
    process: Mutex<Option<Arc<Process>>>,
    supervisor: Mutex<Option<AbortHandle>>,
}

/// A running node, from outside.
pub(super) struct Process {
    pub(super) life: Life,
    pub(super) endpoint: Endpoint,
    pub(super) connections: mpsc::UnboundedSender<DuplexStream>,
    front: Front,
    stop: Notify,
}

/// The world as one process has it.
#[derive(Clone)]
pub(super) struct Life {
    pub(super) world: Arc<World>,
    pub(super) machine: Arc<Machine>,
    pub(super) has_run_out_of_space: Arc<AtomicBool>,
    is_over: watch::Sender<bool>,
}

impl Life {
    pub(super) fn is_over(&self) -> bool {
        *self.is_over.borrow()
    }

    pub(super) async fn ended(&self) {
        drop(self.is_over.subscribe().wait_for(|is_over| *is_over).await);
    }

    /// Says whether it was still going on.
    fn end(&self) -> bool {
        !self.is_over.send_replace(true)
    }
}

impl Machine {
    pub(super) fn new(no: usize, group: GroupId) -> Self {
        let (is_disk_full, skew_micros, reads, is_estranged, is_dark) = Default::default();
        let (volume, history, moves, holds, process, supervisor) = Default::default();
        Self {
            no,
            name: format!("{group}-{}", char::from(b'a' + (no % REPLICAS) as u8)),
            group,
            is_disk_full,
            skew_micros,
            reads,
            is_estranged,
            is_dark,
            volume,
            history,
            moves,
            holds,
            process,
            supervisor,
        }
    }

    /// Where other nodes reach it.
    pub fn address(&self) -> String {
        format!("{}:{}", self.name, 7400 + self.moves.load(SeqCst))
    }

    pub fn is_ready(&self) -> bool {
        self.process().is_some_and(|process| process.front.check_ready().is_ok())
    }

    /// From now on it runs a process whenever it is not held down.
    pub fn switch_on(self: &Arc<Self>, world: &Arc<World>) {
        let (machine, world) = (self.clone(), world.clone());
        let supervising = async move {
            loop {
                machine.holds.closed().await;
                machine.run_process(&world).await;
                sleep(rand::random_range(RESTART_DELAY)).await;
            }
        };
        let task = tokio::spawn(supervising.instrument(tracing::info_span!("node", at = %self.name)));
        *self.supervisor.lock() = Some(task.abort_handle());
    }

    /// Keeps a new process from starting until the result is dropped.
    pub fn hold_down(&self) -> impl Sized + use<> {
        self.holds.subscribe()
    }

    /// Takes effect at once, from any thread.
    pub fn crash(&self, how: Crash) {
        self.is_dark.fetch_or(matches!(how, Crash::PowerLoss), SeqCst);
        if let Some(Process { life, .. }) = self.process.lock().as_deref()
            && life.end()
        {
            life.world.journal.note(format_args!("{} crashes: {how:?}", self.name));
            life.world.journal.count(&format!("crashes: {how:?}"), 1);
        }
        if let Crash::PowerLoss = how {
            self.volume.lock().lose_power();
        }
    }

    /// Asks the process to stop, and waits until it has.
    pub async fn stop(&self) {
        let Some(process) = self.process() else { return };
        process.stop.notify_one();
        process.life.ended().await;
    }

    pub fn wipe(&self) {
        self.crash(Crash::Kill);
        *self.volume.lock() = Volume::default();
        self.history.lock().clear();
    }

    pub fn relocate(&self) {
        self.crash(Crash::Kill);
        self.moves.fetch_add(1, SeqCst);
    }

    pub(super) fn process(&self) -> Option<Arc<Process>> {
        self.process.lock().clone().filter(|process| !process.life.is_over())
    }

    pub(super) fn dismantle(&self) {
        self.crash(Crash::Kill);
        self.supervisor.lock().take().inspect(|task| task.abort());
        self.process.lock().take();
    }

    async fn run_process(self: &Arc<Self>, world: &Arc<World>) {
        let (has_run_out_of_space, is_over) = Default::default();
        let life = Life { world: world.clone(), machine: self.clone(), has_run_out_of_space, is_over };
        let (connections, arrivals) = mpsc::unbounded_channel();
        let doors = Doors::open(Front::new(Telemetry::detached(), Gate::default()), Arrivals(arrivals));
        let (endpoint, front) = (doors.endpoint.clone(), doors.front.clone());
        let process =
            Arc::new(Process { life: life.clone(), endpoint, connections, front, stop: Notify::new() });
        *self.process.lock() = Some(process.clone());
        self.is_dark.store(false, SeqCst);
        world.journal.note(format_args!("{} starts", self.name));

        let outcome = tokio::select! {
            biased;
            () = life.ended() => Ok(()),
            outcome = Box::pin(self.node(&life).run(doors, process.stop.notified())) => outcome,
        };
        let has_exited = life.end();
        self.process.lock().take();
        match outcome {
            _ if !has_exited => {}
            Ok(()) => world.journal.note(format_args!("{} has stopped", self.name)),
            Err(error)
                if life.has_run_out_of_space.load(SeqCst)
                    && error.code() == ErrorCode::StorageFailure
                    && error.message().contains(NO_SPACE) =>
            {
                world.journal.note(format_args!("{} gives up: {error}", self.name));
                world.journal.count("stops for lack of space", 1);
            }
            // It comes back as a replica of a new shard with the same number.
            Err(error) if world.setup.added_shards > 0 && error.message().contains("has been removed") => {
                self.wipe()
            }
            Err(error) => world.journal.complain(format_args!("{} ended with {error}", self.name)),
        }
    }

    fn node(&self, life: &Life) -> Node {
        let (setup, store) = (&life.world.setup, life.clone());
        let role = match self.group {
            GroupId::Shard(id) => Role::Shard(id),
            GroupId::Control => {
                let shape = Shape { shards: setup.shards, replicas: REPLICAS as u16 };
                let (flags, admission) = (setup.settings.all().into(), Admission::default());
                Role::Coordinator(Charge { shape, flags, limits: LIMITS, admission })
            }
        };
        let surroundings = Surroundings {
            files: DirOptions { disk: Arc::new(life.clone()), segment_bytes: setup.segment_bytes },
            network: Arc::new(life.clone()),
            wall: Arc::new(life.clone()),
            tikv: Default::default(),
            open_history: Box::new(move |dir| {
                let options = Options { cache_bytes: HISTORY_CACHE_BYTES };
                History::over(Box::new(store.clone()), dir.cluster(), options)
            }),
        };
        let coordinators = life.world.group(GroupId::Control).iter().map(|peer| peer.address()).collect();
        Node { data: "/data".into(), address: self.address(), coordinators, role, surroundings }
    }
}
