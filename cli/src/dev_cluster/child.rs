//! One node's process, with its output in a file beside its data.

use std::ffi::OsStr;
use std::fs::File;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process};
use tokio::process::ChildStdin;
use tokio::time::timeout;
use yoredb_loadgen::client::Client;
use yoredb_loadgen::cluster::{Layout, Node};
use yoredb_loadgen::server::LIFELINE;

pub(super) struct Child {
    pub(super) node: Node,
    pub(super) pid: u32,
    pub(super) client: Client,
    pub(super) log: PathBuf,
    /// For a shell.
    pub(super) command_line: String,
    process: tokio::process::Child,
    /// How much of the log is from earlier runs.
    earlier_bytes: usize,
    _lifeline: Option<ChildStdin>,
}

impl Child {
    pub(super) fn start(layout: &Layout, node: &Node) -> Result<Self> {
        let (command, log) = (layout.command(node), node.data.with_extension("log"));
        let words = [command.get_program()].into_iter().chain(command.get_args());
        let command_line = words.map(quoted).collect::<Vec<_>>().join(" ");
        let file = File::options().create(true).append(true).open(&log);
        let file = file.with_context(|| format!("cannot write {}", log.display()))?;
        let earlier_bytes = file.metadata()?.len() as usize;

        let mut command = tokio::process::Command::from(command);
        command.env(LIFELINE, "1").stdin(Stdio::piped()).stdout(file.try_clone()?).stderr(file);
        // In a group of its own, so that Ctrl-C reaches only us.
        let mut process =
            command.process_group(0).spawn().with_context(|| format!("cannot start {}", node.name))?;
        Ok(Self {
            node: node.clone(),
            pid: process.id().unwrap_or_default(),
            client: Client::new(&node.url())?,
            log,
            command_line,
            _lifeline: process.stdin.take(),
            process,
            earlier_bytes,
        })
    }

    pub(super) fn exit_status(&mut self) -> Result<Option<ExitStatus>> {
        Ok(self.process.try_wait()?)
    }

    /// Its error, or else all that it has logged in this run.
    pub(super) fn last_words(&self) -> String {
        let log = std::fs::read(&self.log).unwrap_or_default();
        let log = String::from_utf8_lossy(log.get(self.earlier_bytes..).unwrap_or_default());
        log.rsplit_once("error: ").map_or(&*log, |(_, error)| error).trim().to_owned()
    }

    /// Sends SIGTERM, and kills it if it has not ended within `limit`. It is gone when this returns.
    pub(super) async fn stop(&mut self, limit: Duration) {
        // These fail only for a process that is gone already, and one that has been reaped has no id.
        if let Some(pid) = self.process.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
            let _ = kill_process(pid, Signal::TERM);
        }
        if timeout(limit, self.process.wait()).await.is_err() {
            let _ = self.process.kill().await;
        }
    }
}

fn quoted(word: &OsStr) -> String {
    let word = word.to_string_lossy();
    if !word.is_empty() && word.chars().all(|it| it.is_ascii_alphanumeric() || "-_./:,=".contains(it)) {
        return word.into_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
