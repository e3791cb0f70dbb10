//! The database of a run that was given no URL: `yoredb serve`, or a cluster of processes.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::cluster::{LocalCluster, Shape};
use crate::server::{Launcher, Server};

/// Dropping it stops the processes and removes their data.
pub(crate) struct Temporary {
    /// Declared first, so that they stop before their directory is removed.
    running: Running,
    pub(crate) dir: TempDir,
}

enum Running {
    Alone(Server),
    Cluster(LocalCluster),
}

impl Temporary {
    /// With `replicas`, starts a cluster.
    pub(crate) async fn start(
        binary: Option<&Path>,
        shards: Option<u16>,
        replicas: Option<u16>,
    ) -> Result<Self> {
        let (binary, dir) = (server_binary(binary)?, directory()?);
        let starting = async {
            let Some(replicas) = replicas else {
                let flags = shards.into_iter().flat_map(|shards| ["--shards".to_owned(), shards.to_string()]);
                return Launcher::new(binary, dir.path()).args(flags).start().await.map(Running::Alone);
            };
            let shape = Shape::replicated(shards.unwrap_or(Shape::default().shards), replicas);
            let mut cluster = LocalCluster::new(binary, dir.path(), shape)?;
            cluster.start_all().await.map(|()| Running::Cluster(cluster))
        };
        let running = starting.await.context("cannot start a server (see --server-binary and --url)")?;
        Ok(Self { running, dir })
    }

    pub(crate) fn coordinator_urls(&self) -> Vec<String> {
        match &self.running {
            Running::Alone(server) => vec![server.url().to_owned()],
            Running::Cluster(cluster) => cluster.coordinator_urls(),
        }
    }

    pub(crate) fn processes(&self) -> Vec<&Server> {
        match &self.running {
            Running::Alone(server) => vec![server],
            Running::Cluster(cluster) => cluster.processes().collect(),
        }
    }
}

/// The `given` one, or else the `yoredb` beside this program.
pub(crate) fn server_binary(given: Option<&Path>) -> Result<PathBuf> {
    match given {
        Some(binary) => Ok(binary.to_owned()),
        None => Ok(std::env::current_exe()?.with_file_name("yoredb")),
    }
}

pub(crate) fn directory() -> Result<TempDir> {
    TempDir::with_prefix("yoredb-loadgen-").context("cannot make a temporary directory (see TMPDIR)")
}
