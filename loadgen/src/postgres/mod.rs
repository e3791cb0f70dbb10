//! A PostgreSQL server of the load generator's own, on loopback, as the baseline.

mod wire;

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

use self::wire::Wire;
pub(crate) use self::wire::{Call, Rows, Sql};
use crate::driver::{Driver, Load, Protocol, Run};
use crate::server::PATIENCE;
use crate::temporary::directory;

/// Where Debian keeps each version's programs.
const VERSIONS: &str = "/usr/lib/postgresql";
/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;
const USER: &str = "loadgen";
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Durable commits, all data in memory, and no work for each query that a plan has made needless.
const SETTINGS: [&str; 10] = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "fsync=on",
    "synchronous_commit=on",
    "shared_buffers=1GB",
    "max_wal_size=4GB",
    "jit=off",
    "plan_cache_mode=force_generic_plan",
    "max_parallel_workers_per_gather=0",
    "random_page_cost=1.1",
];

/// Dropping it stops the server and removes its data.
pub(crate) struct Postgres {
    driver: Driver<Wire>,
    server: Child,
    _dir: TempDir,
}

impl Postgres {
    /// Starts a server for so many `clients` on a new directory. Each connection prepares `statements`.
    pub(crate) async fn start(programs: Option<&Path>, clients: u16, statements: Vec<Sql>) -> Result<Self> {
        let (programs, dir) = (programs.map_or_else(newest_installed, Path::to_owned), directory()?);
        let (data, log) = (dir.path().join("data"), dir.path().join("log"));
        if geteuid().is_root() {
            std::os::unix::fs::chown(dir.path(), Some(NOBODY), Some(NOBODY))?;
        }
        let command = |name: &str| {
            let mut command = Command::new(programs.join(name));
            if geteuid().is_root() {
                command.uid(NOBODY).gid(NOBODY);
            }
            command.current_dir(dir.path()).stdin(Stdio::null()).arg("-D").arg(&data);
            command
        };
        let made =
            command("initdb").args(["--auth=trust", "--no-locale", "--no-sync", "--username", USER]).output();
        let made =
            made.context("cannot run initdb. Install PostgreSQL, or name its programs with --postgres-bin.")?;
        ensure!(made.status.success(), "initdb failed:\n{}", String::from_utf8_lossy(&made.stderr));

        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let own = [format!("port={}", address.port()), format!("max_connections={}", clients + 10)];
        let settings =
            SETTINGS.map(str::to_owned).into_iter().chain(own).map(|setting| format!("--{setting}"));
        let server =
            command("postgres").args(settings).stdout(Stdio::null()).stderr(File::create(&log)?).spawn()?;
        let wire = Wire { address: address.to_string(), statements: Vec::new() };
        let mut postgres = Self { driver: Driver::new(wire, vec![server.id()]), server, _dir: dir };

        let started = Instant::now();
        while let Err(error) = postgres.driver.protocol.connect().await {
            let is_starting = postgres.server.try_wait()?.is_none() && started.elapsed() < PATIENCE;
            ensure!(is_starting, "PostgreSQL did not start ({error:#}):\n{}", fs::read_to_string(&log)?);
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        postgres.driver.protocol.statements = statements;
        Ok(postgres)
    }

    /// Runs SQL that is not timed, and whose columns are all integers.
    pub(crate) async fn execute(&self, sql: &str) -> Result<Rows> {
        self.driver
            .protocol
            .execute(sql)
            .await
            .with_context(|| format!("PostgreSQL failed to run {sql:.200}"))
    }

    /// Times calls of the prepared statements, and gives the rows of each.
    pub(crate) async fn call(&mut self, load: Load<'_>, calls: &[Call]) -> Result<(Run, Vec<Rows>)> {
        let requests = calls.iter().map(Call::encode).collect::<Result<Vec<_>>>()?;
        let (run, answers) = self.driver.run(load, &requests, async { Ok(()) }).await?;
        Ok((run, answers.iter().map(|answer| wire::decode(answer)).collect::<Result<_>>()?))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // Unlike a kill, this ends its children too. Once it is reaped, its id may be another process's.
        if let Ok(None) = self.server.try_wait() {
            kill_process(Pid::from_child(&self.server), Signal::QUIT).ok();
            self.server.wait().ok();
        }
    }
}

/// Empty where there is none, which leaves the search to `PATH`.
fn newest_installed() -> PathBuf {
    let versions = fs::read_dir(VERSIONS).into_iter().flatten().flatten().map(|entry| entry.path());
    let servers = versions.filter(|version| version.join("bin/initdb").exists());
    let newest = servers.max_by_key(|version| (version.as_os_str().len(), version.clone()));
    newest.map(|version| version.join("bin")).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    #[ignore = "needs PostgreSQL"]
    async fn a_key_that_is_taken_is_a_conflict_and_any_other_failure_ends_the_run() {
        let text = "INSERT INTO versions VALUES (nextval('clock') / $1) RETURNING since".to_owned();
        let mut postgres =
            Postgres::start(None, 1, vec![Sql { name: "add", parameters: 1, text }]).await.unwrap();
        postgres.execute("CREATE SEQUENCE clock").await.unwrap();
        postgres.execute("CREATE TABLE versions (since bigint PRIMARY KEY)").await.unwrap();
        postgres.execute("INSERT INTO versions VALUES (1), (2)").await.unwrap();

        let load = Load { caption: None, clients: 1, rate: None };
        let add = |divisor| [Call { name: "add", arguments: vec![divisor] }];
        let (run, answers) = postgres.call(load, &add(1)).await.unwrap();
        assert_eq!((run.conflicts, answers), (2, vec![vec![vec![3]]]));
        assert_eq!(postgres.call(load, &add(0)).await.err().unwrap().to_string(), "division by zero");
        assert_eq!(postgres.execute("SELECT last_value FROM clock").await.unwrap(), [[4]]);
    }
}
