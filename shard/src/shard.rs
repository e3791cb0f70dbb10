//! One replica of a shard: its parts, its background work, and its face to the cluster.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::Mutex;
use tokio::time::Instant;
use yoredb_common::{
    Edition, ErrorCode, Gid, GroupId, Link, Location, Move, Object, Period, Result, ShardId, Statistics,
    Term, Timestamp,
};
use yoredb_consensus::{DataDir, Group};
use yoredb_proto::{
    Audit, AuditRequest, Backfill, Commits, ControlService, CountRequest, Counted, Counts, Decision,
    FragmentRequest, FragmentRows, Grip, Intent, Layout, MemberRequest, Members, MoveStep, Outcome, Part,
    ShardService, ShardStatus, Shards, Shipment, Topology, Txn, Validation, Verdict, Versions,
};

use crate::archive::Archive;
use crate::command::Command;
use crate::fragment::Plans;
use crate::machine::ShardMachine;
use crate::read::Reader;
use crate::store::Selection;
use crate::tiers::Tiers;

const RECOVERY_INTERVAL: Duration = Duration::from_millis(250);
const FORGET_INTERVAL: Duration = Duration::from_secs(2);
/// The longest that a changed `--gc-interval` goes unnoticed.
const SETTINGS_INTERVAL: Duration = Duration::from_secs(1);
const STATUS_PATIENCE: Duration = Duration::from_millis(500);

/// A replica of one shard.
pub(crate) struct Shard {
    pub(crate) id: ShardId,
    pub(crate) machine: Arc<ShardMachine>,
    pub(crate) group: Group<ShardMachine>,
    pub(crate) control: Arc<dyn ControlService>,
    pub(crate) plans: Plans,
    pub(crate) migrating: Mutex<()>,
    /// Taken before `migrating`.
    pub(crate) relocating: Mutex<()>,
}

impl Shard {
    /// Opens the replica, and replays its log. Without a `topology` it is its group's only one.
    pub(crate) async fn open(
        dir: &DataDir,
        id: ShardId,
        tiers: Arc<Tiers>,
        control: Arc<dyn ControlService>,
        topology: Option<Arc<Topology>>,
    ) -> Result<Self> {
        let machine = Arc::new(ShardMachine::new(Archive::new(id, tiers)));
        let group = Group::open(dir, GroupId::Shard(id), machine.clone(), topology).await?;
        if let Err(error) = machine.archive.check_own(&machine.view()).await {
            group.shutdown().await;
            return Err(error);
        }
        Ok(Self {
            id,
            machine,
            group,
            control,
            plans: Plans::new(),
            migrating: Mutex::default(),
            relocating: Mutex::default(),
        })
    }

    /// Does a leader's background work in each term that it leads, until the future is dropped.
    pub(crate) async fn maintain(&self, peers: &Shards) {
        self.group.whenever_leading(|term| self.lead(Tenure { shard: self, term }, peers)).await;
    }

    async fn lead(&self, _tenure: Tenure<'_>, peers: &Shards) {
        let recover = async {
            loop {
                tokio::time::sleep(RECOVERY_INTERVAL).await;
                self.report("recovering transactions", self.recover(peers).await);
            }
        };
        let forget = async {
            loop {
                tokio::time::sleep(FORGET_INTERVAL).await;
                self.report("forgetting outcomes", self.forget_endings(peers).await);
            }
        };
        tokio::join!(
            recover,
            forget,
            self.collect_garbage(),
            self.follow_history_setting(),
            self.watch_moves()
        );
    }

    async fn collect_garbage(&self) {
        let mut last = Instant::now();
        loop {
            let interval =
                self.control.settings().await.map_or(Duration::MAX, |settings| settings.gc_interval());
            match interval.checked_sub(last.elapsed()).filter(|rest| !rest.is_zero()) {
                Some(rest) => tokio::time::sleep(rest.min(SETTINGS_INTERVAL)).await,
                None => {
                    self.report("migrating", self.migrate_backlog().await);
                    last = Instant::now();
                }
            }
        }
    }

    /// Background work is tried again in its next round, so a failure is only logged.
    pub(crate) fn report<T>(&self, work: &str, result: Result<T>) {
        match result {
            Err(error) if error.code() == ErrorCode::Unavailable => {
                tracing::debug!(shard = %self.id, %error, "{work} failed")
            }
            Err(error) => tracing::warn!(shard = %self.id, %error, "{work} failed"),
            Ok(_) => {}
        }
    }

    /// What this replica holds now, whether or not it is up to date.
    pub(crate) fn own_status(&self) -> ShardStatus {
        let view = self.machine.view();
        ShardStatus {
            closed: view.closed,
            is_full: yoredb_common::memory::is_full(),
            lock_holders: self.machine.locks.holder_count().max(view.prepared.len()) as u64,
            vertices: view.store.vertex_count(),
            edges: view.store.edge_count(),
            unmigrated_versions: view.store.unmigrated_versions(),
            first_commit: view.store.first_commit(),
            last_erasure: view.store.last_erasure,
            edition: view.layout.as_ref().map(|layout| layout.slots.edition(self.id)).unwrap_or_default(),
            oldest_prepared: view.prepared.keys().next().copied(),
        }
    }

    /// The term in which this replica believes that it leads, with the lock table made ready for it.
    pub(crate) fn leading(&self) -> Result<Term> {
        self.group.leading().inspect(|term| self.enter(*term))
    }

    /// As [`Self::leading`], confirmed by a quorum after the call began.
    pub(crate) async fn confirm_leading(&self) -> Result<Term> {
        self.group.confirm_leading().await.inspect(|term| self.enter(*term))
    }

