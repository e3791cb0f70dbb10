//! The flags for users, TLS and the trust between nodes, and the rule that no server is exposed by accident.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::BoolishValueParser;
use yoredb_coordinator::{Admission, Gate, check_password};
use yoredb_proto::Trust;

use super::process::plain;
use super::tls;

const LEAST_SECRET_CHARACTERS: usize = 16;

#[derive(clap::Args, Clone, Copy)]
pub(super) struct InsecureFlag {
    /// Lets anybody in on addresses other than loopback, where there are no users or no credentials between nodes
    #[arg(long, env = "YOREDB_INSECURE", value_parser = BoolishValueParser::new())]
    insecure: bool,
}

/// For the processes that clients connect to.
#[derive(clap::Args)]
#[command(next_help_heading = "Clients")]
pub(super) struct ClientFlags {
    /// Makes the user `admin` with this password, if the database has no users
    #[arg(
        long,
        env = "YOREDB_ADMIN_PASSWORD",
        value_name = "TEXT",
        hide_env_values = true,
        group = "first_admin"
    )]
    admin_password: Option<String>,

    /// The same, from a file
    #[arg(long, env = "YOREDB_ADMIN_PASSWORD_FILE", value_name = "FILE", group = "first_admin")]
    admin_password_file: Option<PathBuf>,

    /// Gives `admin` that password and role even if there are users: the way back in when a password is lost
    #[arg(long, env = "YOREDB_RESET_ADMIN", value_parser = BoolishValueParser::new())]
    reset_admin: bool,

    /// A certificate chain, as a PEM file. HTTP and Bolt then speak only TLS
    #[arg(long, env = "YOREDB_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// Its key
    #[arg(long, env = "YOREDB_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Names under which browsers reach this server through a proxy
    #[arg(long, env = "YOREDB_ALLOW_HOST", value_name = "NAME,NAME", value_delimiter = ',')]
    allow_host: Vec<String>,
}

impl ClientFlags {
    pub(super) fn secure(&self, gate: Gate) -> Result<Gate> {
        let tls =
            self.tls_cert.as_ref().zip(self.tls_key.as_ref()).map(|(cert, key)| tls::acceptor(cert, key));
        Ok(Gate { tls: tls.transpose()?, allowed_hosts: self.allow_host.clone(), ..gate })
    }

    /// `is_local` says whether it listens for clients on loopback alone.
    pub(super) fn admission(&self, is_local: bool, flag: InsecureFlag, data: &Path) -> Result<Admission> {
        let admin_password = secret(self.admin_password.as_deref(), self.admin_password_file.as_deref())?;
        admin_password
            .as_deref()
            .map(check_password)
            .transpose()
            .map_err(plain)
            .context("--admin-password")?;
        ensure!(admin_password.is_some() || !self.reset_admin, "--reset-admin needs --admin-password-file");
        let is_exposed = !is_local && !flag.insecure;
        // A directory that is in use may have users, which shows once it is open.
        let is_new = fs::read_dir(data).map_or(true, |mut entries| entries.next().is_none());
        if is_exposed && admin_password.is_none() && is_new {
            return Err(plain(Admission::refusal()));
        }
        if !is_local && self.tls_cert.is_none() {
            tracing::warn!(
                "clients' passwords and data cross the network in the clear. --tls-cert encrypts them."
            );
        }
        Ok(Admission { is_exposed, admin_password, resets_admin: self.reset_admin })
    }
}

/// For the processes of a cluster.
#[derive(clap::Args)]
#[command(next_help_heading = "Between nodes")]
pub(super) struct NodeFlags {
    /// What all the nodes know, and nobody else: 16 characters or more
    #[arg(
        long,
        env = "YOREDB_CLUSTER_SECRET",
        value_name = "TEXT",
        hide_env_values = true,
        group = "secret"
    )]
    cluster_secret: Option<String>,

    /// The same, from a file
    #[arg(long, env = "YOREDB_CLUSTER_SECRET_FILE", value_name = "FILE", group = "secret")]
    cluster_secret_file: Option<PathBuf>,

    /// For mutual TLS: the certificate of the authority that signs the nodes' own, as a PEM file
    #[arg(long, env = "YOREDB_RPC_CA", value_name = "FILE", requires_all = ["rpc_cert", "rpc_key"])]
    rpc_ca: Option<PathBuf>,

    /// This node's certificate, which names the host at which others reach it
    #[arg(long, env = "YOREDB_RPC_CERT", value_name = "FILE", requires = "rpc_ca")]
    rpc_cert: Option<PathBuf>,

    /// This node's key
    #[arg(long, env = "YOREDB_RPC_KEY", value_name = "FILE", requires = "rpc_ca")]
    rpc_key: Option<PathBuf>,
}

impl NodeFlags {
    /// `is_local` says whether it listens for other nodes on loopback.
    pub(super) fn trust(&self, is_local: bool, flag: InsecureFlag) -> Result<Trust> {
        let mut trust = Trust::default();
        if let Some(secret) = secret(self.cluster_secret.as_deref(), self.cluster_secret_file.as_deref())? {
            ensure!(
                secret.chars().count() >= LEAST_SECRET_CHARACTERS,
                "a cluster secret has at least {LEAST_SECRET_CHARACTERS} characters. `openssl rand -hex 32` makes one."
            );
            trust = trust.with_secret(&secret);
        }
        if let (Some(authority), Some(certificate), Some(key)) = (&self.rpc_ca, &self.rpc_cert, &self.rpc_key)
        {
            tls::read_certificates(authority)?;
            tls::read_identity(certificate, key)?;
            trust = trust.with_certificates(&fs::read(authority)?, &fs::read(certificate)?, &fs::read(key)?);
        }
        ensure!(
            is_local || flag.insecure || !trust.admits_anyone(),
            "--rpc is not on loopback, so nodes must know each other. Give them all one --cluster-secret-file, or \
             certificates with --rpc-ca, or let anybody in with --insecure."
        );
        Ok(trust)
    }
}

/// A file holds it as one line, which is taken without what editors put around it.
fn secret(text: Option<&str>, file: Option<&Path>) -> Result<Option<String>> {
    let Some(file) = file else { return Ok(text.map(str::to_owned)) };
    let text =
        fs::read_to_string(file).with_context(|| format!("cannot read {} as UTF-8 text", file.display()))?;
    let lines =
        text.trim_start_matches('\u{feff}').split(['\r', '\n']).filter(|line| !line.trim().is_empty());
    match lines.collect::<Vec<_>>()[..] {
        [line] if line == line.trim() && !line.contains('\0') => Ok(Some(line.to_owned())),
        _ => {
            Err(anyhow!("{} should hold one line of UTF-8 text, with no space at either end", file.display()))
        }
    }
}
