//! What a history is run against: one process, or a cluster of them.

use yoredb_loadgen::client::Client;

use crate::cluster::testbed::Testbed;
use crate::concurrency::statements::metric;
use crate::database::Database;

pub enum Deployment {
    Alone(Database),
    Cluster(Testbed),
}

impl Deployment {
    /// A client with a connection of its own, good until the next restart. In a cluster it is for any
    /// coordinator.
    pub fn client(&self) -> Client {
        match self {
            Self::Alone(database) => database.client(),
            Self::Cluster(bed) => bed.client(rand::random_range(0..bed.layout.shape.coordinators).into()),
        }
    }

    /// Stops every process with SIGTERM, and starts them again.
    pub async fn restart(&mut self) {
        match self {
            Self::Alone(database) => database.restart().await,
            Self::Cluster(bed) => {
                for node in bed.nodes() {
                    bed.stop(node).await.unwrap();
                }
                bed.start_all().await.unwrap();
            }
        }
    }

    /// Kills every process with SIGKILL, and starts them again.
    pub async fn crash(&mut self) {
        match self {
            Self::Alone(database) => database.crash().await,
            Self::Cluster(bed) => {
                bed.kill_all().unwrap();
                bed.start_all().await.unwrap();
            }
        }
    }

    pub async fn migrated_versions(&self) -> u64 {
        const MIGRATED: &str = "yoredb_migrated_versions_total";
        match self {
            Self::Alone(database) => metric(&mut database.client(), MIGRATED).await,
            Self::Cluster(bed) => bed.total(MIGRATED).await,
        }
    }
}

impl Drop for Deployment {
    fn drop(&mut self) {
        // A testbed prints its own.
        if let Self::Alone(database) = self
            && std::thread::panicking()
        {
            eprintln!("the server's log:\n{}", database.server.stderr());
        }
    }
}
