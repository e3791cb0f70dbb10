//! The guide's statements, run in order. Where a table follows one, that is what it must give.

use serde_json::Value;

use super::rows;
use crate::database::Database;

const GUIDE: &str = include_str!("../../../../docs/guide.md");

fn cell(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

#[tokio::test]
async fn every_case_gives_what_it_shows() {
    let database = Database::start(4, &[]).await;
    let (mut client, mut tables) = (database.client(), 0);
    for block in GUIDE.split("```cypher\n").skip(1) {
        let (statements, rest) = block.split_once("```\n").unwrap();
        let mut found = Vec::new();
        for statement in statements.split_terminator(";\n") {
            found = rows(&mut client, statement).await;
        }
        let table =
            Vec::from_iter(rest.trim_start().lines().take_while(|line| line.starts_with('|')).skip(2));
        if !table.is_empty() {
            let line = |row: &Vec<Value>| format!("| {} |", Vec::from_iter(row.iter().map(cell)).join(" | "));
            assert_eq!(Vec::from_iter(found.iter().map(line)), table, "{statements}");
            tables += 1;
        }
    }
    assert_eq!(tables, 5);
}
