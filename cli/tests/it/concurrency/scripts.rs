//! Runs the golden scripts in `tests/scripts/isolation`. Each must read the same on one shard and on four.
//!
//! A prefix names a transaction; a query without one is a transaction of its own.
//!
//! ```text
//! t1: begin | t1: query "CYPHER" | t1: commit | t1: rollback | query "CYPHER" | migrate
//! ```

use std::collections::HashMap;
use std::error::Error;

use goldenscript::Context;
use serde_json::json;
use tokio::runtime::Runtime;
use yoredb_loadgen::client::{self, Answer, Client, Transaction};

use super::arena::SHARD_COUNTS;
use crate::database::{Database, NO_GC};

#[derive(goldenscript::Command)]
enum Command {
    Begin,
    Query(String),
    Commit,
    Rollback,
    Migrate,
}

struct Session {
    client: Client,
    transactions: HashMap<String, Transaction>,
}

impl Session {
    async fn execute(&mut self, command: &Command, name: Option<&str>) -> client::Result<String> {
        let Self { client, transactions } = self;
        let named = || name.expect("this command needs a transaction's name");
        Ok(match command {
            Command::Begin => {
                transactions.insert(named().to_owned(), client.begin().await?);
                String::new()
            }
            Command::Query(text) => match name {
                Some(name) => rows(&client.query_in(&transactions[name], text).await?),
                None => rows(&client.query(text).await?),
            },
            Command::Commit => match client.commit(&transactions[named()]).await?.commit_time {
                Some(_) => "committed".to_owned(),
                None => "committed, with nothing to write".to_owned(),
            },
            Command::Rollback => {
                client.rollback(&transactions[named()]).await?;
                "rolled back".to_owned()
            }
            Command::Migrate => format!("versions migrated: {}", client.migrate().await?.migrated_versions),
        })
    }
}

/// A line for each row. A statement that has no columns prints nothing.
fn rows(answer: &Answer) -> String {
    if answer.rows.is_empty() && !answer.columns.is_empty() {
        return "no rows".to_owned();
    }
    answer.rows.iter().map(|row| format!("{}\n", json!(row))).collect()
}

struct Runner<'a> {
    runtime: &'a Runtime,
    session: Session,
}

impl goldenscript::Runner for Runner<'_> {
    type Command = Command;

    fn run(&mut self, command: &Command, context: &Context) -> Result<String, Box<dyn Error>> {
        let result = self.runtime.block_on(self.session.execute(command, context.prefix.as_deref()));
        // The code is what a client acts on, so it is all that a script pins.
        result.map_err(|error| match error.code() {
            Some(code) if context.fail => code.into(),
            _ => error.into(),
        })
    }
}

#[test]
fn isolation() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scripts/isolation");
    let scripts: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!scripts.is_empty());
    for script in &scripts {
        for shards in SHARD_COUNTS {
            println!("{} on {shards} shards", script.display());
            let database = runtime.block_on(Database::start(shards, NO_GC));
            let session = Session { client: database.client(), transactions: HashMap::new() };
            goldenscript::run(&mut Runner { runtime: &runtime, session }, script).unwrap();
        }
    }
}
