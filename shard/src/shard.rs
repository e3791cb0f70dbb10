//! One replica of a shard: its parts, its background work, and its face to the cluster.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use yoredb_common::{ErrorCode, Object, Period, Result, ShardId, Timestamp, Version};
use yoredb_consensus::{DataDir, Group, GroupId, Term};
use yoredb_history::History;
use yoredb_proto::{
    Backfill, ControlService, Decision, Intent, Layout, MemberRequest, Members, Outcome, ShardService,
    ShardStatus, Shards, Txn, TxnId, Validation,
};

use crate::command::Command;
use crate::machine::ShardMachine;
use crate::read::Reader;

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
    pub(crate) history: Arc<History>,
    pub(crate) control: Arc<dyn ControlService>,
    pub(crate) migrating: tokio::sync::Mutex<()>,
}

impl Shard {
    /// Opens the shard as its group's only voter, and replays its log.
    pub(crate) async fn open_alone(
        dir: &DataDir,
        id: ShardId,
        history: Arc<History>,
        control: Arc<dyn ControlService>,
    ) -> Result<Self> {
        let machine = Arc::new(ShardMachine::default());
        let group = Group::open_alone(dir, GroupId::Shard(id), machine.clone()).await?;
        let released = machine.view().store.released();
        if history.written_through(id).await?.unwrap_or(Timestamp::MIN) < released {
            group.shutdown().await;
            return Err(ErrorCode::DataCorrupt.because(format!(
                "the history tier lacks what shard {id} moved there up to {released}. It has been emptied, or \
                 replaced by an older copy; put it back."
            )));
        }
        Ok(Self { id, machine, group, history, control, migrating: tokio::sync::Mutex::default() })
    }

    /// Collects garbage and looks after transactions, until the future is dropped.
    pub(crate) async fn maintain(&self, peers: &Shards) {
        let recover = async {
            loop {
                tokio::time::sleep(RECOVERY_INTERVAL).await;
                self.report("recovering transactions", self.recover(peers).await);
            }
        };
        let forget = async {
            loop {
                tokio::time::sleep(FORGET_INTERVAL).await;
                self.report("forgetting outcomes", self.forget_outcomes(peers).await);
            }
        };
        tokio::join!(recover, forget, self.collect_garbage());
    }

    async fn collect_garbage(&self) {
        let mut last = Instant::now();
        loop {
            let interval =
                self.control.settings().await.map_or(Duration::MAX, |settings| settings.gc_interval());
            match interval.checked_sub(last.elapsed()) {
                Some(rest) => tokio::time::sleep(rest.min(SETTINGS_INTERVAL)).await,
                None => {
                    self.report("migrating", self.migrate_backlog().await);
                    last = Instant::now();
                }
            }
        }
    }

    /// Background work is tried again in its next round, so a failure is only logged.
    fn report<T>(&self, work: &str, result: Result<T>) {
        if let Err(error) = result {
            tracing::warn!(shard = %self.id, %error, "{work} failed");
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
        if self.group.leading()? == term {
            return Ok(());
        }
        Err(ErrorCode::Unavailable.because(format!("shard {} changed its leader", self.id)))
    }

    fn enter(&self, term: Term) {
        self.machine.locks.enter(term, || self.machine.view().prepared.values().cloned().collect());
    }
}

#[async_trait]
impl ShardService for Shard {
    async fn versions(&self, at: Timestamp, probes: Vec<(Object, Period)>) -> Result<Vec<(usize, Version)>> {
        self.read_versions(Reader { at, txn: None }, &probes).await
    }

    async fn members(&self, request: MemberRequest) -> Result<Members> {
        self.read_members(request).await
    }

    async fn lock(&self, intent: Intent) -> Result<()> {
        self.lock_writes(intent).await
    }

    async fn validate(&self, validation: Validation) -> Result<()> {
        self.validate_reads(validation).await
    }

    async fn commit(&self, txn: TxnId, decision: Decision) -> Result<()> {
        self.commit_as_home(txn, decision).await
    }

    async fn finish(&self, txn: Txn, outcome: Outcome) -> Result<()> {
        self.finish_transaction(txn, outcome).await
    }

    async fn resolve(&self, txn: Txn) -> Result<Option<Outcome>> {
        self.outcome_as_home(txn).await
    }

    async fn backfill(&self, backfill: Backfill) -> Result<()> {
        self.group.propose(Command::Backfill(backfill)).await?
    }

    async fn fence(&self, layout: Layout) -> Result<()> {
        self.fence_older_epochs(layout).await
    }

    async fn migrate(&self) -> Result<u64> {
        self.migrate_backlog().await
    }

    async fn status(&self) -> Result<ShardStatus> {
        self.confirm_leading().await?;
        // The counts should include a commit that has been acknowledged and is still being applied here.
        let _ = tokio::time::timeout(STATUS_PATIENCE, self.machine.locks.wait_past(Timestamp::PENDING)).await;
        let view = self.machine.view();
        Ok(ShardStatus {
            vertices: view.store.vertex_count(),
            edges: view.store.edge_count(),
            unmigrated_versions: view.store.unmigrated_versions(),
            first_commit: view.store.first_commit(),
            oldest_prepared: view.prepared.get_min().map(|(txn, _)| *txn),
        })
    }
}
