//! The query service that every front calls.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::sync::Mutex;
use yoredb_common::{Epoch, IndexId, Result};
use yoredb_cypher::{Environment, Procedures, Statement};
use yoredb_proto::{HostService, Shards, Topology};

use crate::Limits;
use crate::access::Logins;
use crate::census::Census;
use crate::cluster::Cluster;
use crate::control::{Catalog, Control};
use crate::explicit::OpenTransactions;
use crate::http::once::Arrivals;
use crate::telemetry::QueryMetrics;
use crate::turns::Turns;

/// How much query text the plan cache holds plans for.
const PLAN_CACHE_TEXT_BYTES: u64 = 2 << 20;
/// What even the shortest query counts for, since its plan is larger than its text.
const LEAST_TEXT_BYTES: u64 = 512;

/// A whole database, as one coordinator serves it.
pub struct Database {
    pub(crate) cluster: Arc<Cluster>,
    /// Set if the shards are in this process.
    pub(crate) host: Option<Arc<dyn HostService>>,
    pub(crate) limits: Limits,
    pub(crate) logins: Logins,
    pub(crate) turns: Turns,
    pub(crate) arrivals: Arrivals,
    pub(crate) open: OpenTransactions,
    /// Held for a schema command or a backfill, which would otherwise only make each other start again.
    pub(crate) amending: Mutex<()>,
    /// The index that this coordinator is building.
    pub(crate) building: parking_lot::Mutex<Option<IndexId>>,
    pub(crate) metrics: QueryMetrics,
    procedures: parking_lot::RwLock<Procedures>,
    census: Census,
    /// Each with the epoch and the edition of the counts that it was planned for.
    plans: Cache<String, (Epoch, u64, Arc<Statement>), ByTextLength>,
}

impl Database {
    /// Serves shards in this process, having told them their places and seen to what a crash interrupted.
    pub async fn open_alone(
        control: Arc<Control>,
        shards: Shards,
        host: Arc<dyn HostService>,
        limits: Limits,
    ) -> Result<Arc<Self>> {
        let database = Self::new(Cluster::new(control, shards, limits), Some(host), limits);
        database.finish_interrupted().await?;
        database.cluster.fence(&database.cluster.control.catalog()).await?;
        Ok(database)
    }

    /// Serves shards in other processes, whether or not they are up yet.
    pub fn open(control: Arc<Control>, topology: &Arc<Topology>, limits: Limits) -> Arc<Self> {
        Self::new(Cluster::new(control, Shards::across(topology.clone()), limits), None, limits)
    }

    fn new(cluster: Cluster, host: Option<Arc<dyn HostService>>, limits: Limits) -> Arc<Self> {
        Arc::new(Self {
            cluster: Arc::new(cluster),
            host,
            limits,
            logins: Logins::default(),
            turns: Turns::new(),
            arrivals: Arrivals::default(),
            open: OpenTransactions::default(),
            amending: Mutex::default(),
            building: Default::default(),
            metrics: QueryMetrics::new(),
            procedures: Default::default(),
            census: Census::default(),
            plans: Cache::with_weighter(1024, PLAN_CACHE_TEXT_BYTES, ByTextLength),
        })
    }

    /// Does the coordinator's background work, until the future is dropped.
    pub async fn maintain(&self) {
        let leading = self.cluster.control.whenever_leading(async |_| {
            tokio::join!(
                self.look_after_schema(),
                self.list_pasts(),
                self.advance_horizon(),
                self.cluster.welcome_added_shards(),
                self.reshard()
            );
        });
        let counting = self.census.keep_up(&self.cluster);
        tokio::join!(self.cluster.watch(), counting, self.open.expire(self.limits.transaction_idle), leading);
    }

    /// Gives `CALL` on this coordinator these procedures beside the built-in ones, and no others.
    pub fn set_procedures(&self, procedures: Procedures) {
        let mut current = self.procedures.write();
        *current = procedures;
        self.plans.clear();
    }

    /// The statement for `text`, from the cache if it was planned in this epoch and for a graph of about this size.
    pub(crate) fn compile(&self, text: &str, catalog: &Catalog) -> Result<Arc<Statement>> {
        let (statistics, edition) = self.census.latest();
        if let Some((epoch, planned_in, statement)) = self.plans.get(text)
            && (epoch, planned_in) == (catalog.epoch, edition)
        {
            return Ok(statement);
        }
        let (statistics, procedures) = (&*statistics, &*self.procedures.read());
        let environment = Environment { schema: &catalog.schema, statistics, procedures };
        let statement = Arc::new(yoredb_cypher::compile_within(text, environment, self.limits.max_nesting)?);
        self.plans.insert(text.to_owned(), (catalog.epoch, edition, statement.clone()));
        Ok(statement)
    }
}

#[derive(Clone)]
struct ByTextLength;

impl<V> Weighter<String, V> for ByTextLength {
    fn weight(&self, text: &String, _: &V) -> u64 {
        LEAST_TEXT_BYTES.max(text.len() as u64)
    }
}
