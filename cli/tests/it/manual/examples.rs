//! Running the examples, as a reader would.

use std::iter;

use anyhow::{Result, ensure};

use super::page::{Block, pages};
use super::rules::{Rule, rule};
use super::scenes::scene;
use super::terminal::Terminal;
use super::{assert_none, statements};

/// Programs that not every machine has.
const EXTRAS: [&str; 2] = ["curl ", "gzip "];

fn needs_extras(text: &str) -> bool {
    EXTRAS.iter().any(|program| text.contains(program))
}

#[tokio::test]
async fn examples_do_what_the_pages_say() {
    run_sections(false).await;
}

#[tokio::test]
#[ignore = "needs curl and gzip"]
async fn examples_with_other_programs_do_what_the_pages_say() {
    run_sections(true).await;
}

/// Without extras, it passes over the commands that need them. With them, it runs just the sections that have any.
async fn run_sections(with_extras: bool) {
    let mut faults = Vec::new();
    for mut page in pages() {
        page.blocks.retain(|block| !matches!(rule(block), None | Some(Rule::Excused(_))));
        for section in page.blocks.chunk_by(|a, b| a.heading == b.heading) {
            if with_extras && !section.iter().any(|block| needs_extras(&block.text)) {
                continue;
            }
            let scene = scene(&section[0]);
            let terminal = Terminal::open(scene.flags).await;
            terminal.run(scene.script).await.unwrap();
            for block in section {
                let outcome = run_block(&terminal, block, with_extras).await;
                faults.extend(outcome.err().map(|error| format!("{block}: {error:#}")));
            }
        }
    }
    assert_none(&faults);
}

async fn run_block(terminal: &Terminal, block: &Block, with_extras: bool) -> Result<()> {
    match rule(block) {
        Some(Rule::Statements) => statements::run(&mut terminal.database.client(), block).await?,
        Some(Rule::Commands) => {
            for command in
                block.commands().iter().filter(|command| with_extras || !needs_extras(&command.line))
            {
                let printed = terminal.run(&command.line).await?;
                match &command.output {
                    Some(shown) => compare(&printed, shown)?,
                    // To curl, an error is an answer like any other.
                    None => ensure!(!printed.starts_with(r#"{"error""#), "it prints\n{printed}"),
                }
            }
        }
        Some(Rule::Files) => files(&block.text).for_each(|(name, text)| terminal.save(name, &text)),
        Some(Rule::Sample(script)) => {
            terminal.save("sample", &block.text);
            terminal.run(script).await?;
        }
        Some(Rule::Output { script, varying }) => {
            let shown = varying.iter().fold(block.text.clone(), |shown, word| shown.replace(word, "…"));
            compare(&terminal.run(script).await?, &shown)?;
        }
        Some(Rule::Dialogue) => {
            let (typed, tables) = dialogue(&block.text);
            terminal.save("typed", &typed);
            compare(&terminal.run("yoredb shell <typed").await?, &tables)?;
        }
        Some(Rule::Excused(_)) | None => {}
    }
    Ok(())
}

/// Cuts a block into its columns, each of which has a file's name at the top.
fn files(text: &str) -> impl Iterator<Item = (&str, String)> {
    let (names, rows) = text.split_once('\n').unwrap();
    names.split_whitespace().map(|name| {
        let column = names.find(name).unwrap();
        let cells = rows.lines().filter_map(|row| row.get(column..)?.split("  ").next());
        (name, cells.flat_map(|cell| [cell, "\n"]).collect())
    })
}

/// Parts what was typed after the shell's prompts from the tables that it printed.
fn dialogue(text: &str) -> (String, String) {
    let (mut typed, mut tables, mut unfinished) = (String::new(), String::new(), false);
    for line in text.lines() {
        let prompted = line.strip_prefix("yoredb").and_then(|line| Some(line.split_once("> ")?.1));
        if let Some(input) = prompted.or(unfinished.then_some(line)) {
            typed.extend([input, "\n"]);
            unfinished = !input.starts_with(':') && !input.ends_with(';');
        } else if line.starts_with(['+', '|']) || line.ends_with(" row") || line.ends_with(" rows") {
            tables.extend([line, "\n"]);
        }
    }
    (typed, tables)
}

/// In what a page shows, `…` stands for any text within a line.
fn compare(printed: &str, shown: &str) -> Result<()> {
    let agree = printed.lines().count() == shown.lines().count()
        && iter::zip(printed.lines(), shown.lines()).all(|(printed, shown)| fits(printed, shown));
    ensure!(agree, "it prints\n{printed}\nand the page shows\n{shown}");
    Ok(())
}

fn fits(printed: &str, shown: &str) -> bool {
    let Some((start, rest)) = shown.split_once('…') else { return printed == shown };
    printed.strip_prefix(start).is_some_and(|printed| {
        (0..=printed.len()).filter_map(|skipped| printed.get(skipped..)).any(|printed| fits(printed, rest))
    })
}
