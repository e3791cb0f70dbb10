//! The flags of a process that clients connect to, `serve` or `coordinator`, and opening it to them.

use std::path::Path;

use anyhow::Result;
use yoredb::node::Doors;
use yoredb_coordinator::Admission;

use super::bolt::BoltFlags;
use super::limits::LimitFlags;
use super::options::SettingFlags;
use super::process::{self, ProcessFlags, is_loopback};
use super::security::ClientFlags;

#[derive(clap::Args)]
pub(super) struct CoordinatorFlags {
    #[command(flatten)]
    bolt: BoltFlags,
    #[command(flatten)]
    pub(super) settings: SettingFlags,
    #[command(flatten)]
    clients: ClientFlags,
    #[command(flatten)]
    pub(super) limits: LimitFlags,
}

/// What a process listens with, before it has a database.
pub(super) struct Opened {
    pub(super) doors: Doors,
    pub(super) url: String,
    /// What to add to the announcement that it is ready.
    pub(super) bolt: String,
}

impl CoordinatorFlags {
    /// `rpc` is where other nodes reach this one, if there are any.
    pub(super) async fn open(
        &self,
        http: &str,
        rpc: Option<&str>,
        data: &Path,
        process: &ProcessFlags,
    ) -> Result<(Opened, Admission)> {
        let gate = self.clients.secure(self.limits.gate(process.memory.bytes()))?;
        let (http, bolt) = (process::listen(http, "--http").await?, self.bolt.listen(rpc).await?);
        let is_local = is_loopback(&http) && bolt.as_ref().is_none_or(|port| is_loopback(&port.listener));
        let admission = self.clients.admission(is_local, process.insecure, data)?;
        let (mut doors, url) = process::open_doors(http, gate, &process.memory)?;
        let bolt = bolt.map(|port| port.open(&mut doors)).transpose()?.unwrap_or_default();
        Ok((Opened { doors, url, bolt }, admission))
    }
}
