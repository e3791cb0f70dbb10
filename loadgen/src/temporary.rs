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
    Alone(Launcher, Server),
    Cluster(LocalCluster),
}

impl Temporary {
    /// With `replicas`, starts a cluster. `flags` are those that `serve` shares with a coordinator.
    pub(crate) async fn start(
        binary: Option<&Path>,
        shards: Option<u16>,
        replicas: Option<u16>,
        flags: &[String],
    ) -> Result<Self> {
        let (binary, dir) = (server_binary(binary)?, directory()?);
        let starting = async {
            let Some(replicas) = replicas else {
                let shards =
                    shards.into_iter().flat_map(|shards| ["--shards".to_owned(), shards.to_string()]);
                let launcher = Launcher::new(binary, dir.path()).args(shards).args(flags);
                return launcher.start().await.map(|server| Running::Alone(launcher, server));
            };
            let shape = Shape::replicated(shards.unwrap_or(Shape::default().shards), replicas);
            let mut cluster = LocalCluster::new(binary, dir.path(), shape)?;
            cluster.layout.add_coordinator_flags(flags);
            cluster.start_all().await.map(|()| Running::Cluster(cluster))
        };
        let running = starting.await.context("cannot start a server (see --server-binary and --url)")?;
        Ok(Self { running, dir })
    }

    /// Kills it and starts it again, this once with the `flags` that `serve` shares with a shard.
    pub(crate) async fn restart(&mut self, flags: &[String]) -> Result<()> {
        match &mut self.running {
            Running::Alone(launcher, server) => {
                server.kill();
                *server = launcher.clone().args(flags).start().await?;
            }
            Running::Cluster(cluster) => {
                let layout = cluster.layout.clone();
                cluster.kill_all()?;
                cluster.layout.add_shard_flags(flags);
                cluster.start_all().await?;
                cluster.layout = layout;
            }
        }
        Ok(())
    }

    pub(crate) fn coordinator_urls(&self) -> Vec<String> {
        match &self.running {
            Running::Alone(_, server) => vec![server.url().to_owned()],
            Running::Cluster(cluster) => cluster.coordinator_urls(),
        }
    }

    pub(crate) fn processes(&self) -> Vec<&Server> {
        match &self.running {
            Running::Alone(_, server) => vec![server],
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
