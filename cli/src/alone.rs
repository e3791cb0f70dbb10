//! A whole cluster in one process.
//!
//! The control group and the shards are the Raft groups that a cluster has, with one voter each. They
//! share one log and one history store, and call each other directly.

use std::path::Path;
use std::sync::Arc;

use yoredb_common::{ErrorCode, Result};
use yoredb_consensus::{DataDir, DirOptions};
use yoredb_coordinator::{Control, Database, Limits, Shape, SystemClock};
use yoredb_history::History;
use yoredb_proto::{Setting, Shards};
use yoredb_shard::{Host, Tiers, TikvAccess};

const DEFAULT_SHARDS: u16 = 4;

pub struct Options<'a> {
    pub data: &'a Path,
    /// How many shards a new database gets, and an old one must have.
    pub shards: Option<u16>,
    /// The settings that a new database gets.
    pub flags: &'a [Setting],
    pub limits: Limits,
    pub tikv: TikvAccess,
}

/// The parts of the cluster, wired together.
pub struct Alone {
    pub dir: DataDir,
    pub database: Arc<Database>,
    control: Arc<Control>,
    host: Arc<Host>,
    shards: Shards,
}

impl Alone {
    pub async fn open(
        options: Options<'_>,
        open_history: impl FnOnce(&DataDir) -> Result<History>,
    ) -> Result<Self> {
        let dir = DataDir::open_alone(options.data, DirOptions::default())?;
        let control = Control::open(&dir, Arc::new(SystemClock), None).await?;
        let shape = Shape { shards: options.shards.unwrap_or(DEFAULT_SHARDS), replicas: 1 };
        let count = tokio::select! {
            founded = control.found(shape, options.flags) => founded.shards,
            error = dir.failed() => return Err(error),
        };
        if let Some(wanted) = options.shards.filter(|wanted| *wanted != count) {
            return Err(ErrorCode::ArgumentError.because(format!(
                "{} was made with --shards {count}, not {wanted}. Leave the flag out.",
                dir.path().display()
            )));
        }
        let tiers = Tiers::new(open_history(&dir)?, dir.cluster(), options.tikv);
        let host = Arc::new(Host::open_alone(&dir, &control.shards(), tiers, control.clone()).await?);
        let shards: Shards = host.replicas().collect();
        host.recover(&shards).await?;
        let database =
            Database::open_alone(control.clone(), shards.clone(), host.clone(), options.limits).await?;
        Ok(Self { dir, database, control, host, shards })
    }

    /// Does the background work of every part, until the future is dropped.
    pub async fn maintain(&self) {
        tokio::join!(self.control.maintain(), self.database.maintain(), self.host.maintain(&self.shards));
    }

    pub async fn close(self) {
        self.host.shutdown().await;
        self.control.resign().await;
        self.control.shutdown().await;
        self.dir.close().await;
    }
}
