//! A reader's terminal: `sh` in an empty folder, with a server of its own behind each address that the pages use.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use tokio::process::Command;
use tokio::time::timeout;

use crate::database::{BINARY, Database};

const DEFAULT_SERVER: [&str; 3] = ["http://127.0.0.1:7474", "http://localhost:7474", "localhost:7474"];
/// What the pages call a second database. Each command that names it gets a new, empty one.
const OTHER_SERVER: &str = "http://other:7474";
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Terminal {
    pub database: Database,
    home: TempDir,
}

impl Terminal {
    pub async fn open(flags: &[&str]) -> Self {
        let terminal = Self { database: Database::start(4, flags).await, home: tempfile::tempdir().unwrap() };
        terminal.save(".curlrc", "no-progress-meter\n");
        terminal
    }

    pub fn save(&self, name: &str, text: &str) {
        fs::write(self.home.path().join(name), text).unwrap();
    }

    /// Gives the stdout of a script that succeeds.
    pub async fn run(&self, script: &str) -> Result<String> {
        let other = if script.contains(OTHER_SERVER) { Some(Database::start(4, &[]).await) } else { None };
        let url = self.database.server.url();
        let redirected = redirect(script, url, other.as_ref().map_or("", |other| other.server.url()))?;
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), env::var("PATH")?);

        let mut shell = Command::new("sh");
        shell.args(["-ec", &redirected.replace("target/release/", "")]).current_dir(&self.home);
        shell.env_clear().env("PATH", path).env("HOME", self.home.path()).env("YOREDB_URL", url);
        let output = shell.stdin(Stdio::null()).kill_on_drop(true).output();
        let output = timeout(PATIENCE, output).await.with_context(|| format!("{script}\ndoes not end"))??;
        ensure!(output.status.success(), "{script}\nfails: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    }
}

/// Puts the test's servers in place of those in a script. One that could reach any other is refused.
fn redirect(script: &str, default: &str, other: &str) -> Result<String> {
    let replace = |default: &str, other: &str| {
        let script = script.replace(OTHER_SERVER, other);
        DEFAULT_SERVER.iter().fold(script, |script, address| script.replace(address, default))
    };
    let rest = Vec::from_iter(replace("OURS", "OURS").split_whitespace().map(str::to_owned)).join(" ");
    let rest = rest.replace('\'', "").replace("--url OURS", "").replace("curl OURS", "");
    let is_foreign = ["://", ":7474", ":7687", "--url", "curl "].iter().any(|sign| rest.contains(sign));
    ensure!(!is_foreign, "{script}\nnames a server other than {} and {OTHER_SERVER}", DEFAULT_SERVER[0]);
    Ok(replace(default, other))
}

#[test]
fn only_the_servers_of_the_test_can_be_reached() {
    let redirect = |script| redirect(script, "A", "B").ok();
    assert_eq!(redirect("curl 'localhost:7474/metrics'").unwrap(), "curl 'A/metrics'");
    assert_eq!(redirect("yoredb restore d --url http://other:7474").unwrap(), "yoredb restore d --url B");
    for script in
        ["curl db.example/metrics", "yoredb shell --url db.example", "YOREDB_URL=db:7474 yoredb shell"]
    {
        assert_eq!(redirect(script), None);
    }
}