    /// A lock also ends with its term, and then says nothing about how its transaction ended.
    pub(crate) fn check_still_leading(&self, term: Term) -> Result<()> {
        if self.machine.locks.are_in_force(term) {
            return Ok(());
        }
        Err(ErrorCode::Unavailable.because(format!("shard {} changed its leader", self.id)))
    }

    fn enter(&self, term: Term) {
        self.machine.locks.enter(term, || self.machine.view().prepared.values().cloned().collect());
    }
}

/// Lasts as long as a term of leading, and then drops its locks, which wakes whoever waits for them.
struct Tenure<'a> {
    shard: &'a Shard,
    term: Term,
}

impl Drop for Tenure<'_> {
    fn drop(&mut self) {
        self.shard.machine.locks.leave(self.term);
    }
}

#[async_trait]
impl ShardService for Shard {
    async fn versions(&self, at: Timestamp, probes: Vec<(Object, Period)>) -> Result<Versions> {
        let edition = self.admit(Edition::default(), probes.iter().map(|(it, _)| Some(it.id().slot())))?;
        let reader = Reader::new(at, None);
        let found = self.unless_moved(edition, self.read_versions(&reader, &probes).await)?;
        Ok(Versions { found, history_records: reader.history_records() })
    }

    async fn members(&self, request: MemberRequest) -> Result<Members> {
        let MemberRequest {
            ref probes, ref kinds, span, with_versions, max_spells, valid, begun_within, ..
        } = request;
        let edition = self.admit(request.edition, probes.iter().map(|(set, _)| set.slot()))?;
        let reader = Reader::new(request.at, None);
        let selection = Selection { kinds, span, with_versions, max_spells, valid, begun_within };
        let members = self.unless_moved(edition, self.read_members(&reader, probes, selection).await)?;
        Ok(Members { history_records: reader.history_records(), ..members })
    }

    async fn count(&self, CountRequest { at, edition, kinds, counted }: CountRequest) -> Result<Counts> {
        let edition = match &counted {
            Counted::All(_) => self.admit(edition, [None]),
            Counted::Degrees(degrees) => self.admit(edition, degrees.iter().map(|it| Some(it.vertex.slot()))),
        }?;
        let reader = Reader::new(at, None);
        let counts = self.unless_moved(edition, self.count_edges(&reader, &counted, &kinds).await)?;
        Ok(Counts { counts, history_records: reader.history_records() })
    }

    async fn commits(
        &self,
        at: Timestamp,
        edition: Edition,
        window: Period,
        limit: usize,
    ) -> Result<Commits> {
        let edition = self.admit(edition, [None])?;
        self.unless_moved(edition, self.read_commits(&Reader::new(at, None), window, limit).await)
    }

    async fn locate(&self, at: Timestamp, ids: Vec<Gid>) -> Result<Vec<Link>> {
        let edition = self.admit(Edition::default(), ids.iter().map(|id| Some(id.slot())))?;
        self.unless_moved(edition, self.locate_edges(&Reader::new(at, None), ids).await)
    }

    async fn run(&self, request: FragmentRequest) -> Result<FragmentRows> {
        let edition = match &request.part {
            Part::Page(..) => self.admit(request.edition, [None]),
            Part::Vertices(ids) => self.admit(request.edition, ids.iter().map(|id| Some(id.slot()))),
        }?;
        self.unless_moved(edition, self.run_fragment(request).await)
    }

    async fn statistics(&self) -> Result<Statistics> {
        Ok(self.machine.view().store.statistics())
    }

    async fn lock(&self, intent: Arc<Intent>) -> Result<Grip> {
        self.lock_writes(intent).await
    }

    async fn validate(&self, validation: &Validation) -> Result<()> {
        self.validate_reads(validation).await
    }

    async fn commit(&self, txn: Txn, grip: Grip, decision: Decision) -> Result<Verdict> {
        self.commit_as_home(txn, grip, decision).await
    }

    async fn finish(&self, txn: Txn, outcome: Outcome) -> Result<()> {
        self.finish_transaction(txn, outcome).await
    }

    async fn resolve(&self, txn: Txn) -> Result<Option<Outcome>> {
        self.outcome_as_home(txn).await
    }

    async fn backfill(&self, backfill: Backfill) -> Result<()> {
        self.group.settle().await?;
        if backfill.epoch <= self.machine.view().last_backfill {
            return Ok(());
        }
        self.group.propose(Command::Backfill(backfill)).await?
    }

    async fn fence(&self, layout: Layout) -> Result<()> {
        self.fence_older_epochs(layout).await
    }

    async fn migrate(&self) -> Result<u64> {
        self.migrate_backlog().await
    }

    async fn check_history(&self, location: &Location) -> Result<()> {
        self.check_location(location).await
    }

    async fn move_history(&self, location: &Location) -> Result<()> {
        // Moved before it had heard, a shard would move back.
        if self.control.settings().await?.history != *location {
            return Err(ErrorCode::Unavailable.because(format!("the settings do not name {location}")));
        }
        self.confirm_leading().await?;
        self.relocate(location).await
    }

    async fn move_slots(&self, order: Move, step: MoveStep) -> Result<Shipment> {
        self.take_step(order, step).await
    }

    async fn audit(&self, request: AuditRequest) -> Vec<(String, Result<Audit>)> {
        vec![(String::new(), self.audit_replica(&request).await)]
    }

    async fn status(&self) -> Result<ShardStatus> {
        self.confirm_leading().await?;
        // The counts should include a commit that has been acknowledged and is still being applied here.
        let _ = tokio::time::timeout(STATUS_PATIENCE, self.machine.locks.wait_past(Timestamp::PENDING)).await;
        Ok(self.own_status())
    }
}
