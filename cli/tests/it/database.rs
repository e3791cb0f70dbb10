//! A server on a temporary directory.

use std::fmt::Debug;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use yoredb_loadgen::client::{self, Client};
use yoredb_loadgen::server::{Launcher, Server};

pub const BINARY: &str = env!("CARGO_BIN_EXE_yoredb");
/// The flags for a server that migrates only when it is told to.
pub const NO_GC: &[&str] = &["--gc-interval", "1d"];

/// Runs the binary to its end. Gives its stdout if it succeeds, and its stderr if it fails.
pub fn yoredb(args: &[&str]) -> Result<String, String> {
    let output = Command::new(BINARY).args(args).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// Runs a client command on a thread of its own.
pub fn command(url: &str, args: &[&str]) -> tokio::task::JoinHandle<Result<String, String>> {
    let args: Vec<String> = args.iter().chain(&["--url", url]).map(ToString::to_string).collect();
    tokio::task::spawn_blocking(move || yoredb(&args.iter().map(String::as_str).collect::<Vec<_>>()))
}

pub struct Database {
    pub server: Server,
    pub launcher: Launcher,
    pub dir: TempDir,
}

impl Database {
    pub async fn start(shards: u32, flags: &[&str]) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let launcher = Launcher::new(BINARY, dir.path().join("data")).shards(shards).args(flags);
        Self { server: launcher.start().await.unwrap(), launcher, dir }
    }

    pub fn data(&self) -> PathBuf {
        self.dir.path().join("data")
    }

    /// A client with a connection of its own, good until the next restart.
    pub fn client(&self) -> Client {
        self.server.client()
    }

    /// Stops the server with SIGTERM, and starts it again.
    pub async fn restart(&mut self) {
        assert!(self.server.stop().await.unwrap().success(), "{}", self.server.stderr());
        self.server = self.launcher.start().await.unwrap();
    }

    /// Kills the server with SIGKILL, and starts it again.
    pub async fn crash(&mut self) {
        self.server.kill();
        self.server = self.launcher.start().await.unwrap();
    }
}

/// Sends bytes as they are, and gives all that comes back until the server closes the connection.
pub async fn raw(url: &str, request: &str) -> String {
    let mut socket = TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
    socket.write_all(request.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    // A reset ends it as well as a close.
    let _ = socket.read_to_end(&mut answer).await;
    String::from_utf8_lossy(&answer).into_owned()
}

/// The message of an error that must have this code.
#[track_caller]
pub fn refusal<T: Debug>(outcome: client::Result<T>, code: &str) -> String {
    let error = outcome.unwrap_err();
    assert_eq!(error.code(), Some(code), "{error}");
    error.to_string()
}
