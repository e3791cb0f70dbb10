//! What is done with each block of the manual. One that has no rule fails the test.

use super::assert_none;
use super::page::{Block, pages};

#[derive(Clone, Copy)]
pub enum Rule {
    /// Cypher, which must give the table that follows it.
    Statements,
    /// Client commands and `curl`, which must succeed, and print what a `console` block shows.
    Commands,
    /// Files side by side, each under its name.
    Files,
    /// A file, which is saved as `sample` for this script.
    Sample(&'static str),
    /// What the script prints, except that anything may stand in place of the `varying` words.
    Output { script: &'static str, varying: &'static [&'static str] },
    /// What is typed into `yoredb shell`, and the tables that it answers with.
    Dialogue,
    /// It is not run, for this reason. Its commands and flags are still checked.
    Excused(&'static str),
}

const CLIENTS: [&str; 8] = [
    "curl ",
    "yoredb admin ",
    "yoredb backup ",
    "yoredb export ",
    "yoredb import ",
    "yoredb query ",
    "yoredb restore ",
    "yoredb shell ",
];

/// The blocks whose language does not say enough, each known by some of its text.
const NAMED: &[(&str, Rule)] = &[
    ("people.csv               knows.csv", Rule::Files),
    ("id,limit,:VALID_FROM", Rule::Sample("yoredb import csv --nodes Card=sample")),
    ("caller,callee,start", Rule::Sample("cp sample calls.csv")),
    ("$ yoredb shell\n", Rule::Dialogue),
    (
        ":ID,:LABEL,born:date",
        Rule::Output {
            script: "yoredb export --format csv --out . >summary; cat nodes.csv",
            varying: &["4211"],
        },
    ),
    (
        "error: load.cypher",
        Rule::Output {
            script: r"printf 'CREATE (:A);\n\nMATCH (a:A)\n  WITH a\n  RETURN oops;\n' >load.cypher
                      ! yoredb import cypher load.cypher 2>&1",
            varying: &["2026-03-01T09:30:00.123456Z"],
        },
    ),
    (
        "error: people.csv",
        Rule::Output {
            script: r"printf 'id,age:int\n1,30\n2,old\n' >people.csv; ! yoredb import csv --nodes people.csv 2>&1",
            varying: &[],
        },
    ),
    (
        "The script stopped",
        Rule::Output { script: r"! printf '\nWITH 1 AS n\nRETURN oops\n' | yoredb shell 2>&1", varying: &[] },
    ),
    ("cargo ", Rule::Excused("it builds")),
    ("docker ", Rule::Excused("it needs Docker")),
    ("kubectl ", Rule::Excused("it needs Kubernetes")),
    ("yoredb-loadgen ", Rule::Excused("it is a benchmark, or a long check")),
    ("CollegeMsg", Rule::Excused("it needs a data set")),
    ("tikv://", Rule::Excused("it needs TiKV")),
    ("yoredb serve --http 0.0.0.0", Rule::Excused("it listens beyond loopback")),
    ("yoredb dev-cluster ", Rule::Excused("it starts a cluster")),
    ("yoredb shard ", Rule::Excused("it needs a cluster")),
    ("yoredb admin remove-replica ", Rule::Excused("it needs a cluster")),
    ("from neo4j import", Rule::Excused("it needs Python and the driver")),
    ("scrape_configs:", Rule::Excused("it needs Prometheus")),
    (r#""message":"a slow query""#, Rule::Excused("it is a line of the server's log")),
    ("──▶", Rule::Excused("it is a drawing")),
];

pub fn rule(block: &Block) -> Option<Rule> {
    if let Some((_, rule)) = NAMED.iter().find(|(text, _)| block.text.contains(text)) {
        return Some(*rule);
    }
    let is_client = |line: &str| {
        CLIENTS.iter().any(|client| line.trim_start_matches("target/release/").starts_with(client))
    };
    match block.language.as_str() {
        "cypher" => Some(Rule::Statements),
        "sh" | "console" if block.commands().iter().all(|command| is_client(&command.line)) => {
            Some(Rule::Commands)
        }
        _ => None,
    }
}

#[test]
fn every_block_has_a_rule_and_every_rule_a_block() {
    let blocks = Vec::from_iter(pages().into_iter().flat_map(|page| page.blocks));
    let mut faults = Vec::new();
    for block in &blocks {
        match rule(block) {
            None => faults.push(format!("{block}: no rule in {} covers it", file!())),
            Some(Rule::Excused(reason)) => println!("{block} is not run: {reason}"),
            Some(_) => {}
        }
    }
    let unused = NAMED.iter().filter(|(text, _)| !blocks.iter().any(|block| block.text.contains(text)));
    faults.extend(unused.map(|(text, _)| format!("no block holds {text:?}, which {} names", file!())));
    assert_none(&faults);
}
