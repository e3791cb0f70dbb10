//! The subcommands and flags that the pages name are in `--help`, also those of examples that cannot be run.

use std::collections::{BTreeMap, BTreeSet};

use clap::Args;
use yoredb_loadgen::{failover, ldbc, mgbench, snapshot, workload};

use super::assert_none;
use super::page::{Page, pages};
use crate::database::yoredb;

/// The flags of each command, by its words, such as `yoredb admin user`.
type Commands = BTreeMap<String, BTreeSet<String>>;

/// How the spans begin that only look like commands or flags of ours: Helm's flag, and names of properties.
const LOOKALIKES: [&str; 3] = ["--set ", "yoredb import id", "yoredb placeholder"];

fn flag(word: &str) -> Option<&str> {
    let name = word.trim_start_matches('[').split(['=', ',', ']']).next()?;
    name.strip_prefix("--")?.starts_with(char::is_alphabetic).then_some(name)
}

/// Adds a command of `yoredb`, and those below it.
fn add_from_help(commands: &mut Commands, command: &str) {
    let help = yoredb(&Vec::from_iter(command.split(' ').skip(1).chain(["--help"]))).unwrap();
    let flags =
        help.lines().flat_map(|line| line.split_whitespace().take_while(|word| word.starts_with('-')));
    commands.insert(command.to_owned(), flags.filter_map(flag).map(str::to_owned).collect());
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    for name in listed.filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help") {
        add_from_help(commands, &format!("{command} {name}"));
    }
}

/// `cargo test` does not build `yoredb-loadgen`, so its flags are taken from the types that it parses them into.
fn add_loadgen(commands: &mut Commands) {
    let mut add = |name: &str, options: fn(clap::Command) -> clap::Command, more: &[&str]| {
        let options = options(clap::Command::new("yoredb-loadgen"));
        let flags = options.get_arguments().filter_map(clap::Arg::get_long).chain(more.iter().copied());
        let flags = flags.chain(["format"]).map(|flag| format!("--{flag}"));
        commands.insert(format!("yoredb-loadgen {name}"), flags.collect());
    };
    add("mgbench", mgbench::Options::augment_args, &["report"]);
    add("ldbc", ldbc::Options::augment_args, &["report"]);
    add("shapes", mgbench::shapes::Options::augment_args, &["report"]);
    add("growth", mgbench::growth::Options::augment_args, &["report"]);
    add("snapshot", snapshot::Options::augment_args, &[]);
    add("failover", failover::Options::augment_args, &[]);
    add("bank", workload::Options::augment_args, &["accounts"]);
    add("append", workload::Options::augment_args, &["keys"]);
    commands.insert("yoredb-loadgen".to_owned(), BTreeSet::new());
}

/// What a line names that its command does not have. Lines of other programs have nothing.
fn unknown_words<'a>(commands: &Commands, line: &'a str) -> Vec<&'a str> {
    let line = line.trim_start_matches("target/release/");
    let (through_cargo, line) =
        line.strip_prefix("cargo run --release -- ").map_or((false, line), |line| (true, line));
    let words = through_cargo.then_some("yoredb").into_iter().chain(line.split_whitespace());
    let mut words =
        words.skip_while(|word| word.contains('=')).take_while(|word| !["#", "|", "--"].contains(word));
    let Some(mut command) = words.next().filter(|word| commands.contains_key(*word)).map(str::to_owned)
    else {
        return Vec::new();
    };
    let mut unknown = Vec::new();
    for word in words {
        let has_subcommands = commands.keys().any(|other| other.starts_with(&format!("{command} ")));
        if let Some(flag) = flag(word) {
            unknown.extend(Some(flag).filter(|flag| !commands[&command].contains(*flag)));
        } else if has_subcommands && word != "…" {
            // In a table, `a\|b` is either.
            let names = word.split(r"\|");
            unknown.extend(names.clone().filter(|name| !commands.contains_key(&format!("{command} {name}"))));
            let Some(next) =
                names.map(|name| format!("{command} {name}")).find(|next| commands.contains_key(next))
            else {
                break;
            };
            command = next;
        }
    }
    unknown
}

fn faults(commands: &Commands, page: &Page) -> Vec<String> {
    let in_blocks = page.blocks.iter().flat_map(|block| block.commands()).map(|command| command.line);
    let in_prose = page.code_spans().filter(|span| !LOOKALIKES.iter().any(|start| span.starts_with(start)));
    let mut faults = Vec::new();
    for line in in_blocks.chain(in_prose.map(str::to_owned)) {
        let line = if line.starts_with("admin ") { format!("yoredb {line}") } else { line };
        let mut unknown = unknown_words(commands, &line);
        if line.starts_with("--") {
            let is_known = |flag: &str| match flag.strip_suffix('*') {
                Some(start) => commands.values().flatten().any(|known| known.starts_with(start)),
                None => commands.values().any(|flags| flags.contains(flag)),
            };
            unknown.extend(line.split_whitespace().filter_map(flag).filter(|flag| !is_known(flag)));
        }
        faults.extend(unknown.iter().map(|word| format!("{}: there is no `{word}` for `{line}`", page.path)));
    }
    faults
}

#[test]
fn commands_and_flags_exist() {
    let mut commands = Commands::new();
    add_from_help(&mut commands, "yoredb");
    add_loadgen(&mut commands);
    assert_none(&Vec::from_iter(pages().iter().flat_map(|page| faults(&commands, page))));
}
