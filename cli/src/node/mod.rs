//! One process of a cluster, from an empty or old data directory to its stop.
//!
//! A node reaches the world only through its [`Surroundings`], its [`Doors`] and tokio's clock, so a whole
//! cluster can be run, and made to fail, inside one test.

mod coordinator;
mod doors;
mod formation;
mod shard;

use std::path::PathBuf;
use std::sync::Arc;

use yoredb_common::{Result, ShardId};
use yoredb_consensus::{DataDir, DirOptions};
use yoredb_coordinator::{Admission, Limits, Shape, WallClock};
use yoredb_history::History;
use yoredb_proto::{Network, Setting};
use yoredb_shard::TikvAccess;

pub use self::doors::{DRAIN_TIMEOUT, Doors};

pub struct Node {
    pub data: PathBuf,
    /// Where other nodes reach this one.
    pub address: String,
    /// Where it finds the coordinators.
    pub coordinators: Vec<String>,
    pub role: Role,
    pub surroundings: Surroundings,
}

#[derive(Clone)]
pub enum Role {
    Coordinator(Charge),
    Shard(ShardId),
}

/// What a coordinator is started with.
#[derive(Clone)]
pub struct Charge {
    pub shape: Shape,
    /// The settings that it asks for. The others stay as the cluster has them.
    pub flags: Vec<Setting>,
    pub limits: Limits,
    pub admission: Admission,
}

pub type OpenHistory = Box<dyn Fn(&DataDir) -> Result<History> + Send + Sync>;

pub struct Surroundings {
    pub files: DirOptions,
    pub network: Arc<dyn Network>,
    pub wall: Arc<dyn WallClock>,
    /// Opens the embedded store.
    pub open_history: OpenHistory,
    pub tikv: TikvAccess,
}

impl Node {
    /// Runs until `stop` resolves, and then hands over and drains; or until the node cannot go on. Dropping
    /// the future is as safe as a crash.
    pub async fn run(self, doors: Doors, stop: impl Future<Output = ()>) -> Result<()> {
        match self.role.clone() {
            Role::Coordinator(charge) => self.coordinate(charge, doors, stop).await,
            Role::Shard(id) => self.replicate(id, doors, stop).await,
        }
    }
}

/// Background work, for a `select!` that only an error may end.
async fn endlessly<T>(work: impl Future<Output = T>) -> yoredb_common::Error {
    work.await;
    std::future::pending().await
}
