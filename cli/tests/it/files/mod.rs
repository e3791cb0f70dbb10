//! `yoredb import` and `yoredb export`, against a real server.

mod changes;
mod data_sets;
mod loading;
mod meanwhile;
mod relay;
mod resuming;
mod round_trip;

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::database::{BINARY, Database};

/// Runs a client command in a folder. Gives its stdout if it succeeds, and its stderr if it fails.
fn run_in(dir: &Path, url: &str, command: &str) -> Result<String, String> {
    let mut process = Command::new(BINARY);
    process.args(command.split(' ')).args(["--url", url]).current_dir(dir);
    let output = process.env("YOREDB_STATE_DIR", "state").output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn run_at(database: &Database, url: &str, command: &str) -> Result<String, String> {
    run_in(database.dir.path(), url, command)
}

fn run(database: &Database, command: &str) -> Result<String, String> {
    run_at(database, database.server.url(), command)
}

fn save(database: &Database, name: &str, text: impl AsRef<[u8]>) {
    std::fs::write(database.dir.path().join(name), text).unwrap();
}

fn lines(header: &str, count: usize, row: impl Fn(usize) -> String) -> String {
    (0..count).fold(format!("{header}\n"), |text, number| text + &row(number) + "\n")
}

fn saved(database: &Database, name: &str) -> String {
    std::fs::read_to_string(database.dir.path().join(name)).unwrap()
}

async fn rows(database: &Database, query: &str) -> Value {
    json!(database.client().query(query).await.unwrap().rows)
}

/// The numbers of nodes and relationships.
async fn size(database: &Database) -> Value {
    let query = "RETURN COUNT { MATCH () FOR VT ALL }, COUNT { MATCH ()-->() FOR VT ALL }";
    rows(database, query).await[0].take()
}
