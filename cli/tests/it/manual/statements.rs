//! Running a block of Cypher.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use yoredb_loadgen::client::{Answer, Client};

use super::page::Block;
use super::scenes::with_parameters;

/// Runs the statements in order. Where a table follows the block, that is what the last must give.
pub async fn run(client: &mut Client, block: &Block) -> Result<()> {
    let mut answer = Answer::default();
    for statement in block.text.split_terminator(";\n") {
        answer = client.query(with_parameters(statement)).await.with_context(|| statement.to_owned())?;
        // A misspelled label is no error, so an example that finds nothing would pass whatever it said.
        let found = !answer.rows.is_empty() || answer.commit_time.is_some();
        ensure!(found || !statement.contains("MATCH"), "{statement}\nfinds nothing and changes nothing");
    }
    let found = table(&answer);
    ensure!(block.table.is_empty() || block.table == found, "it gives\n{}", found.join("\n"));
    Ok(())
}

fn table(answer: &Answer) -> Vec<String> {
    let line = |cells: &[String]| format!("| {} |", cells.join(" | "));
    let cell = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut lines = vec![line(&answer.columns), format!("|{}", "---|".repeat(answer.columns.len()))];
    lines.extend(answer.rows.iter().map(|row| line(&Vec::from_iter(row.iter().map(cell)))));
    lines
}
