//! Runs `yoredb serve` as a child process, for benchmarks and end-to-end tests.
//!
//! The child listens on a port that the system picks, and for Bolt only if it is told to. Its output is always drained, so it never blocks
//! on a pipe, and it does not outlive its [`Server`], even if this process is killed.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::client::Client;

const READY: &str = "YoreDB is ready at ";
/// A `yoredb` that has this variable ends when its standard input is closed.
pub const LIFELINE: &str = "YOREDB_END_WITH_STDIN";
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);
const KEPT_LINES: usize = 10_000;

/// How to start a server. Starting it again restarts on the same data directory, at a new port.
#[derive(Clone, Debug)]
pub struct Launcher {
    binary: PathBuf,
    data: PathBuf,
    args: Vec<OsString>,
    env: Vec<(OsString, OsString)>,
}

impl Launcher {
    pub fn new(binary: impl Into<PathBuf>, data: impl Into<PathBuf>) -> Self {
        Self { binary: binary.into(), data: data.into(), args: Vec::new(), env: Vec::new() }
    }

    pub fn shards(self, shards: u32) -> Self {
        self.args(["--shards", &shards.to_string()])
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.args.extend(args.into_iter().map(Into::into));
        self
    }

    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    /// Returns once the server is ready. The error of a failed start holds the server's stderr.
    pub async fn start(&self) -> Result<Server> {
        let mut command = Command::new(&self.binary);
        command.args(["serve", "--data"]).arg(&self.data).args(["--http", "127.0.0.1:0"]).args(&self.args);
        // As a variable, which the caller's flags and variables overrule.
        Server::start(command.env("YOREDB_BOLT", "off").envs(self.env.iter().cloned())).await
    }
}

/// The latest lines of a pipe. The channel closes when the pipe does.
type Lines = watch::Receiver<VecDeque<String>>;

fn drain(pipe: impl Read + Send + 'static) -> Lines {
    let (sender, receiver) = watch::channel(VecDeque::new());
    std::thread::spawn(move || {
        for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
            sender.send_modify(|lines| {
                if lines.len() == KEPT_LINES {
                    lines.pop_front();
                }
                lines.push_back(String::from_utf8_lossy(&line).into_owned());
            });
        }
    });
    receiver
}

fn text(lines: &Lines) -> String {
    lines.borrow().iter().flat_map(|line| [line, "\n"]).collect()
}

#[derive(Debug)]
pub struct Server {
    child: Child,
    url: String,
    stdout: Lines,
    stderr: Lines,
}

impl Server {
    /// Runs a command that prints where it is ready, and waits for that.
    pub async fn start(command: &mut Command) -> Result<Self> {
        let mut server = Self::spawn(command, "")?;
        let line = server.wait_for_line(READY).await?;
        let url = line.split_once(READY).and_then(|(_, rest)| rest.split_whitespace().next());
        server.url = Client::new(url.unwrap_or_default())?.url().to_owned();
        Ok(server)
    }

    /// Runs a command that will answer at `url`, without waiting for it.
    pub fn spawn(command: &mut Command, url: &str) -> Result<Self> {
        command.env(LIFELINE, "1").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child =
            command.spawn().with_context(|| format!("cannot run {}", command.get_program().display()))?;
        let stdout = drain(child.stdout.take().expect("stdout is piped"));
        let stderr = drain(child.stderr.take().expect("stderr is piped"));
        Ok(Self { child, url: url.to_owned(), stdout, stderr })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// A new client, with a connection of its own.
    pub fn client(&self) -> Client {
        Client::new(&self.url).expect("the URL was checked at the start")
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        text(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        text(&self.stderr)
    }

    /// The first line of stdout, printed already or still to come, that contains `needle`.
    pub async fn wait_for_line(&mut self, needle: &str) -> Result<String> {
        let find = |lines: &VecDeque<String>| lines.iter().find(|line| line.contains(needle)).cloned();
        let printed = async { find(&*self.stdout.wait_for(|lines| find(lines).is_some()).await.ok()?) };
        match timeout(PATIENCE, printed).await {
            Ok(Some(line)) => Ok(line),
            Ok(None) => {
                let status = self.wait_for_exit().await?;
                bail!("the server ended ({status}) before it printed `{}`:\n{}", needle.trim(), self.stderr())
            }
            Err(_) => {
                bail!("the server did not print `{}` within {PATIENCE:?}:\n{}", needle.trim(), self.stderr())
            }
        }
    }

    /// Waits until the process has ended and all its output has been read.
    pub async fn wait_for_exit(&mut self) -> Result<ExitStatus> {
        let ended = async {
            while self.stdout.changed().await.is_ok() {}
            while self.stderr.changed().await.is_ok() {}
            loop {
                match self.child.try_wait()? {
                    Some(status) => return Ok(status),
                    None => sleep(Duration::from_millis(2)).await,
                }
            }
        };
        match timeout(PATIENCE, ended).await {
            Ok(status) => status,
            Err(_) => bail!("the server did not end within {PATIENCE:?}:\n{}", self.stderr()),
        }
    }

    /// Asks for a graceful stop with SIGTERM, and waits for it.
    pub async fn stop(&mut self) -> Result<ExitStatus> {
        self.signal(Signal::TERM)?;
        self.wait_for_exit().await
    }

    /// Does nothing to a process that has ended.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        // Once the child is reaped, its id may belong to another process.
        if self.exit_status()?.is_none() {
            kill_process(Pid::from_child(&self.child), signal)?;
        }
        Ok(())
    }

    /// `None` while the process runs.
    pub fn exit_status(&mut self) -> Result<Option<ExitStatus>> {
        Ok(self.child.try_wait()?)
    }

    /// `kill -9`. The process and its file locks are gone when this returns.
    pub fn kill(&mut self) {
        // These fail only for a process that is gone already.
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::process::ExitStatusExt;

    use super::*;

    #[tokio::test]
    async fn follows_a_process_from_start_to_end() {
        let dir = tempfile::tempdir().unwrap();
        let binary = dir.path().join("server");
        let script = r#"#!/bin/sh
            if [ -n "$REFUSE" ]; then echo "$REFUSE" >&2; exit 3; fi
            echo "YoreDB is ready at http://127.0.0.1:1"; echo "flags: $*"; exec sleep 60"#;
        std::fs::write(&binary, script).unwrap();
        std::fs::set_permissions(&binary, PermissionsExt::from_mode(0o755)).unwrap();
        let launcher = Launcher::new(&binary, "d").shards(2);

        let mut server = launcher.start().await.unwrap();
        assert_eq!(server.url(), "http://127.0.0.1:1");
        let flags = server.wait_for_line("flags").await.unwrap();
        assert_eq!(flags, "flags: serve --data d --http 127.0.0.1:0 --shards 2");
        assert_eq!(server.stop().await.unwrap().signal(), Some(15));

        let mut server = launcher.start().await.unwrap();
        server.kill();
        assert_eq!(server.wait_for_exit().await.unwrap().signal(), Some(9));

        let error = launcher.env("REFUSE", "directory in use").start().await.unwrap_err();
        assert!(error.to_string().contains("directory in use"), "{error}");
    }
}
