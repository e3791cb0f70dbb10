//! `yoredb import changes`: checks all of the file, and only then replays it.

use std::io::{self, BufRead, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use indicatif::HumanCount;
use yoredb_common::Timestamp;
use yoredb_proto::backup::{Entry, Head};

use super::Checksum;
use super::line::{FORMAT, Line, Start, VERSION};
use crate::backup::{Part, Survey, replay};
use crate::import::listed;
use crate::import::source::{Decoding, Form, Input, Text};
use crate::remote::Remote;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Options {
    /// What `yoredb export --history` has written, or `-` for standard input; it may be gzipped
    file: PathBuf,
    #[command(flatten)]
    decoding: Decoding,
    /// Checks the file and prints what it holds, without a server
    #[arg(long, env = "YOREDB_DRY_RUN", value_parser = BoolishValueParser::new())]
    dry_run: bool,
    /// Changes nothing here: an import of changes that was interrupted always goes on where it stopped
    #[arg(long, env = "YOREDB_RESUME", value_parser = BoolishValueParser::new())]
    resume: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let (started, input) = (Instant::now(), options.decoding.open(&options.file)?);
    let file = input.name();
    let (head, survey) = check(&input).map_err(|error| anyhow!("{file}: {error:#}\nNothing was written."))?;
    let mut facts = vec![
        ("commits", HumanCount(survey.commits).to_string()),
        ("changes", HumanCount(survey.changes).to_string()),
        ("indexes", head.schema.indexes.len().to_string()),
    ];
    let times = [("horizon", head.horizon), ("through", head.through)].into_iter();
    facts.extend(
        times.filter(|(_, time)| *time > Timestamp::MIN).map(|(name, time)| (name, time.to_string())),
    );
    if options.dry_run {
        return Ok(write!(io::stdout(), "Checked {file}. Nothing was written.\n{}", listed(&facts))?);
    }
    let mut reader = Reader::open(&input)?;
    let entries = std::iter::from_fn(|| reader.next().with_context(|| file.to_owned()).transpose());
    options.remote.run(async |client| replay(client, head, &survey, entries).await)?;
    let seconds = started.elapsed().as_secs_f64();
    Ok(write!(io::stdout(), "Imported {file} in {seconds:.2} s.\n{}", listed(&facts))?)
}

fn check(input: &Input) -> Result<(Head, Survey)> {
    let (mut reader, mut survey) = (Reader::open(input)?, Survey::new(Timestamp::MIN, Timestamp::MAX)?);
    while let Some((part, entry)) = reader.next()? {
        ensure!(
            survey.see(part, &entry),
            "line {}: this commit is not later than the one before it",
            reader.number
        );
    }
    let head = reader.head.filter(|head| survey.latest <= head.through);
    Ok((head.context("it has no `end` that comes after its commits")?, survey.finish()))
}

struct Reader {
    text: Text,
    /// The line in hand.
    line: String,
    number: usize,
    checksum: Checksum,
    head: Option<Head>,
}

impl Reader {
    fn open(input: &Input) -> Result<Self> {
        let (text, checksum) = (input.text(Form::Script)?, Checksum::default());
        let mut reader = Self { text, line: String::new(), number: 0, checksum, head: None };
        ensure!(reader.advance()?, "it is empty");
        match serde_json::from_str(&reader.line) {
            Ok(Start { format, version: ..=VERSION }) if format == FORMAT => Ok(reader),
            Ok(Start { format, version }) if format == FORMAT => {
                bail!("it has format {version}, and this version reads up to {VERSION}. Use a newer YoreDB.")
            }
            _ => bail!(
                "line {}: this is not the start of what `yoredb export --history` writes. The change feed will not do, \
                 since it does not keep the types of values. For a log of edges, there is `yoredb import events`.",
                reader.number
            ),
        }
    }

    /// Goes to the next line that is not empty. A line is a whole commit, and has no limit.
    fn advance(&mut self) -> Result<bool> {
        if !self.line.is_empty() {
            self.checksum.add(self.line.trim());
        }
        loop {
            self.line.clear();
            self.number = self.text.line();
            if self.text.read_line(&mut self.line)? == 0 || !self.line.trim().is_empty() {
                return Ok(!self.line.is_empty());
            }
        }
    }

    /// `None` only once the whole file has been found to be as it was written.
    fn next(&mut self) -> Result<Option<(Part, Entry)>> {
        loop {
            ensure!(self.advance()?, "it has been cut short: its last line, with the checksum, is missing");
            let number = self.number;
            let line: Line = serde_json::from_str(&self.line).map_err(|error| {
                let problem = error.to_string();
                match problem.rsplit_once(" at line ") {
                    _ if error.is_eof() => anyhow!("line {number} has been cut short"),
                    Some((problem, _)) => anyhow!("line {number}, column {}: {problem}", error.column()),
                    None => anyhow!("line {number}: {problem}"),
                }
            })?;
            match line {
                Line { sha256: Some(stated), .. } => {
                    ensure!(
                        stated == self.checksum.text(),
                        "it has been changed since it was exported: its checksum does not match. Export it again."
                    );
                    ensure!(!self.advance()?, "line {}: more follows the end of the history", self.number);
                    return Ok(None);
                }
                Line { end: Some(end), .. } => {
                    self.head = Some(end.into_head().with_context(|| format!("line {number}"))?)
                }
                _ => return line.into_entry().map(Some).with_context(|| format!("line {number}")),
            }
        }
    }
}
