//! The database that a benchmark runs against: one that it is given, or one that it starts.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};

use crate::client::{Answer, Client, Login};
use crate::cores::Cores;
use crate::driver::{Driver, Http, Load, Run, Statement};
use crate::resources::stored_bytes;
use crate::server::Server;
use crate::temporary::Temporary;

/// What reports call the database, where they have only one.
pub(crate) const YOREDB: &str = "YoreDB";
/// How long the server is left idle before its memory is read. Its allocator frees pages with a delay.
const SETTLING_TIME: Duration = Duration::from_secs(3);

#[derive(Args, Clone, Debug, Default)]
pub struct TargetOptions {
    /// A running server with an empty database [default: start one in a temporary directory]
    #[arg(long, env = "YOREDB_URL", conflicts_with_all = ["server_binary", "shards", "replicas"])]
    pub url: Option<String>,
    /// The server to start, which inherits the YOREDB_* variables [default: the yoredb beside this program]
    #[arg(long, env = "YOREDB_SERVER_BINARY", value_name = "FILE")]
    pub server_binary: Option<PathBuf>,
    /// Shards of the server to start
    #[arg(long, env = "YOREDB_SHARDS")]
    pub shards: Option<u16>,
    /// Starts a cluster of separate processes instead, with this many coordinators and replicas of each shard
    #[arg(long, env = "YOREDB_REPLICAS", value_parser = value_parser!(u16).range(1..=7))]
    pub replicas: Option<u16>,
    #[command(flatten)]
    pub login: Login,
}

pub(crate) struct Target {
    /// For all that is not timed.
    pub(crate) admin: Client,
    driver: Driver<Http>,
    own: Option<Temporary>,
}

impl Target {
    /// History cannot be taken back, so a benchmark stays out of a database that is in use.
    pub(crate) async fn open(options: &TargetOptions, flags: &[String], cores: Cores) -> Result<Self> {
        let TargetOptions { url, server_binary, shards, replicas, login } = options;
        let Some(url) = url else {
            let own =
                cores.start(Temporary::start(server_binary.as_deref(), *shards, *replicas, flags)).await?;
            let (admin, driver) = reach(&own)?;
            return Ok(Self { admin, driver, own: Some(own) });
        };
        let mut admin = Client::new(url)?.with(login);
        ensure!(
            admin.query("MATCH (n) RETURN id(n) LIMIT 1").await?.rows.is_empty(),
            "the database at {url} holds data. Use an empty one, or leave out --url to start one."
        );
        Ok(Self { driver: Driver::new(Http::new(&admin), Vec::new()), admin, own: None })
    }

    /// Kills the server, and returns once it is ready again. `flags` hold until the next time.
    pub(crate) async fn restart(&mut self, flags: &[String], cores: Cores) -> Result<()> {
        let own = self.own.as_mut().context("a server that is given with --url cannot be restarted")?;
        cores.start(own.restart(flags)).await?;
        (self.admin, self.driver) = reach(own)?;
        Ok(())
    }

    /// Times statements, and hands each with its answer to `check`.
    pub(crate) async fn ask<S: Statement>(
        &mut self,
        load: Load<'_>,
        statements: &[S],
        check: impl FnMut(&S, Answer) -> Result<()>,
    ) -> Result<Run> {
        self.driver.ask(load, statements, async { Ok(()) }, check).await
    }

    /// Like [`Self::ask`], and times the migration of what they leave too. The server would otherwise do some of
    /// it between runs.
    pub(crate) async fn ask_and_migrate<S: Statement>(
        &mut self,
        load: Load<'_>,
        statements: &[S],
        check: impl FnMut(&S, Answer) -> Result<()>,
    ) -> Result<Run> {
        let migrating = async { Ok(self.admin.migrate().await.map(drop)?) };
        self.driver.ask(load, statements, migrating, check).await
    }

    /// The size of the whole data directory, if the server was started here.
    pub(crate) fn disk_bytes(&self) -> Result<Option<f64>> {
        Ok(self.own.as_ref().map(|own| stored_bytes(own.dir.path())).transpose()?.map(|bytes| bytes as f64))
    }

    /// The memory of all its processes, in megabytes.
    pub(crate) async fn resident_mb(&self) -> Result<Option<f64>> {
        let Some(own) = &self.own else { return Ok(None) };
        tokio::time::sleep(SETTLING_TIME).await;
        let mut resident = Vec::new();
        for process in own.processes() {
            resident.push(process.client().metric("yoredb_resident_memory_bytes").await?);
        }
        Ok(resident.into_iter().sum::<Option<f64>>().map(|bytes| bytes / 1e6))
    }
}

fn reach(own: &Temporary) -> Result<(Client, Driver<Http>)> {
    let admin = Client::new(&own.coordinator_urls()[0])?;
    let driver = Driver::new(Http::new(&admin), own.processes().into_iter().map(Server::pid).collect());
    Ok((admin, driver))
}
